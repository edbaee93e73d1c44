"""How much can change before an SLA breaks, and what a looser SLA would buy."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models import InputError, Trace, Workload
from ...models.errors import require_positive
from ...models.support.arrays import Floats
from ...models.workloads.names import class_indices
from ...models.workloads.trace import record_of, with_record
from ..problem.case import Case
from ..problem.evaluator import Evaluator
from ..problem.guards import guards_at
from ..problem.request import Request
from ..results import Tuning, loses_too_many
from ..search.driver import search_from
from ..search.spaces.kinds import explorer_of
from ..search.speed import speed_needed

WIDEST_MOVE = 1000.0
MOST_GROWTH = {Workload: 1000.0, Trace: 10.0}
_BINDING = 0.01


class Leeway(NamedTuple):
    """What one class can do, all else staying as it is. A limit that was not reached is infinite.

    `least_weight` is then 0. `growth` is a share of today's traffic: 0.2 is 20% more jobs. It is
    NaN for a closed loop, which has no rate to grow.
    """

    name: str
    least_weight: float
    most_weight: float
    growth: float


class Loosening(NamedTuple):
    """The objective's value and `speed_needed`, tuned again with one target raised by `share`."""

    name: str
    metric: str
    share: float
    value: float
    speed_needed: float


def weights_of(tuning: Tuning) -> Floats:
    if not math.isfinite(tuning.worst_ratio) and not loses_too_many(tuning):
        raise InputError(
            f"The servers are overloaded, so nothing can be planned. Raise speed to "
            f"{tuning.speed_needed:.4g} or more."
        )
    return np.array(list(tuning.weights.values()))


def leeway(tuning: Tuning, classes: Sequence[str] | None = None) -> tuple[Leeway, ...]:
    """Find how far each class's weight can move, and its traffic can grow, before an SLA breaks.

    One thing changes at a time, and nothing is tuned again. From a simulation the figures are
    estimates, with no interval. A trace grows by extra jobs among its own, so that its bursts grow
    too.

    Parameters
    ----------
    tuning : Tuning
        A result of `tune` whose status is "met".
    classes : sequence of str, optional
        The classes to look at; by default all.

    Returns
    -------
    tuple of Leeway
        A named tuple for each class, with its `name`. `least_weight` and `most_weight` are on the
        scale of `tuning.weights`; they are 0 or infinite if no SLA breaks within a factor of 1,000.
        `growth` is a share of today's traffic: 0.2 means 20% more jobs. It is infinite if no SLA
        breaks at 1,000 times the traffic (10 times for a trace), and NaN for a closed loop.

    Raises
    ------
    InputError
        If the status is not "met".

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> tuning = tune(work, {"A": {"mean": 2.5}, "B": {"mean": 4.5}})
    >>> from queuetune.optimize import leeway
    >>> (room,) = leeway(tuning, ["A"])
    >>> round(room.least_weight, 1), round(room.most_weight, 1), round(room.growth, 2)
    (2.4, 9.3, 0.07)
    """
    if tuning.status != "met":
        raise InputError("These weights do not meet the SLAs, so there is no leeway to measure.")
    weights, names = weights_of(tuning), tuning.workload.names
    evaluator = Evaluator.of(tuning.question)
    request, problem = evaluator.request, evaluator.problem()
    # A search's own sample may read a hair above the one that confirmed its answer.
    limit = max(1.0, problem.worst(weights))
    tolerance = (
        1e-7 if problem.is_formula(weights) else 1e-4 if problem.is_smooth(weights) else 3e-3
    )

    def edge(worst: Callable[[float], float], furthest: float) -> float:
        return _edge(lambda step: math.log(worst(math.exp(step)) / limit), furthest, tolerance)

    def of_class(k: int) -> Leeway:
        def moved(factor: float) -> float:
            return problem.worst(np.where(np.arange(weights.size) == k, factor, 1) * weights)

        def grown(factor: float) -> float:
            busier = evaluator.changed(cases=_busier(request, names[k], factor))
            overloaded = busier.request.overload_speed >= tuning.speed * (1 - 1e-9)
            return 1e9 if overloaded else busier.problem(for_speed=True).worst(weights)

        least, most = (edge(moved, sign * math.log(WIDEST_MOVE)) for sign in (-1, 1))
        furthest = min(MOST_GROWTH[type(each.traffic)] for each in request.cases)
        is_loop = any(each.name == names[k] for each in tuning.workload.loops)
        growth = math.nan if is_loop else math.expm1(edge(grown, math.log(furthest)))
        weight = float(weights[k])
        return Leeway(names[k], weight * math.exp(least), weight * math.exp(most), growth)

    return tuple(map(of_class, class_indices(names, names if classes is None else classes)))


def _edge(excess: Callable[[float], float], furthest: float, tolerance: float) -> float:
    """How far from 0 towards `furthest` the excess stays at 0 or less; infinite if all the way."""
    from scipy.optimize import brentq

    safe = 0.0
    for step in furthest * np.array([1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1]):
        if excess(step) > 0:
            root = float(brentq(excess, safe, step, xtol=tolerance / 2))  # pyright: ignore[reportArgumentType]
            return math.copysign(max(abs(root) - tolerance, abs(safe)), furthest)
        safe = step
    return math.copysign(math.inf, furthest)


