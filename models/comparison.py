"""Every model that covers a question, each against the best answer that there is."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .asking import ask, measures_refusal
from .errors import NotCoveredError
from .latencies import SCHEMA, Latencies, json_number
from .load import require_stable
from .measures import measures_of, percentiles_in
from .policy import Policy, as_policy
from .protocol import Model
from .registry import choose_model, get_model, model_names
from .simulation import Simulation
from .support.arrays import Floats
from .support.frozen import Frozen
from .workloads.classes import PerClass, Trace, Workload, weight_vector

_WORTH_REPEATING = 5.0  # seconds; in a longer run, imports and compiling no longer matter much

log = logging.getLogger("queuetune")


@dataclass(frozen=True, eq=False)
class ModelComparison(Frozen):
    """Each model's answer, by name.

    Attributes
    ----------
    seconds
        Elapsed time, on a second run if the first was short.
    references
        For each measure, the model that errors are taken against: exact if any is, else sampled.
    refusals
        Why a model gave no answer, or means only.
    """

    policy: Policy
    answers: Mapping[str, Latencies]
    seconds: Mapping[str, float]
    references: Mapping[str, str]
    refusals: Mapping[str, str]
    warnings: tuple[str, ...]

    def errors(self, model: str) -> dict[str, Floats]:
        """For each measure, each class's figure over that of the reference, less 1."""
        errors = {}
        for metric, values in self.answers[model].values.items():
            truth = self.answers[self.references[metric]].values[metric]
            with np.errstate(all="ignore"):
                errors[metric] = np.where(values == truth, 0.0, values / truth - 1)
        return errors

    def to_dict(self) -> dict[str, Any]:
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
    """Ask every installed model, and any further `models`. The arguments are those of `evaluate`.

    A Markov chain too large to be quick is asked only if it is among `models`.
    """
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
