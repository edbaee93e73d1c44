"""Run one peer, in the peers' environment: a question in as JSON, and one line of JSON out."""

import heapq
import json
import os
import random
import resource
import sys

os.environ["LINE_CLI_DOWNLOAD"] = "0"

import ciw
import line_solver as line
import simpy

peer, rates, sizes, weights, jobs = json.loads(sys.argv[1])
CLASSES = range(len(rates))


def line_network() -> line.Network:
    network = line.Network("benchmark")
    source = line.Source(network, "source")
    queue, sink = line.Queue(network, "queue", line.SchedStrategy.DPS), line.Sink(network, "sink")
    for k in CLASSES:
        job_class = line.OpenClass(network, f"class{k}")
        source.setArrival(job_class, line.Exp(rates[k]))
        queue.setService(job_class, line.Exp(1 / sizes[k]), weights[k])
    network.link(line.Network.serialRouting(source, queue, sink))
    return network


def by_ciw() -> list[float]:
    """Ciw shares equally, whatever the weights."""
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions={str(k): [ciw.dists.Exponential(rates[k])] for k in CLASSES},
        service_distributions={str(k): [ciw.dists.Exponential(1 / sizes[k])] for k in CLASSES},
        number_of_servers=[float("inf")],
    )
    simulation, times = ciw.Simulation(network, node_class=ciw.PSNode), [[] for _ in CLASSES]
    simulation.simulate_until_max_customers(jobs)
    for record in simulation.get_all_records():
        times[int(record.customer_class)].append(record.exit_date - record.arrival_date)
    return [sum(each) / len(each) for each in times]


def by_simpy() -> list[float]:
    """One process for the arrivals, and one for a server that keeps a virtual clock."""
    env, rng, present, times = simpy.Environment(), random.Random(1), [], [[] for _ in CLASSES]
    newcomers = simpy.Store(env)

    def arrive() -> object:
        for _ in range(jobs):
            yield env.timeout(rng.expovariate(sum(rates)))
            yield newcomers.put(rng.choices(CLASSES, rates)[0])

    def serve() -> object:
        clock, crowd, arrival = 0.0, 0.0, newcomers.get()
        while True:
            before = env.now
            yield (
                arrival | env.timeout(max(present[0][0] - clock, 0) * crowd) if present else arrival
            )
            clock += (env.now - before) / crowd if present else 0
            if arrival.processed:
                k, arrival = arrival.value, newcomers.get()
                end = clock + rng.expovariate(1 / sizes[k]) / weights[k]
                heapq.heappush(present, (end, env.now, k))
                crowd += weights[k]
            else:
                _, arrived, k = heapq.heappop(present)
                times[k].append(env.now - arrived)
                crowd -= weights[k]

    env.process(arrive())
    env.process(serve())
    env.run()
    return [sum(each) / len(each) for each in times]


def cpu_seconds() -> float:
    # LINE's simulator runs in a child process.
    uses = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(use.ru_utime + use.ru_stime for use in uses)


network = line_network()
solve = {
    "LINE": lambda: line.SolverLDES(network, samples=jobs, seed=1).getAvgRespT()[1],
    "LINE solver": lambda: line.SolverAuto(network).getAvgRespT()[1],
    "Ciw": by_ciw,
    "SimPy": by_simpy,
}[peer]
if peer == "LINE solver":  # once unmeasured, for its imports
    line.SolverAuto(line_network()).getAvgRespT()
start = cpu_seconds()
means = list(map(float, solve()))
print(json.dumps({"cpu_seconds": cpu_seconds() - start, "means": means}))
