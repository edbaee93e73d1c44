"""Studies on generated logs, whose targets are some way above the latencies at hidden weights."""

from typing import Any

import numpy as np

from queuetune.models import Policy, Trace, evaluate

LOAD = 0.8
SYSTEMS = [Policy("dps", 1), Policy("gps-ps", 4), Policy("wfq", 8), Policy("priority-np", 4)]
KNOBS = {"dps": "nice", "gps-ps": "cgroup", "wfq": "sidekiq"}
AIMS = ("headroom", "knob", "cost", "gentle")


def study(
    policy: Policy, classes: int, aim: str, jobs: int = 100_000, seed: int = 0, metric: str = "p95"
) -> dict[str, Any]:
    """The arguments of `tune`. The `aim` is an objective, or "knob" for the plainest settings."""
    rng = np.random.default_rng([classes, seed] if seed else classes)
    names, means = [f"c{k}" for k in range(classes)], 10 ** rng.uniform(-0.5, 0.5, classes)
    kinds = rng.integers(classes, size=jobs)
    gaps = rng.exponential(means.mean() / LOAD / policy.servers, jobs)
    log = Trace(np.cumsum(gaps), kinds, means[kinds] * rng.lognormal(-0.32, 0.8, jobs), names)
    hidden = 20 ** rng.permutation(np.linspace(0, 1, classes))
    targets = evaluate(log, policy, hidden, [95]).values[metric] * rng.uniform(1.3, 1.6, classes)
    slas = {name: {metric: target} for name, target in zip(names, targets, strict=True)}
    arguments: dict[str, Any] = {"workload": log, "slas": slas, "policy": policy}
    if aim == "knob":
        arguments["knob"] = KNOBS[policy.name]
    elif aim == "cost":
        arguments["costs"] = 10 ** rng.uniform(-1, 1, classes)
    elif aim == "gentle":
        arguments["slas"] = {name: slas[name] for name in names[::2]}
    return arguments


def all_studies() -> list[tuple[Policy, int, str]]:
    return [
        (policy, classes, aim)
        for policy in SYSTEMS
        for classes in (3, 10, 30, 100)
        for aim in AIMS
        if aim != "knob" or policy.name in KNOBS
    ]
