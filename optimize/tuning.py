"""The main job: choose weights, check them, and say what is known."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from ..models import (
    InputError,
    Latencies,
    MarkovChain,
    Model,
    NotCoveredError,
    Policy,
    Sampled,
    Simulation,
    Trace,
    Workload,
    backlog_growth,
    utilisation,
)
from ..models.arrays import Floats
from ..models.errors import require_between, require_positive
from ..models.policy import is_overloaded
from ..models.registry import choose_model, simulating_on_failure
from ..models.workload import PerClass, weight_vector
from .assessment import by_name, model_warnings, resolve_policy
from .bottleneck import find_bottleneck
from .headroom import best_weights
from .knobs import Knob, get_knob
from .problem import Problem
from .proofs import Proof, latency_proofs, overload_proof
from .results import Status, Tuning
from .settings import best_settings, closest_legal_weights
from .slas import ROUNDING, Slas, Targets
from .speed import SpeedNeeded, least_speed

MAX_RATIO = 1e9
MAX_MARGIN = 0.99
_LONGEST_CHECK = 16

log = logging.getLogger("queuetune")


def tune(
    workload: Workload | Trace,
    slas: Targets,
    *,
    policy: Policy | str | None = None,
    speed: float = 1.0,
    max_ratio: float = 1000,
    knob: Knob | str | None = None,
    margin: float = 0.05,
    baseline: PerClass | None = None,
    model: Model | str = "auto",
    jobs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Tuning:
    """Find the weights that leave the most headroom under the SLAs.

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
    knob, margin
        With a knob, the answer is the plainest of its legal values that keep the share `margin`
        of every SLA in reserve.
    baseline
        The weights in force today; equal by default.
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
    names, speed = workload.names, require_positive("speed", speed)
    knob = None if knob is None else get_knob(knob)
    policy, table = resolve_policy(policy, knob), Slas(names, slas)
    if not table.rows:
        raise InputError("No class has an SLA, so there is nothing to tune; give one a target.")
    max_ratio = require_between("max_ratio", max_ratio, 1, MAX_RATIO)
    margin = require_between("margin", margin, 0, MAX_MARGIN)
    today = weight_vector(names, baseline)
    if knob is not None:
        max_ratio = min(max_ratio, knob.ladders[-1].reach)
    simulation = Simulation(jobs, seed, workers)

    def ask(chosen: Model | str) -> Tuning:
        system = _System(workload, policy, table, max_ratio, knob, chosen, simulation)
        return _tuned(system, speed, margin, today)

    return simulating_on_failure(ask, model)


def _tuned(system: "_System", speed: float, margin: float, today: Floats) -> Tuning:
    policy, table, knob = system.policy, system.slas, system.knob
    names, served = system.workload.names, system.workload.at_speed(speed)
    overloaded = isinstance(served, Workload) and is_overloaded(served, policy)
    first_speed = 1.5 * system.overload_speed if overloaded else float(speed)
    system = system.pinned(first_speed)
    problem = system.problem(first_speed)
    ideal = best_weights(problem, [today])
    needed, warnings = system.speed_needed((first_speed, problem, ideal))
    if overloaded and math.isfinite(needed.value):
        # Nothing works at this speed, so give the weights for the speed that does.
        problem, ideal = system.problem(needed.value, for_speed=True), needed.weights
    settings = best_settings(problem, knob, ideal / ideal.min(), margin) if knob else ()
    weights = knob.weights(settings) if knob else ideal

    latencies = before = bottleneck = growth = None
    status: Status = "not_found"
    if overloaded:
        assert isinstance(served, Workload)
        proofs = tuple(filter(None, [overload_proof(served, policy, table)]))
        growth = backlog_growth(served, policy, today)
    else:
        latencies = _confirmed(problem, weights / weights.min())
        unchanged = policy.rule.weights == "ignored" or np.allclose(weights / weights.min(), today)
        before = latencies if unchanged else problem.latencies(today)
        outcomes = table.outcomes(latencies)
        trusted = latencies.exact or bool(latencies.intervals)
        suspects = [
            row for row, met in zip(table.rows, outcomes, strict=True) if not (met and trusted)
        ]
        proofs = latency_proofs(served, policy, table, suspects)
        warnings = [*model_warnings(latencies), *warnings]
        if all(outcomes):
            status = "met"
        elif False in outcomes and not proofs:
            worst_row = table.rows[table.ratios(latencies).argmax()]
            bottleneck = find_bottleneck(served, policy, worst_row, system.simulation)
    if proofs:
        status = "infeasible"

    result = Tuning(
        workload=served,
        policy=policy,
        speed=float(speed),
        slas=table,
        weights=by_name(names, weights),
        knob=knob.name if knob else None,
        settings=dict(zip(names, settings, strict=False)),
        model=problem.model.name,
        latencies=latencies,
        warnings=tuple(warnings),
        status=status,
        max_ratio=system.max_ratio,
        baseline=by_name(names, today),
        before=before,
        proofs=proofs,
        bottleneck=bottleneck,
        least_speed=_consistent(needed, speed, status, proofs),
        growth=growth,
    )
    return replace(result, warnings=(*result.warnings, *_advice(result, margin)))


