"""Every policy the slow, obvious way: recompute each job's rate at each event."""

import numpy as np

SHARING = {"dps", "gps", "gps-ps", "mps", "ps"}


def window(policy, name):
    if policy.name in ("gps", "wfq"):
        return 1
    return policy.limits.get(name, 10**9) if policy.name in ("mps", "mros") else 10**9


def eligible(jobs, trace, policy):
    """The jobs that have fewer than a window of their own class ahead of them."""
    return [
        job
        for job in jobs
        if sum(trace.classes[other] == trace.classes[job] and other < job for other in jobs)
        < window(policy, trace.names[trace.classes[job]])
    ]


def shared_rates(jobs, trace, policy, weights):
    jobs = eligible(jobs, trace, policy)
    claims = {job: 1.0 if policy.name == "ps" else weights[trace.classes[job]] for job in jobs}
    if policy.name == "gps-ps":
        for job in jobs:
            claims[job] /= sum(trace.classes[other] == trace.classes[job] for other in jobs)
    rates, spare = {}, policy.servers
    for job in sorted(jobs, key=claims.get, reverse=True):
        rest = sum(claim for other, claim in claims.items() if other not in rates)
        rates[job] = min(1.0, spare * claims[job] / rest)
        spare -= rates[job]
    return rates


def reference_responses(trace, policy, weights, draw=None):
    """`draw(candidates, their weights)` picks the next job under dros, wfq and mros."""
    left, running, responses = {}, [], np.zeros(len(trace))
    now, arrived = trace.arrivals[0], 0

    def rank(job):
        return (0 if policy.name == "fcfs" else -weights[trace.classes[job]], job)

    while arrived < len(trace) or left:
        while arrived < len(trace) and trace.arrivals[arrived] <= now:
            left[arrived] = trace.sizes[arrived]
            arrived += 1
        if policy.name in SHARING:
            rates = shared_rates(list(left), trace, policy, weights)
        elif policy.name == "priority":
            rates = dict.fromkeys(sorted(left, key=rank)[: policy.servers], 1.0)
        else:
            running = [job for job in running if job in left]
            while len(running) < min(policy.servers, len(left)):
                candidates = eligible([job for job in left if job not in running], trace, policy)
                if policy.name in ("fcfs", "priority-np"):
                    running.append(min(candidates, key=rank))
                else:
                    running.append(
                        draw(candidates, [weights[trace.classes[j]] for j in candidates])
                    )
            rates = dict.fromkeys(running, 1.0)
        step, first = min(
            ((left[job] / rate, job) for job, rate in rates.items()), default=(np.inf, 0)
        )
        finishes = arrived == len(trace) or now + step <= trace.arrivals[arrived]
        later = now + step if finishes else trace.arrivals[arrived]
        for job, rate in rates.items():
            left[job] = max(left[job] - rate * (later - now), 0)
        now = later
        if finishes:
            responses[first] = now - trace.arrivals[first]
            del left[first]
    return responses


def finite_chain(shape, moves):
    """The stationary law on a box. `moves(state)` lists (state, rate); none can leave."""
    size = np.prod(shape)
    generator = np.zeros((size, size))
    for row, state in enumerate(np.ndindex(*shape)):
        for target, rate in moves(np.array(state)):
            if all(0 <= each < side for each, side in zip(target, shape, strict=True)):
                generator[row, np.ravel_multi_index(tuple(target), shape)] += rate
                generator[row, row] -= rate
    return np.linalg.solve(generator.T + 1, np.ones(size)).reshape(shape)


def reference_pool_responses(trace, pools, draw=None, sleep=None):
    """Pools of workers, one event at a time, with every look of a pool that polls.

    `draw(queues)` picks among those with a job, under "weights". `sleep(poll)` is a random sleep.
    """
    crews = []
    for pool in pools.values():
        count = pool.processes if pool.poll else 1
        for _ in range(count):
            ends = [-np.inf] * (pool.servers // count)
            crews.append({"pool": pool, "ends": ends, "list": list(pool.queues), "look": -np.inf})
    for index, crew in enumerate(crews):
        if poll := crew["pool"].poll:
            head_start = (index + 0.5) / len(crews) if crew["pool"].wakes else 20
            crew["look"] = trace.arrivals[0] - head_start * poll
    queues = {name: [] for crew in crews for name in crew["list"]}
    responses, arrived, started, now = np.zeros(len(trace)), 0, 0, -np.inf

    def is_looking(crew):
        if min(crew["ends"]) > now:
            return False
        return crew["look"] <= now or (crew["pool"].wakes and now in crew["ends"])

    while started < len(trace):
        events = [*trace.arrivals[arrived : arrived + 1]]
        events += [time for crew in crews for time in (*crew["ends"], crew["look"])]
        now = min(time for time in events if time > now)
        while arrived < len(trace) and trace.arrivals[arrived] <= now:
            queues[trace.names[trace.classes[arrived]]].append(arrived)
            arrived += 1
        awake = [crew for crew in crews if is_looking(crew)]
        while able := [
            crew
            for crew in awake
            if min(crew["ends"]) <= now and any(queues[name] for name in crew["list"])
        ]:
            crew = min(able, key=lambda each: min(each["ends"]))
            offered = [name for name in crew["list"] if queues[name]]
            name, pick = offered[0], crew["pool"].pick
            if pick == "oldest":
                name = min(offered, key=lambda each: queues[each][0])
            elif pick == "weights":
                name = draw(offered)
            elif pick == "turns":
                crew["list"].remove(name)
                crew["list"].append(name)
            job = queues[name].pop(0)
            crew["ends"][np.argmin(crew["ends"])] = now + trace.sizes[job]
            responses[job], started = now + trace.sizes[job] - trace.arrivals[job], started + 1
        for crew in awake:
            poll, is_full = crew["pool"].poll, min(crew["ends"]) > now
            if poll and not is_full:
                crew["look"] = now + (poll if crew["pool"].wakes else sleep(poll))
    return responses
