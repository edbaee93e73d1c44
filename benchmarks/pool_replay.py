"""The pool kernel's rate beside that of fcfs, on as many servers and the same jobs."""

from functools import partial

from timing import cpu_seconds, exponential_workload

from queuetune.models import Policy, Pool, response_times, sample_trace

JOBS = 1_000_000
SIZES = [0.03, 0.1, 0.3, 1.0, 3.0, 10.0]


def layouts(servers: int) -> dict[str, list[Pool]]:
    queues, small = list("ABCDEF"), servers // 4
    rest = servers - 2 * small

    def three(pick: str) -> list[Pool]:
        return [
            Pool(small, queues[:2], pick),
            Pool(small, queues[:4], pick),
            Pool(rest, queues, pick),
        ]

    return {
        "1 pool, order": [Pool(servers, queues)],
        "1 pool, turns": [Pool(servers, queues, "turns")],
        "1 pool, weights, poll": [Pool(servers, queues, "weights", 0.1)],
        "1 pool, poll that wakes": [Pool(servers, queues, "order", 0.1, wakes=True)],
        "3 pools, order": three("order"),
        "3 pools, oldest": three("oldest"),
        "3 pools, weights": three("weights"),
    }


def main() -> None:
    print(f"Replay of {JOBS:,} jobs in 6 queues at load 0.8, as a share of the rate of fcfs")
    for servers in (4, 32):
        rates = [0.8 * servers / len(SIZES) / size for size in SIZES]
        trace = sample_trace(exponential_workload(rates, SIZES), JOBS)
        for name, pools in layouts(servers).items():
            policy = Policy.of_pools({str(index): pool for index, pool in enumerate(pools)})
            # fcfs is timed again each time, since a shared machine's pace drifts.
            plain, pooled = (
                cpu_seconds(partial(response_times, trace, each, [6, 5, 4, 3, 2, 1]))
                for each in (Policy("fcfs", servers), policy)
            )
            print(f"{servers:3} threads, {name:24} {plain / pooled:5.2f}")


main()