@dataclass(frozen=True)
class _System:
    """Everything about a question except the speed."""

    workload: Workload | Trace
    policy: Policy
    slas: Slas
    max_ratio: float
    knob: Knob | None
    model: Model | str
    simulation: Simulation

    @property
    def overload_speed(self) -> float:
        return 0.0 if isinstance(self.workload, Trace) else utilisation(self.workload, self.policy)

    def pinned(self, speed: float) -> "_System":
        question = (self.workload.at_speed(speed), self.policy, self.slas.percentiles)
        simulation = self.simulation.pinned(*question)
        model = self.model
        if model not in ("auto", simulation.name):
            model = choose_model(model, *question, simulation)
            model = model.pinned(*question) if isinstance(model, Sampled) else model
        return replace(self, model=model, simulation=simulation)

    def problem(self, speed: float, for_speed: bool = False) -> Problem:
        workload, percentiles = self.workload.at_speed(speed), self.slas.percentiles
        # A slower server can make a chain huge; "auto" keeps to it only while it is small.
        name = "auto" if for_speed and isinstance(self.model, MarkovChain) else self.model
        model = choose_model(name, workload, self.policy, percentiles, self.simulation)
        activity = f"Trying speed {speed:.4g}" if for_speed else "Searching for weights"
        return Problem(workload, self.policy, self.slas, model, self.max_ratio, activity)

    def speed_needed(self, first: tuple[float, Problem, Floats]) -> tuple[SpeedNeeded, list[str]]:
        knob = self.knob
        legal = knob and (lambda problem, ideal: closest_legal_weights(problem, knob, ideal))
        try:
            found = least_speed(
                lambda at: self.problem(at, True), self.overload_speed, first, legal
            )
        except NotCoveredError as error:
            if self.model == self.simulation.name:
                raise
            simulated = replace(self, model=self.simulation.name)
            speed, _, weights = first
            found, _ = simulated.speed_needed((speed, simulated.problem(speed, True), weights))
            return found, [f"speed_needed was simulated. At another speed: {error}"]
        return found, []


def _confirmed(problem: Problem, weights: Floats) -> Latencies:
    """The figures to report. A sample that chose the weights flatters them, so draw another.

    Its length is set beforehand from how close the call is: drawing until one passes would let
    noise through.
    """
    searched = problem.latencies(weights)
    if not (isinstance(problem.model, Sampled) and searched.intervals):
        return searched
    ratios = problem.ratios(weights)
    noise = problem.slas.ratio_bounds(searched)[:, 1] - ratios
    length = 1.0
    if (ratios - noise <= 1).all():
        closeness = noise / np.maximum(np.abs(1 - ratios), ROUNDING)
        length = min(3 * float(closeness.max()), math.sqrt(_LONGEST_CHECK)) ** 2
    log.info("Checking the weights on fresh random numbers")
    fresh = problem.model.fresh(max(length, 1.0))
    return fresh.evaluate(problem.workload, problem.policy, weights, problem.slas.percentiles)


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


def _advice(result: Tuning, margin: float) -> list[str]:
    advice = []
    if result.knob and result.status == "met" and result.worst_ratio > 1 - margin + ROUNDING:
        advice.append(
            f"The SLAs are met with {1 - result.worst_ratio:.1%} in reserve, less than the margin "
            f"of {margin:.1%}."
        )
    promised = {row.name for row in result.slas.rows}
    unpromised = [name for name in result.workload.names if name not in promised]
    if unpromised and not result.knob and result.policy.is_weighted:
        others = f" and {len(unpromised) - 1} more have" if len(unpromised) > 1 else " has"
        advice.append(
            f"Class {unpromised[0]!r}{others} no SLA, so the search gives it as little as it can. "
            "Add an SLA or lower max_ratio to protect it."
        )
    return advice
