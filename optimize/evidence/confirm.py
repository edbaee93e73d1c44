"""From a search's choice to a verdict: fresh figures in each scenario, and proofs of misses."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...models import Latencies, Sampled, Trace, Workload, backlog_growth
from ...models.policies.load import is_overloaded
from ...models.policies.policy import order_as_weights, undivided
from ...models.support.arrays import Floats
from ..knobs.in_force import by_name
from ..problem.case import Case
from ..problem.evaluator import Evaluator
from ..problem.objectives import ENDLESS
from ..problem.problem import Problem
from ..problem.request import Request
from ..problem.score import Grade, score_of
from ..problem.slas import ROUNDING
from ..region.bounds import Achieved, lower_bounds
from ..results import Status, Tuning
from ..search.driver import Found
from ..search.spaces.explorer import Choice
from ..search.speed import SpeedNeeded
from .bottleneck import Bottleneck, find_bottleneck
from .hours import hours_at
from .log_limits import (
    has_true_sizes,
    is_met_in_the_log,
    rows_ruled_by_losses,
    says_nothing_of_capacity,
)
from .outlook import outlook_of
from .overload import shielded_growth
from .proofs import Proof, latency_proofs, overload_proof
from .throttling import throttling_in
from .warnings import merged_warnings, model_warnings, run_queue_warnings

_LONGEST_CHECK = 16


def confirm(found: Found) -> tuple[Tuning, Choice]:
    """The result, and the choice that it is for.

    Settings that pass on the draws of a log's search may fail on fresh ones. They then give way,
    once, to settings that were chosen to be safer.
    """
    result, choice, aim = _confirmed(found), found.choice, found.request.aim
    if not (choice.problem.has_replays and result.policy.is_random):
        return result, choice
    grade = score_of(choice.problem, choice.weights, aim).grade
    lost_chance = grade == Grade.ENOUGH and result.chance is not None and result.chance < aim
    if not choice.guards.are_met or (result.slas_met and not lost_chance):
        return result, choice
    safer = found.choose_safer()
    if np.array_equal(safer.weights, choice.weights):
        return result, choice
    second = _confirmed(found._replace(choice=safer))
    is_likelier = (second.chance or 0) > (result.chance or 0)
    is_better = second.slas_met and (is_likelier or not result.slas_met)
    return (second, safer) if is_better else (result, choice)


def _confirmed(found: Found) -> Tuning:
    """The result in all scenarios. Its status is the worst of theirs."""
    request, choice = found.request, found.choice
    parts = {case.name: _in_scenario(found, index) for index, case in enumerate(request.cases)}
    statuses = {part.status for part in parts.values()}
    status: Status = next(each for each in ("infeasible", "not_found", "met") if each in statuses)
    proofs = tuple(proof for part in parts.values() for proof in part.proofs)
    warnings = merged_warnings({name: part.warnings for name, part in parts.items()})
    return replace(
        parts[request.cases[0].name],
        status=status,
        proofs=proofs,
        least_speed=_consistent(found, status, proofs),
        objective=_achieved(request, choice, list(parts.values())),
        scenarios=parts if len(parts) > 1 else {},
        warnings=(*warnings, *found.warnings),
    )


def _in_scenario(found: Found, index: int) -> Tuning:
    request, choice = found.request, found.choice
    searched = choice.problem.real.cases[index]
    case = _at_own_speed(request, request.cases[index]) if request.is_overloaded else searched
    latencies = bottleneck = growth = outlook = None
    warnings, proofs, throttling, growing, by_window = [], (), {}, None, None
    if case.is_overloaded:
        assert isinstance(case.workload, Workload)
        if is_overloaded(case.workload, whole := undivided(case.policy)):
            proofs = tuple(filter(None, [overload_proof(case.workload, whole, case.slas)]))
        today = request.cases_today[index].policy
        growth = backlog_growth(case.workload, today, case.own(request.today))
    else:
        known = Problem((case,), request.max_ratio) if request.is_overloaded else choice.problem
        fresh = _on_fresh_numbers(case, known, choice.weights)
        by_window = hours_at(fresh, choice.weights)
        outlook, doubts = outlook_of(fresh, choice.weights, request.aim)
        latencies = fresh.latencies(choice.weights)
        growing, about_growth = shielded_growth(fresh, choice.weights)
        warnings = [*model_warnings(latencies), *doubts, *about_growth]
        warnings += run_queue_warnings(case.policy, case.slas.ratios(latencies))
        throttling = throttling_in(case, choice.weights, request.aim)
        proofs, bottleneck = _why_missed(request, case, latencies)
    if request.may_have_any_policy:  # a proof is about one
        proofs, bottleneck = (), None
    is_met = latencies is not None and all(case.slas.outcomes(latencies))
    if request.confidence and case.slas.rows and isinstance(case.workload, Trace):
        is_met = is_met and outlook is not None and outlook.reaches_aim
    base, own = request.cases[0], case.traffic.names
    names, chosen = base.traffic.names, choice.weights
    if base.policy.pools and base.policy.ignores_weights:
        chosen = order_as_weights(base.policy, names)
    settings = dict(zip(names, choice.settled.settings, strict=False))
    if growing:
        growth = backlog_growth(cast(Workload, case.workload), case.policy, case.own(request.today))
    weights, baseline = by_name(names, chosen), by_name(names, request.today)
    return Tuning(
        workload=case.workload,
        policy=case.policy,
        speed=request.cases[index].speed,
        slas=case.slas,
        weights={name: weights[name] for name in own},
        knob=request.knob.name if request.knob else None,
        settings={name: settings[name] for name in own if settings},
        model=(searched if case.is_overloaded else case).model.name,
        latencies=latencies,
        warnings=tuple(warnings),
        status="infeasible" if proofs else "met" if is_met else "not_found",
        max_ratio=request.max_ratio,
        baseline={name: baseline[name] for name in own},
        before=_before(found, index, case, latencies),
        proofs=proofs,
        bottleneck=bottleneck,
        least_speed=found.needed,
        objective=Achieved(request.objective.name, None, None),
        search=choice.settled.search,
        question=request,
        growth=growth,
        point=choice.settled.point,
        outlook=outlook,
        confidence=request.confidence,
        _knob=request.knob,
        group_settings=choice.settled.group_settings,
        throttling=throttling,
        growing=growing,
        by_window=by_window,
    )


def _at_own_speed(request: Request, case: Case) -> Case:
    """The case with a model chosen for it, unless it is overloaded."""
    if case.is_overloaded:
        return case
    return Evaluator.of(replace(request, cases=(case,))).problem().base


def _before(found: Found, index: int, case: Case, after: Latencies | None) -> Latencies | None:
    """The latencies under today's policy and weights; `None` if those overload."""
    request, chosen = found.request, case.own(found.choice.weights)
    is_same = case.policy.ignores_weights or np.allclose(chosen, case.own(request.today))
    if request.cases_today[index].policy != case.policy:
        case = _at_own_speed(request, request.cases_today[index])
        if case.is_overloaded:
            return None
    elif after is None or is_same:
        return after
    case.forecast(request.today)  # first, since one replay then serves both
    if case.is_replay and None in case.slas.outcomes(case.latencies(request.today)):
        # A search takes too few draws for a close call.
        case = replace(case, model=cast(Sampled, case.model).fresh())
    return case.latencies(request.today)


