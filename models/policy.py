"""Scheduling policies: two families and their parameters.

The families are those of Avrachenkov and Bodas, "On the equivalence between multiclass processor
sharing and random order scheduling policies". In both, only the first few jobs of each class (its
window) compete. They either share the servers by weight, or are drawn by weight, one at a time.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .errors import InputError, NotCoveredError, OverloadError, require_integer, suggest
from .support.arrays import Floats
from .support.frozen import FrozenDict
from .workloads.classes import (
    PerClass,
    Trace,
    Workload,
    class_indices,
    steady_refusal,
    weight_vector,
)

MAX_SERVERS = 100_000


class Rule(NamedTuple):
    """The parameters that make a named policy."""

    service: Literal["shared", "to completion", "preemptive"]
    weights: Literal["per job", "per class", "rank", "ignored"]
    window: float | None  # None: each class's own limit
    summary: str


# The rules that the simulator and size recovery know, and whether they can have a finite window.
_KNOWN_RULES = {
    ("shared", "per job"): True,
    ("shared", "per class"): False,
    ("shared", "ignored"): False,
    ("to completion", "per job"): True,
    ("to completion", "rank"): False,
    ("to completion", "ignored"): False,
    ("preemptive", "rank"): False,
}


RULES: Mapping[str, Rule] = {
    "dps": Rule("shared", "per job", math.inf, "all jobs share by weight"),
    "gps": Rule("shared", "per job", 1, "classes share by weight, one job each at a time"),
    "gps-ps": Rule("shared", "per class", math.inf, "classes share by weight, their jobs equally"),
    "mps": Rule("shared", "per job", None, "the first jobs of each class share by weight"),
    "dros": Rule("to completion", "per job", math.inf, "the next job is drawn by weight"),
    "wfq": Rule("to completion", "per job", 1, "the next queue is drawn by weight"),
    "mros": Rule("to completion", "per job", None, "one of the first jobs is drawn by weight"),
    "ps": Rule("shared", "ignored", math.inf, "all jobs share equally"),
    "fcfs": Rule("to completion", "ignored", math.inf, "first come first served"),
    "priority": Rule("preemptive", "rank", math.inf, "strict priority, interrupting"),
    "priority-np": Rule("to completion", "rank", math.inf, "strict priority, not interrupting"),
}


@dataclass(frozen=True)
class Policy:
    """A scheduling rule on `servers` equal servers. One job never uses more than one.

    `limits` gives the window of each class under ``mps`` and ``mros``; a class that it leaves out
    is unlimited. The other policies ignore it.
    """

    name: str = "dps"
    servers: int = 1
    limits: Mapping[str, int] = field(default_factory=dict, hash=False)
    # The name as it was filled in, if nobody chose one. A knob may then change it.
    _implied: str | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.name not in RULES:
            raise InputError(f"There is no policy {self.name!r}. {suggest(self.name, RULES)}")
        takes_a_window = _KNOWN_RULES.get((self.rule.service, self.rule.weights))
        if takes_a_window is None or (self.rule.window != math.inf and not takes_a_window):
            raise NotCoveredError(
                f"The policy {self.name!r} is {self.rule[:3]}, which no kernel runs. Write one, "
                "and add it to the known rules."
            )
        require_integer("servers", self.servers, most=MAX_SERVERS)
        for name, limit in self.limits.items():
            require_integer(f"The limit of class {name!r}", limit)
        object.__setattr__(self, "limits", FrozenDict(self.limits))

    @property
    def rule(self) -> Rule:
        return RULES[self.name]

    @property
    def is_weighted(self) -> bool:
        """Whether the sizes of the weights matter, and not just their order."""
        return self.rule.weights in ("per job", "per class")

    @property
    def ignores_weights(self) -> bool:
        """Whether all classes are treated alike, so that there is nothing to tune."""
        return self.rule.weights == "ignored"

    @property
    def is_strict_order(self) -> bool:
        """Whether only the order of the weights matters."""
        return self.rule.weights == "rank"

    @property
    def weighs_every_job(self) -> bool:
        """Whether every job present competes with its own weight, as under dps and dros.

        The means of these policies fill the region of the conservation laws.
        """
        return self.rule.weights == "per job" and self.rule.window == math.inf

    @property
    def can_shield(self) -> bool:
        """Whether a class can keep a steady latency while another's backlog grows without end."""
        return not (self.weighs_every_job or self.ignores_weights)

    @property
    def runs_to_completion(self) -> bool:
        """Whether a job, once started, holds its server until it is done."""
        return self.rule.service == "to completion"

    @property
    def is_random(self) -> bool:
        return self.runs_to_completion and self.is_weighted

    def windows(self, names: Sequence[str]) -> Floats:
        """How many jobs of each class compete at once; may be infinite."""
        if self.rule.window is not None:
            return np.full(len(names), float(self.rule.window))
        windows = np.full(len(names), math.inf)
        windows[class_indices(names, self.limits)] = list(self.limits.values())
        return windows

    def only(self, names: Sequence[str]) -> "Policy":
        """The policy for a workload that has only these classes."""
        limits = {name: self.limits[name] for name in names if name in self.limits}
        return Policy(self.name, self.servers, limits)


