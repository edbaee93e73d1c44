"""The main job: choose weights, check them, and say what is known."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..models import Latencies, Model, Policy, Sampled, Simulation, Trace, Workload, backlog_growth
from ..models.errors import require_between
from ..models.policy import is_overloaded
from ..models.registry import is_built_in, simulating_on_failure
from ..models.support.arrays import Floats
from ..models.workloads.classes import PerClass, weight_vector
from .assessment import by_name, merged_warnings, model_warnings, resolve_policy
from .evidence.bottleneck import find_bottleneck
from .evidence.holdout import check_log
from .evidence.proofs import Proof, latency_proofs, overload_proof
from .knobs.knob import Knob, get_knob
from .problem.evaluator import Case
from .problem.objectives import Custom, choose_objective
from .problem.request import Choice, Question
from .problem.scenarios import Condition, Scenarios, conditions
from .problem.slas import ROUNDING, Targets
from .region.bounds import Achieved, lower_bounds
from .results import Status, Tuning
from .search.least_speed import SpeedNeeded
from .search.protocol import Search, checked_search

MAX_RATIO = 1e9
MAX_MARGIN = 0.99
_LONGEST_CHECK = 16

log = logging.getLogger("queuetune")


def tune(
    workload: Workload | Trace,
    slas: Targets | None = None,
    *,
    policy: Policy | str | None = None,
    speed: float = 1.0,
    max_ratio: float = 1000,
    knob: Knob | str | None = None,
    objective: str | Custom | None = None,
    percentiles: Sequence[float] = (),
    costs: PerClass | None = None,
    margin: float = 0.05,
    baseline: PerClass | None = None,
    scenarios: Scenarios | None = None,
    holdout: bool = True,
    search: Search | str = "auto",
    model: Model | str = "auto",
    jobs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Tuning:
    """Find the best weights that meet the SLAs.

    Parameters
    ----------
    slas
        Seconds, by class and measure: ``{"checkout": {"mean": 0.025, "p99": 0.2}}``.
    policy
        By default the knob's own, or ``dps``.
    speed
        Of each server; sizes are stated at speed 1.
    max_ratio
        The largest weight over the smallest.
    knob
        Answer in its legal values: for headroom, the plainest that keep the margin.
    objective
        "cost", "headroom", "gentle", or a function of `Latencies` to minimise. By default "cost"
        if there are `costs`, "headroom" if every class has an SLA, and otherwise "gentle".
    percentiles
        Those that such a function needs, beyond the SLAs' own.
    costs
        Per job and second in the system; 0 for a class that is left out.
    margin
        The share of every SLA to keep in reserve.
    baseline
        The weights in force today; equal by default. Within `max_ratio`, the answer is no worse.
    scenarios
        Other conditions in which the same weights must meet the SLAs.
    holdout
        For a log, also tune on each half and judge on the other.
    search
        "auto", "gradient", "optuna", or a `Search`.
    model, jobs, seed, workers
        As in `queuetune.models.evaluate`.

    >>> from queuetune.models import Exponential, JobClass, Workload
    >>> size = Exponential(mean=1.0)
    >>> workload = Workload([JobClass("A", 0.3, size), JobClass("B", 0.4, size)])
    >>> tune(workload, {"A": {"mean": 2.4}, "B": {"mean": 4.1}}, knob="nice").settings
    {'A': 0, 'B': 5}
    >>> tune(workload, {"A": {"mean": 2.0}, "B": {"mean": 4.0}}).conflict
    ('A', 'B')
    """
    knob = None if knob is None else get_knob(knob)
    policy = resolve_policy(policy, knob)
    cases = conditions(workload, slas or {}, policy, speed, costs, scenarios, percentiles)
    promised = np.zeros(len(workload.names), dtype=bool)
    for each in cases:
        promised[each.members[each.slas.classes]] = True
    max_ratio = require_between("max_ratio", max_ratio, 1, MAX_RATIO)
    question = Question(
        conditions=cases,
        objective=choose_objective(objective, [each.costs for each in cases], promised),
        max_ratio=min(max_ratio, knob.ladders[-1].reach) if knob else max_ratio,
        knob=knob,
        margin=require_between("margin", margin, 0, MAX_MARGIN),
        today=weight_vector(workload.names, baseline),
        search=checked_search(search),
        model=model,
        simulation=Simulation(jobs, seed, workers),
    )
    result = simulating_on_failure(lambda each: _tuned(replace(question, model=each)), model)
    if holdout and isinstance(workload, Trace) and cases[0].slas.rows:
        check = check_log(result.question, np.array(list(result.weights.values())))
        warnings = check.warnings() if result.status == "met" else []
        result = replace(result, log_check=check, warnings=(*result.warnings, *warnings))
    return result


def _tuned(asked: Question) -> Tuning:
    overloaded = asked.overload_speed >= asked.speed * (1 - 1e-12)
    first_speed = 1.5 * asked.overload_speed if overloaded else asked.speed
    question = asked.pinned(first_speed)
    problem = question.problem(first_speed)
    roomiest, search = question.roomiest(problem)
    needed, warnings = question.speed_needed(first_speed, problem, roomiest)
    if overloaded and math.isfinite(needed.value) and problem.owners.size:
        # Nothing works at this speed, so give the weights for the speed that does.
        problem, roomiest = question.problem(needed.value, for_speed=True), needed.weights
    choice = question.choose(problem, roomiest / roomiest.min(), search)
    parts = [
        _in_scenario(asked, condition, case, choice, needed, case_is_real=not overloaded)
        for condition, case in zip(asked.conditions, problem.cases, strict=True)
    ]
    statuses = {part.status for part in parts}
    status: Status = next(each for each in ("infeasible", "not_found", "met") if each in statuses)
    proofs = tuple(proof for part in parts for proof in part.proofs)
    named = {each.name: part for each, part in zip(asked.conditions, parts, strict=True)}
    result = replace(
        parts[0],
        status=status,
        proofs=proofs,
        least_speed=_consistent(needed, asked.speed, status, proofs),
        objective=_achieved(choice, parts),
        scenarios=named if len(parts) > 1 else {},
    )
    warnings = [*merged_warnings({name: part.warnings for name, part in named.items()}), *warnings]
    return replace(result, warnings=(*warnings, *_advice(result, choice)))


def _in_scenario(
    question: Question,
    condition: Condition,
    case: Case,
    choice: Choice,
    needed: SpeedNeeded,
    case_is_real: bool,
) -> Tuning:
    """The verdict in one scenario. If any is overloaded, `case` is at another speed."""
    policy, slas, served = condition.policy, condition.slas, case.workload
    weights, today = choice.weights, question.today
    latencies = before = bottleneck = growth = None
    status: Status = "not_found"
    if not case_is_real:
        served = condition.workload.at_speed(condition.speed)
    if isinstance(served, Workload) and is_overloaded(served, policy):
        proofs = tuple(filter(None, [overload_proof(served, policy, slas)]))
        growth = backlog_growth(served, policy, case.own(today))
    else:
        if not case_is_real:
            alone = replace(question, conditions=(condition,))
            case = alone.pinned(condition.speed).problem(condition.speed).base
        latencies = _confirmed(case, weights)
        same = policy.rule.weights == "ignored" or np.allclose(case.own(weights), case.own(today))
        before = latencies if same else case.latencies(today)
        outcomes = slas.outcomes(latencies)
        trusted = latencies.exact or bool(latencies.intervals)
        rows = zip(slas.rows, outcomes, strict=True)
        suspects, plain = [r for r, met in rows if not (met and trusted)], is_built_in(case.model)
        proofs = latency_proofs(served, policy, slas, suspects) if plain else ()
        if all(outcomes):
            status = "met"
        elif False in outcomes and plain and all(each.kind == "alone" for each in proofs):
            worst_row = slas.rows[slas.ratios(latencies).argmax()]
            if not proofs or policy.runs_to_completion:
                found = find_bottleneck(served, policy, worst_row, question.simulation)
                bottleneck = found if found and (found.blocked or not proofs) else None
    names = question.conditions[0].workload.names
    settings = dict(zip(names, choice.settings, strict=False))
    every_weight, baseline = by_name(names, weights), by_name(names, today)
    return Tuning(
        workload=served,
        policy=policy,
        speed=condition.speed,
        slas=slas,
        weights={name: every_weight[name] for name in served.names},
        knob=question.knob.name if question.knob else None,
        settings={name: settings[name] for name in served.names if settings},
        model=case.model.name,
        latencies=latencies,
        warnings=tuple(model_warnings(latencies)) if latencies else (),
        status="infeasible" if proofs else status,
        max_ratio=question.max_ratio,
        baseline={name: baseline[name] for name in served.names},
        before=before,
        proofs=proofs,
        bottleneck=bottleneck,
        least_speed=needed,
        objective=Achieved(question.objective.name, None, None),
        search=choice.search,
        question=question,
        growth=growth,
    )


def _confirmed(case: Case, weights: Floats) -> Latencies:
    """The figures to report. A sample that chose the weights flatters them, so draw another.

    Its length is set beforehand from how close the call is: drawing until one passes would let
    noise through.
    """
    searched = case.latencies(weights)
    if not (isinstance(case.model, Sampled) and searched.intervals):
        return searched
    ratios = case.slas.ratios(searched)
    noise = case.slas.ratio_bounds(searched)[:, 1] - ratios
    length = 1.0
    if (ratios - noise <= 1).all():
        closeness = noise / np.maximum(np.abs(1 - ratios), ROUNDING)
        length = min(3 * float(closeness.max(initial=0)), math.sqrt(_LONGEST_CHECK)) ** 2
    log.info("Checking the weights on fresh random numbers")
    fresh = case.model.fresh(max(length, 1.0))
    return fresh.evaluate(case.workload, case.policy, case.own(weights), case.slas.percentiles)


def _achieved(choice: Choice, parts: Sequence[Tuning]) -> Achieved:
    goal = choice.goal
    after = [part.latencies for part in parts if part.latencies]
    before = [part.before for part in parts if part.before]
    if len(after) < len(parts):
        return Achieved(goal.objective.name, None, None)
    now, then = (goal.objective.value(goal.problem, each) for each in (after, before))
    return Achieved(goal.objective.name, now, then, *lower_bounds(goal))


def _consistent(
    needed: SpeedNeeded, speed: float, status: Status, proofs: tuple[Proof, ...]
) -> SpeedNeeded:
    """The verdict at this speed is better evidence than the speed search's estimate."""
    if any(math.isinf(proof.factor) for proof in proofs):
        return replace(needed, value=math.inf, interval=None)
    if status == "not_found":
        return needed
    limit = min if status == "met" else max
    interval = needed.interval and (
        limit(needed.interval[0], speed),
        limit(needed.interval[1], speed),
    )
    return replace(needed, value=float(limit(needed.value, speed)), interval=interval)