def _on_fresh_numbers(case: Case, searched: Problem, weights: Floats) -> Case:
    """The case to report from. A sample that chose the weights flatters them, so draw another.

    Its length is set beforehand from how close the call is: drawing until one passes would let
    noise through.
    """
    if not (isinstance(case.model, Sampled) and searched.is_sampled(weights)):
        return case
    ratios = searched.plain_ratios(weights)
    noise = np.minimum(searched.ratio_bounds(weights)[:, 1], ENDLESS) - ratios
    length = 1.0
    if (ratios - noise <= 1).all():
        closeness = noise / np.maximum(np.abs(1 - ratios), ROUNDING)
        length = min(3 * float(closeness.max(initial=0)), math.sqrt(_LONGEST_CHECK)) ** 2
    fresh = case.model.fresh(max(length, 1.0))
    return replace(case, model=fresh, activity="Checking the weights on fresh random numbers")


def _why_missed(
    request: Request, case: Case, latencies: Latencies
) -> tuple[tuple[Proof, ...], Bottleneck | None]:
    """Proofs that no weights would do; or short of one, a class that seems to miss at its best."""
    if not (case.traits.plain_queue and has_true_sizes(case.workload)):
        return (), None
    workload, policy, slas = case.workload, undivided(case.policy), case.slas
    outcomes, is_trusted = slas.outcomes(latencies), latencies.exact or bool(latencies.intervals)
    suspects = [
        row
        for row, met in zip(slas.rows, outcomes, strict=True)
        if not (met and is_trusted) and not is_met_in_the_log(workload, case.speed, policy, row)
    ]
    proofs = latency_proofs(
        workload.only(case.shielded) if case.shielded else workload, case.policy, slas, suspects
    )
    is_explained = any(each.kind != "alone" for each in proofs)
    if False not in outcomes or is_explained or (proofs and not policy.runs_to_completion):
        return proofs, None
    worst = slas.rows[slas.ratios(latencies).argmax()]
    is_of_loop = worst.name in (each.name for each in workload.loops)
    if is_of_loop or worst not in suspects or rows_ruled_by_losses(workload, slas).any():
        return proofs, None
    most_pools = request.layouts.most_pools if request.layouts else 1
    found = find_bottleneck(
        workload, policy, worst, request.simulation, most_pools == 1 and not case.shielded
    )
    if found:
        found = replace(found, best=min(found.best, latencies[worst.name][worst.metric]))
    return proofs, found if found and (found.blocked or not proofs) else None


def _achieved(request: Request, choice: Choice, parts: Sequence[Tuning]) -> Achieved:
    goal, name = choice.goal(request.objective), request.objective.name

    def value(latencies: list[Latencies | None]) -> float | None:
        known = [each for each in latencies if each]
        return goal.objective.value(goal.problem, known) if len(known) == len(parts) else None

    if (after := value([part.latencies for part in parts])) is None:
        return Achieved(name, None, None)
    policy = request.cases[0].policy
    is_bounded = policy.is_plain and policy._is_classic and not request.settled
    bounds = lower_bounds(goal) if is_bounded else ()
    found = Achieved(name, after, value([part.before for part in parts]), *bounds)
    if request.objective.is_about_targets or all(part.slas_met is not False for part in parts):
        return found
    # The search then worked with looser targets, so that bound is not for the user's.
    return replace(found, bound_with_slas=None)


def _consistent(found: Found, status: Status, proofs: tuple[Proof, ...]) -> SpeedNeeded:
    """The verdict at this speed is better evidence than the speed search's estimate."""
    needed, speed = found.needed, found.request.speed
    is_unknown = any(says_nothing_of_capacity(case) for case in found.request.cases)
    if is_unknown or any(math.isinf(proof.factor) for proof in proofs):
        return replace(needed, value=math.inf, interval=None)
    if status == "not_found":
        return needed
    limit = min if status == "met" else max
    interval = needed.interval and (
        limit(needed.interval[0], speed),
        limit(needed.interval[1], speed),
    )
    return replace(needed, value=float(limit(needed.value, speed)), interval=interval)
