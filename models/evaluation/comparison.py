"""Every model that covers a question, each against the best answer that there is."""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import NotCoveredError
from ..policies.load import require_stable
from ..policies.policy import Policy, as_policy
from ..simulation import Simulation
from ..support.arrays import Floats
from ..support.frozen import Frozen
from ..support.shown import Shown
from ..workloads.classes import Workload, require_workload
from ..workloads.names import PerClass, weight_vector
from ..workloads.trace import Trace
from .asking import ask, measures_refusal
from .latencies import SCHEMA, Latencies, json_number
from .measures import measures_of, percentiles_in
from .protocol import Model
from .registry import choose_model, get_model, model_names

_WORTH_REPEATING = 5.0  # seconds; in a longer run, imports and compiling no longer matter much

log = logging.getLogger("queuetune")


@dataclass(frozen=True, eq=False, repr=False)
class ModelComparison(Frozen, Shown):
    """What `compare_models` returns. `to_frame()` has a row for each model and class.

    Attributes
    ----------
    policy
        The policy that every model was asked about.
    answers
        Each model's `Latencies`, by the model's name.
    seconds
        The time that each model took. A short run is repeated, to leave out start-up costs.
    references
        For each measure, the model that errors are taken against: exact if any is, else sampled.
    refusals
        Why a model gave no answer, or means only.
    warnings
        Reasons to doubt the figures, as sentences.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> from queuetune.models import compare_models
    >>> found = compare_models(work, "dps", {"A": 4, "B": 1}, jobs=10_000)
    >>> found.references
    {'mean': 'exact'}
    """

    policy: Policy
    answers: Mapping[str, Latencies]
    seconds: Mapping[str, float]
    references: Mapping[str, str]
    refusals: Mapping[str, str]
    warnings: tuple[str, ...]

    def errors(self, model: str) -> dict[str, Floats]:
        """How far one model is from the reference.

        Parameters
        ----------
        model : str
            A key of `answers`.

        Returns
        -------
        dict of str to ndarray of shape (classes,)
            For each measure, the relative error of each class: 0.02 means 2% too high.
        """
        errors = {}
        for metric, values in self.answers[model].values.items():
            truth = self.answers[self.references[metric]].values[metric]
            with np.errstate(all="ignore"):
                errors[metric] = np.where(values == truth, 0.0, values / truth - 1)
        return errors

    def to_dict(self) -> dict[str, Any]:
        """What `queuetune compare --models --json` prints.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
        models = {}
        for name, answer in self.answers.items():
            classes, errors = answer.to_dict(), self.errors(name)
            for metric, row in errors.items():
                for figures, error in zip(classes.values(), row, strict=True):
                    figures[f"{metric}_error"] = json_number(error)
            models[name] = {
                "exact": bool(answer.exact),
                "seconds": self.seconds[name],
                "worst_error": json_number(worst_error(errors)),
                "classes": classes,
            }
        return {
            "schema": SCHEMA,
            "policy": self.policy.name,
            "references": dict(self.references),
            "models": models,
            "refusals": dict(self.refusals),
            "warnings": list(self.warnings),
        }

    def _headline(self) -> dict[str, Any]:
        return {"worst_errors": {name: worst_error(self.errors(name)) for name in self.answers}}


def worst_error(errors: Mapping[str, Floats]) -> float:
    """Over the classes and measures of `ModelComparison.errors`."""
    return float(np.abs(list(errors.values())).max())


def compare_models(
    workload: Workload | Trace,
    policy: Policy | str = "dps",
    weights: PerClass | None = None,
    percentiles: Sequence[float] = (),
    *,
    models: Sequence[Model | str] = (),
    jobs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    measures: Sequence[str] = (),
) -> ModelComparison:
    """Put one question to every model that can answer it, and measure their errors and run times.

    Parameters
    ----------
    workload : Workload or Trace
        The jobs.
    policy : Policy or str
        How the servers are shared. A name, such as "dps", means one server.
    weights : dict or array of shape (classes,), optional
        Each class's weight. By default they are equal.
    percentiles : sequence of float
        Percentiles of the response time to compare beside the mean, such as `[99]`.
    models : sequence of Model or str
        Models to ask besides the installed ones. A Markov chain that would be slow is asked only
        if it is named here.
    jobs : int, optional
        How many jobs to simulate. By default the number follows from the load and percentiles.
    seed : int
        Of the simulation's random numbers.
    workers : int, optional
        Threads for the simulation; by default one for each core. The figures do not depend on it.
    measures : sequence of str
        Further measures by name, such as "wait_p95".

    Returns
    -------
    ModelComparison
        Each model's answer, and why any model gave none.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> from queuetune.models import compare_models
    >>> found = compare_models(work, "dps", {"A": 4, "B": 1}, jobs=10_000)
    >>> found.errors("interpolation")["mean"].round(3)
    array([-0.047,  0.009])
    """
    require_workload(workload)
    policy, wanted = as_policy(policy), measures_of(percentiles, measures)
    means = tuple(each for each in wanted if each.follows_from_mean)
    weights, simulation = weight_vector(workload.names, weights), Simulation(jobs, seed, workers)
    require_stable(workload, policy)
    named = [choose_model(each, workload, policy, (), simulation) for each in models]
    candidates = {name: get_model(name, simulation) for name in model_names()}
    candidates |= {model.name: model for model in named}
    answers, seconds, refusals = {}, {}, {}
    for name, model in candidates.items():
        log.info(f"Asking the model {name}")
        for asked in dict.fromkeys([wanted, means]):
            reason = measures_refusal(model, workload, policy, asked)
            quick = getattr(model, "is_quick", None) if model not in named else None
            if not reason and quick and not quick(workload, policy, percentiles_in(asked, None)):
                reason = f"it would be slow here; ask for it by name (--model {name})"
            try:
                if not reason:
                    answers[name], seconds[name] = _timed(model, workload, policy, weights, asked)
                    break
            except NotCoveredError as error:
                reason = str(error).rstrip(".")
            refusals[name] = reason
    if not answers:
        raise NotCoveredError(f"No model can answer. For simulation, {refusals[simulation.name]}.")
    by_trust = sorted(answers.items(), key=lambda each: (not each[1].exact, not each[1].intervals))
    references = {}
    for name, answer in by_trust:
        references |= {metric: name for metric in answer.values if metric not in references}
    warnings = tuple(warning for answer in answers.values() for warning in answer.warnings)
    return ModelComparison(policy, answers, seconds, references, refusals, warnings)


def _timed(model: Model, *question: Any) -> tuple[Latencies, float]:
    def once() -> tuple[Latencies, float]:
        start = time.perf_counter()
        return ask(model, *question), time.perf_counter() - start

    first = once()
    return once() if first[1] < _WORTH_REPEATING else first