def as_policy(policy: Policy | str) -> Policy:
    return policy if isinstance(policy, Policy) else Policy(policy)


def implied_policy(
    name: str = "dps", servers: int = 1, limits: Mapping[str, int] | None = None
) -> Policy:
    """A policy that stands in where none was given."""
    return Policy(name, servers, limits or {}, _implied=name)


def is_implied(policy: Policy) -> bool:
    """Whether it is from `implied_policy`, and nobody has renamed it since."""
    return policy._implied == policy.name


def usable_servers(names: Sequence[str], policy: Policy) -> Floats:
    """The most servers that each class can keep busy."""
    if policy.rule.service == "shared":
        return np.minimum(policy.windows(names), policy.servers)
    return np.full(len(names), float(policy.servers))


def utilisation(workload: Workload | Trace, policy: Policy) -> float:
    """Work offered over capacity at the tightest point: all servers, or one class's window."""
    loads = workload.loads
    if policy.servers == 1:
        return math.fsum(loads.tolist())
    by_class = loads / usable_servers(workload.names, policy)
    return max(math.fsum(loads) / policy.servers, float(by_class.max()))


def is_overloaded(workload: Workload | Trace, policy: Policy) -> bool:
    # Loads such as 0.3 + 0.7 can add up to a hair under 1.
    return utilisation(workload, policy) >= 1 - 1e-12


def overload_message(workload: Workload, policy: Policy) -> str:
    load = utilisation(workload, policy)
    return (
        f"The load is {load:.4g} of what {policy.name} can serve, so the backlog grows without "
        f"end and there is no steady latency. Lower the rates, or make the servers more than "
        f"{load:.4g} times as fast."
    )


def require_stable(workload: Workload | Trace, policy: Policy) -> None:
    if isinstance(workload, Workload) and is_overloaded(workload, policy):
        raise OverloadError(overload_message(workload, policy))


def stationary_weights(
    workload: Workload, weights: PerClass | None, *refusals: Callable[[Workload], str | None]
) -> Floats:
    """Checked weights, for a formula about the steady state of one server."""
    require_assumptions(workload, *refusals)
    require_stable(workload, Policy())
    return weight_vector(workload.names, weights)


def require_assumptions(workload: Workload, *refusals: Callable[[Workload], str | None]) -> None:
    """Steady Poisson arrivals, and whatever `refusals` ask."""
    for refusal in (steady_refusal, *refusals):
        if reason := refusal(workload):
            raise NotCoveredError(f"This formula does not apply: {reason}. Simulate instead.")
