"""Run LINE's C++ simulator on W2, in the peers' environment, and print one line of JSON."""

import json
import os
import resource
import sys

os.environ["LINE_CLI_DOWNLOAD"] = "0"

import line_solver as line


def cpu_seconds() -> float:
    # The simulator runs in a child process.
    uses = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(use.ru_utime + use.ru_stime for use in uses)


network = line.Network("W2")
source = line.Source(network, "source")
queue = line.Queue(network, "queue", line.SchedStrategy.DPS)
sink = line.Sink(network, "sink")
for name, arrival_rate, service_rate, weight in (("A", 0.3, 1.0, 4), ("B", 0.2, 0.5, 1)):
    job_class = line.OpenClass(network, name)
    source.setArrival(job_class, line.Exp(arrival_rate))
    queue.setService(job_class, line.Exp(service_rate), weight)
network.link(line.Network.serialRouting(source, queue, sink))

start = cpu_seconds()
means = line.SolverLDES(network, samples=int(sys.argv[1]), seed=1).getAvgRespT()
print(json.dumps({"cpu_seconds": cpu_seconds() - start, "means": means[1].tolist()}))
