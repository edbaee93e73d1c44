"""Who pays for an answer: the classes that it makes slower than they are today."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ...models import InputError, Latencies, Trace
from ...models.evaluation.measures import MEAN
from ...models.support.arrays import Floats
from ...models.workloads.names import weight_vector
from ..problem.case import Case
from ..problem.drafts import briefer
from ..problem.evaluator import Evaluator
from ..problem.request import Request
from ..problem.slas import Slas
from ..problem.spaces import Configuration
from ..search.driver import search_from
from ..search.spaces.explorer import Choice
from .hours import hours_at

NOTABLE = 1.1
"""A figure that rises to so many times today's is worth a sentence."""

_ROUNDS = 4


class Change(NamedTuple):
    """One figure of a class, today and with an answer's settings, in seconds."""

    name: str
    metric: str
    before: float
    after: float


@dataclass(frozen=True)
class Effects:
    """For an answer that meets its targets, in the base scenario.

    Attributes
    ----------
    untargeted
        The classes with no target that its settings slow notably, the hardest hit first.
    on_fewer_servers
        The same with `servers_needed`, if that is fewer than today's.
    today_is_safe
        False if today's settings lack the chance that was aimed for, or miss in a busiest hour.
    """

    untargeted: tuple[Change, ...] = ()
    on_fewer_servers: tuple[Change, ...] = ()
    today_is_safe: bool = True


def effects_of(
    request: Request, choice: Choice, fewer: tuple[int, Configuration] | None
) -> Effects:
    """`fewer` is the least number of servers, with the settings that were found for it."""
    asked_today = replace(request, cases=request.cases_today)
    if asked_today.is_overloaded:
        return Effects()
    is_same_system = request.cases[0].policy == request.cases_today[0].policy
    try:
        today = choice.problem.real if is_same_system else Evaluator.of(asked_today).problem()
        is_safe = all(_is_safe(case, request.today, request.aim) for case in today.cases)
        if not (free := _without_targets(request.cases[0])):
            return Effects(today_is_safe=is_safe)
        before = _figures(today.base, request.today)
        after, on_fewer = _figures(choice.problem.real.base, choice.weights), None
        if fewer:
            on_fewer = _figures(*_on_fewer(request, *fewer))
    except (InputError, ArithmeticError):  # a user's model may not cover these other systems
        return Effects()
    return Effects(_changes(free, before, after), _changes(free, before, on_fewer), is_safe)


def _is_safe(case: Case, weights: Floats, aim: float) -> bool:
    if not case.is_replay:
        return True
    if False in case.slas.outcomes(case.latencies(weights)):
        return False
    if (forecast := case.forecast(weights)) and forecast.chance() < aim:
        return False
    hours = hours_at(briefer(case), weights)
    return not (hours and hours.peaks_missed)


def _without_targets(case: Case) -> list[str]:
    """A closed loop is left out: what it loses is throughput."""
    others = {row.name for row in case.slas.rows} | {each.name for each in case.traffic.loops}
    return [name for name in case.traffic.names if name not in others]


def _figures(case: Case, weights: Floats) -> Latencies:
    """With each class's p95 on a log. With rates that can cost far more than the search did."""
    if not (isinstance(case.traffic, Trace) and case.is_replay) or 95 in case.slas.percentiles:
        return case.latencies(weights)
    return replace(case, slas=Slas(case.slas.names, {}, [95]), activity="").latencies(weights)


def _on_fewer(request: Request, servers: int, found: Configuration) -> tuple[Case, Floats]:
    base = request.on_servers(servers).cases[0] if found.policy is None else request.cases[0]
    alone = replace(request, cases=(replace(base, policy=found.policy or base.policy),))
    if request.cases[0].traits.grows_with_load:
        alone = replace(alone, model="auto")  # which keeps to it only while it is quick
    costs = request.objective.costs[:1]
    evaluator = Evaluator.of(replace(alone, objective=replace(request.objective, costs=costs)))
    problem, weights = (
        evaluator.problem(activity=""),
        weight_vector(base.traffic.names, found.weights),
    )
    if not request.settled and (problem.has_replays or problem.is_formula(weights)):
        # The count's weights only had to meet the targets. Tuning again spares the other classes.
        choice = search_from(evaluator, weights, _ROUNDS)[1]
        problem, weights = choice.problem, choice.weights
    return problem.real.base, weights


def _changes(names: list[str], before: Latencies, after: Latencies | None) -> tuple[Change, ...]:
    if after is None:
        return ()
    metric = "p95" if "p95" in before.values and "p95" in after.values else MEAN
    changes = [Change(name, metric, before[name][metric], after[name][metric]) for name in names]
    notable = [each for each in changes if each.after > NOTABLE * each.before]
    return tuple(sorted(notable, key=lambda each: each.before / each.after))
