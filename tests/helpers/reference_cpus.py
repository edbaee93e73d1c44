"""Trees and CPU limits the slow, obvious way: every period is an event, and rates are recursive."""

import math

import numpy as np
from reference import eligible

PERIOD = 0.1


def _path(cpus, name):
    path, group = [("class", name)], cpus.members.get(name)
    while group is not None:
        path.append(("group", group))
        group = cpus.groups[group].group
    return path[::-1]


def _rates(jobs, paths, weight_of, cores, depth=0):
    """`paths` run from the root to each job itself."""
    branches = {}
    for job in jobs:
        branches.setdefault(paths[job][depth], []).append(job)
    rates = {}
    order = sorted(branches, key=lambda node: len(branches[node]) / weight_of(node))
    for place, node in enumerate(order):
        given = min(
            len(branches[node]), cores * weight_of(node) / sum(map(weight_of, order[place:]))
        )
        cores -= given
        if node[0] == "job":
            rates[node[1]] = given
        else:
            rates |= _rates(branches[node], paths, weight_of, given, depth + 1)
    return rates


def reference_responses(trace, policy, weights, group_weights):
    """The weights are by name, and count among siblings."""
    cpus, names = policy.cpus, [trace.names[k] for k in trace.classes]
    above = [_path(cpus, name) for name in names]
    paths = [
        [*(path if policy.name != "dps" else []), ("job", job)] for job, path in enumerate(above)
    ]
    limits = {("class", name): limit for name, limit in cpus.limits.items()}
    limits |= {("group", n): g.cpu_limit for n, g in cpus.groups.items() if g.cpu_limit}

    def weight_of(node):
        kind, name = node
        if kind == "job":
            return weights[names[name]]
        return (weights if kind == "class" else group_weights)[name]

    times, left, responses = trace.arrivals - trace.arrivals[0], {}, np.zeros(len(trace))
    now, arrived, periods, budgets = 0.0, 0, 0, {}
    while arrived < len(trace) or left:
        if now >= periods * PERIOD - 1e-12:
            periods, budgets = periods + 1, {node: each * PERIOD for node, each in limits.items()}
        while arrived < len(trace) and times[arrived] <= now + 1e-12:
            left[arrived] = trace.sizes[arrived]
            arrived += 1
        running = [
            job
            for job in eligible(list(left), trace, policy)
            if all(budgets.get(node, 1) > 1e-12 for node in above[job])
        ]
        rates = _rates(running, paths, weight_of, policy.servers)
        usage = {node: sum(r for job, r in rates.items() if node in above[job]) for node in limits}
        step = min(
            periods * PERIOD - now,
            times[arrived] - now if arrived < len(trace) else math.inf,
            *(left[job] / rate for job, rate in rates.items()),
            *(budgets[node] / rate for node, rate in usage.items() if rate),
        )
        now += step
        for node, rate in usage.items():
            budgets[node] -= rate * step
        for job, rate in rates.items():
            left[job] -= rate * step
            if left[job] < 1e-12:
                responses[job] = now - times[job]
                del left[job]
    return responses
