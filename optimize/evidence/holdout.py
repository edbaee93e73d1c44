"""Tune on each half of a log and judge on the other. `outlook.py` is the better guide."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...models import Simulation, Trace
from ...models.evaluation.latencies import json_number
from ...models.support.arrays import Floats
from ...models.support.frozen import Frozen
from ...models.support.tasks import Tasks
from ...models.workloads.trace import part_of
from ..knobs.in_force import by_name
from ..problem.case import Case
from ..problem.drafts import briefer
from ..problem.evaluator import Evaluator
from ..problem.request import Request
from ..problem.slas import ROUNDING, Sla
from ..problem.spans import equal_spans, ratios_by_span
from ..search.driver import search_from
from ..search.spaces.explorer import Choice

_WINDOWS = 10
_ROUNDS = 8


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


def start_log_check(request: Request, tasks: Tasks) -> Callable[[Case, Floats], LogCheck]:
    """Begin to tune each half of the base's log, for that half alone.

    Returns a function that completes the check, from the base and the weights that were chosen.
    """
    trace = request.cases[0].traffic
    assert isinstance(trace, Trace)
    halves = (slice(len(trace) // 2), slice(len(trace) // 2, None))
    if not all(np.bincount(trace.classes[h], minlength=len(trace.names)).all() for h in halves):
        halves = ()
    answers = [tasks.start(partial(_tuned_on, request, trace, half)) for half in halves]
    return lambda base, weights: LogCheck(
        _holdouts([answer() for answer in answers]), _window_shares(briefer(base), weights)
    )


def _tuned_on(request: Request, trace: Trace, half: slice) -> Choice:
    base = replace(request.cases[0], traffic=part_of(trace, half))
    objective = replace(request.objective, costs=request.objective.costs[:1])
    brief = replace(request.simulation, _is_brief=not trace.loops)
    asked = replace(request, cases=(base,), objective=objective, confidence=0.0, simulation=brief)
    # Not from the answer for the whole log, which has seen the other half.
    return search_from(Evaluator.of(asked), np.ones(request.today.size), _ROUNDS)[1]


def _holdouts(answers: list[Choice]) -> tuple[Holdout, ...]:
    found = []
    for name, own, other in zip(("first", "second"), answers, answers[::-1], strict=False):
        weights, slas = own.weights / own.weights.min(), own.problem.base.slas
        ratios = own.problem.real.worst(weights), other.problem.real.worst(weights)
        worst = slas.rows[other.problem.real.ratios(weights).argmax()]
        found.append(Holdout(name, by_name(slas.names, weights), *ratios, worst))
    return tuple(found)


def _window_shares(base: Case, weights: Floats) -> tuple[WindowShare, ...]:
    trace = base.workload
    assert isinstance(trace, Trace)
    simulation = base.model if isinstance(base.model, Simulation) else Simulation()
    replays = simulation.replays(trace, base.policy, weights)
    ratios = ratios_by_span(replays, base.slas, equal_spans(trace, _WINDOWS))
    return tuple(
        WindowShare(sla, int((own <= 1 + ROUNDING).sum()), int((~np.isnan(own)).sum()))
        for sla, own in zip(base.slas.rows, ratios, strict=True)
    )