def _advice(result: Tuning, choice: Choice) -> list[str]:
    advice, question, problem = [], result.question, choice.goal.problem
    objective, margin = question.objective, question.margin
    wants_margin = result.knob or objective.name != "headroom"
    if (
        wants_margin
        and result.status == "met"
        and problem.worst(choice.weights) > 1 - margin + 1e-6
    ):
        advice.append(
            f"The SLAs are met with {1 - result.worst_ratio:.1%} in reserve, less than the margin "
            f"of {margin:.1%}; no {'settings' if result.knob else 'weights'} were found with more."
        )
    if not problem.owners.size and objective.name == "gentle":
        advice.append("No class has an SLA, so the weights only even out the slowdowns.")
    cared_for = problem.worst_by_class(choice.weights) > 0
    if objective.name == "cost":
        cared_for |= objective.costs[0] > 0
    neglected = np.array(result.workload.names, dtype=object)[~cared_for]
    starves = objective.name == "cost" or (objective.name == "headroom" and not result.knob)
    if neglected.size and starves and result.policy.is_weighted:
        others = f" and {neglected.size - 1} more have" if neglected.size > 1 else " has"
        advice.append(
            f"Class {neglected[0]!r}{others} no SLA{' or cost' * (objective.name == 'cost')}, so "
            "the search gives it as little as it can. Add an SLA or lower max_ratio to protect it."
        )
    return advice
