"""Whether weights tuned on a log would hold on traffic that they were not tuned on."""

import logging
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...models import Trace
from ...models.latencies import json_number
from ...models.support.arrays import Floats
from ...models.support.frozen import Frozen
from ...models.transient import latencies_by_window
from ...models.workloads.classes import part_of
from ..problem.evaluator import Evaluator
from ..problem.request import Request
from ..problem.slas import ROUNDING, Sla
from ..search.driver import search_from

_WINDOWS = 10

log = logging.getLogger("queuetune")


class Holdout(NamedTuple):
    """Weights tuned on one half. The ratios are the worst of latency to target."""

    tuned_on: str
    weights: dict[str, float]
    own_ratio: float
    other_ratio: float
    worst: Sla  # in the other half


class WindowShare(NamedTuple):
    """In how many equal spans of time an SLA holds, of those in which its class has jobs."""

    sla: Sla
    held: int
    windows: int


@dataclass(frozen=True)
class LogCheck(Frozen):
    """`halves` is empty if some class has no job in one of them."""

    halves: tuple[Holdout, ...]
    windows: tuple[WindowShare, ...]

    @property
    def generalises(self) -> bool | None:
        if not self.halves:
            return None
        return all(half.other_ratio <= 1 + ROUNDING for half in self.halves)

    def warnings(self) -> list[str]:
        if self.generalises is not False:
            return []
        half = max(self.halves, key=lambda each: each.other_ratio)
        return [
            f"The answer may fit only this log: weights tuned on its {half.tuned_on} half miss "
            f"the {half.worst.metric} target of {half.worst.name!r} by {half.other_ratio - 1:.1%} "
            "on the other half. Use a longer log, or leave more room under the SLAs."
        ]

    def to_dict(self) -> dict[str, Any]:
        halves = [
            {
                "tuned_on": half.tuned_on,
                "weights": dict(half.weights),
                "own_ratio": json_number(half.own_ratio),
                "other_ratio": json_number(half.other_ratio),
            }
            for half in self.halves
        ]
        shares: dict[str, dict[str, float]] = {}
        for sla, held, windows in self.windows:
            shares.setdefault(sla.name, {})[sla.metric] = held / windows
        return {"generalises": self.generalises, "halves": halves, "window_shares": shares}


def check_log(request: Request, weights: Floats) -> LogCheck:
    """For the base scenario, which must be a log."""
    log.info("Checking each half of the log against the other")
    return LogCheck(_holdouts(request), _window_shares(request, weights))


def _holdouts(request: Request) -> tuple[Holdout, ...]:
    base = request.cases[0]
    trace = base.traffic
    assert isinstance(trace, Trace)
    halves = (slice(len(trace) // 2), slice(len(trace) // 2, None))
    if any(np.unique(trace.classes[half]).size < len(trace.names) for half in halves):
        return ()
    answers = []
    objective = replace(request.objective, costs=request.objective.costs[:1])
    for half in halves:
        part = part_of(trace, half)
        asked = replace(request, cases=(replace(base, traffic=part),), objective=objective)
        # Not from the answer for the whole log, which has seen the other half.
        _, choice = search_from(Evaluator.of(asked), np.ones(request.today.size))
        answers.append((choice.goal.problem, choice.weights / choice.weights.min()))
    return tuple(
        Holdout(
            name,
            dict(zip(trace.names, weights.tolist(), strict=True)),
            own.worst(weights),
            other.worst(weights),
            base.slas.rows[other.ratios(weights).argmax()],
        )
        for name, (own, weights), (other, _) in zip(
            ("first", "second"), answers, answers[::-1], strict=True
        )
    )


def _window_shares(request: Request, weights: Floats) -> tuple[WindowShare, ...]:
    base = request.cases[0]
    trace = base.workload
    assert isinstance(trace, Trace)
    edges = np.linspace(0, trace.duration or 1.0, _WINDOWS + 1)
    seed, keys = request.simulation.seed, base.slas.keys
    found = latencies_by_window(trace, base.policy, weights, edges, seed=seed, measures=keys)
    shares = []
    for sla in base.slas.rows:
        present = [each for each in found.latencies if each and sla.name in each.names]
        held = sum(each[sla.name][sla.metric] <= sla.target * (1 + ROUNDING) for each in present)
        shares.append(WindowShare(sla, held, len(present)))
    return tuple(shares)