def _busier(request: Request, name: str, factor: float) -> tuple[Case, ...]:
    def grown(workload: Workload | Trace) -> Workload | Trace:
        if name not in workload.names or factor == 1:
            return workload
        if isinstance(workload, Trace):
            log = _with_more_jobs(workload.without_loops, workload.names.index(name), factor - 1)
            return log.with_loops(workload.loops)
        classes = workload.classes
        return Workload(replace(c, rate=c.rate * factor) if c.name == name else c for c in classes)

    return tuple(replace(each, traffic=grown(each.traffic)) for each in request.cases)


def _with_more_jobs(trace: Trace, k: int, extra: float) -> Trace:
    """Each added job falls in a gap between the class's own, with the size of one of them."""
    times, sizes = trace.arrivals[trace.classes == k], trace.sizes[trace.classes == k]
    # Drawn in rows, so that more growth keeps the jobs of less.
    places, picks = np.random.default_rng(0).random((round(extra * times.size), 2)).T
    added = np.interp(places * (times.size - 1), np.arange(times.size), times)
    hosts = trace.hosts
    if hosts is not None:  # on the host of the job that it follows
        hosts = np.r_[hosts, hosts[trace.classes == k][(places * (times.size - 1)).astype(int)]]
    busier = Trace(
        np.r_[trace.arrivals, added],
        np.r_[trace.classes, np.full(added.size, k)],
        np.r_[trace.sizes, sizes[(picks * sizes.size).astype(int)]],
        trace.names,
        hosts=hosts,
    )
    record = record_of(trace)
    if (lost := record.lost.get(trace.names[k])) is not None:  # the same share is lost
        lost = np.sort(np.resize(lost, math.ceil((1 + extra) * lost.size)))
        record = replace(record, lost={**record.lost, trace.names[k]: lost})
    return with_record(busier, record)


def binding_slas(tuning: Tuning) -> tuple[tuple[str, str], ...]:
    """List the SLAs that hold an answer where it is, so that loosening one would change it.

    Under the objective "headroom", or if an SLA is missed, these are the SLAs whose ratio of
    latency to target is within 1% of the worst. Otherwise they are those within 1% of the most that
    the margin allows.

    Parameters
    ----------
    tuning : Tuning
        A result of `tune`.

    Returns
    -------
    tuple of (str, str)
        The class and the measure of each, the tightest first. It is empty if no SLA binds.

    Raises
    ------
    InputError
        If the servers are overloaded.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> tuning = tune(work, {"A": {"mean": 2.5}, "B": {"mean": 4.5}})
    >>> from queuetune.optimize import binding_slas
    >>> binding_slas(tuning)
    (('A', 'mean'), ('B', 'mean'))
    """
    evaluator = Evaluator.of(tuning.question)
    request, problem = evaluator.request, evaluator.problem()
    weights = weights_of(tuning)
    if request.knob:  # legal values leave slack that is no sign of freedom
        weights = search_from(evaluator.changed(knob=None), weights)[1].weights
    allowed = (
        guards_at(problem, weights, 0, request.margin, weights).goal(request.objective).allowed
    )
    if request.objective.name == "plain" and problem.worst(weights) <= 1:
        allowed = (
            min(problem.worst(weights), 1 - request.margin)
            if np.ptp(weights)
            else 1 - request.margin
        )
    closeness = problem.ratios(weights) / (problem.worst(weights) if allowed is None else allowed)
    rows = [row[:2] for case in problem.cases for row in case.slas.rows]
    order = np.argsort(-closeness.round(4), kind="stable")
    return tuple(dict.fromkeys(rows[row] for row in order if closeness[row] >= 1 - _BINDING))


def loosening(tuning: Tuning, name: str, metric: str, share: float = 0.1) -> Loosening:
    """Find what a looser target would buy, by tuning again with it.

    The target is loosened in every scenario. The weights are not held to a knob's values here, so
    set the answer against that for `share=0`, rather than against `tuning` itself.

    Parameters
    ----------
    tuning : Tuning
        A result of `tune`.
    name : str
        The class.
    metric : str
        The measure of one of its SLAs, such as "mean" or "p99".
    share : float, default 0.1
        How much looser: 0.1 raises a latency target by 10%. A negative share tightens it.

    Returns
    -------
    Loosening
        A named tuple. `value` is the objective's new value, and `speed_needed` is the least speed
        at which the new SLAs were found to be met. It also repeats `name`, `metric` and `share`.

    Raises
    ------
    InputError
        If the class has no such target, or the servers are overloaded.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> tuning = tune(work, {"A": {"mean": 2.5}, "B": {"mean": 4.5}})
    >>> from queuetune.optimize import loosening
    >>> looser = loosening(tuning, "B", "mean", share=0.1)
    >>> round(tuning.speed_needed, 3), round(looser.speed_needed, 3)
    (0.975, 0.956)
    """
    request, factor = tuning.question, 1 + share
    require_positive("1 + share", factor)
    if not any(row[:2] == (name, metric) for each in request.cases for row in each.slas.rows):
        raise InputError(f"Class {name!r} has no {metric} target; name one that it has.")
    cases = tuple(
        replace(each, slas=each.slas.scaled(name, metric, factor)) for each in request.cases
    )
    looser = Evaluator.of(replace(request, cases=cases, knob=None))
    roomiest, choice = search_from(looser, weights_of(tuning))
    space, solved = explorer_of(looser.request), choice.guards.problem.guarded()
    needed, _ = speed_needed(space, looser, tuning.speed, solved, roomiest)
    value = choice.goal(request.objective).value(choice.weights)
    return Loosening(name, metric, share, value, needed.value)
