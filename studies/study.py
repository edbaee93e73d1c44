"""A study: a system, its SLAs, and the questions that can be asked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ..models import Model, ModelComparison, Policy, Trace, Workload, compare_models
from ..optimize import Assessment, Comparison, Tuning, assess, compare, get_knob, tune
from ..optimize.assessment import by_name, weights_in_force
from ..optimize.slas import Slas, Targets
from .timeline import Timeline, timeline

Result = TypeVar("Result", Assessment, Tuning, Comparison, ModelComparison, Timeline)


@dataclass(frozen=True, eq=False)
class Study:
    """What a study file says, in seconds and per second. `dataclasses.replace` makes variants.

    `weights`, or else the knob's `settings`, are those in force today; equal if there are neither.
    The methods' arguments are those of `queuetune.models.evaluate`.
    """

    workload: Workload | Trace
    slas: Targets = field(default_factory=dict)
    policy: Policy = field(default_factory=Policy)
    speed: float = 1.0
    max_ratio: float = 1000.0
    margin: float = 0.05
    knob: str | None = None
    weights: Mapping[str, float] | None = None
    settings: Mapping[str, int] | None = None
    warnings: tuple[str, ...] = ()

    def tune(
        self,
        model: Model | str = "auto",
        jobs: int | None = None,
        seed: int = 0,
        workers: int | None = None,
    ) -> Tuning:
        """Choose weights, check them, and say what is known about the SLAs."""
        shared = self._arguments(model, jobs, seed, workers)
        return self._with_warnings(
            tune(**shared, knob=self.knob, margin=self.margin, baseline=self._baseline())
        )

    def evaluate(
        self,
        model: Model | str = "auto",
        percentiles: Sequence[float] = (),
        jobs: int | None = None,
        seed: int = 0,
        workers: int | None = None,
    ) -> Assessment:
        """Latencies at today's weights: means, the SLAs' percentiles, and `percentiles`."""
        shared = self._arguments(model, jobs, seed, workers)
        today: dict[str, Any] = {"weights": self.weights, "settings": self.settings}
        return self._with_warnings(
            assess(**shared, **today, knob=self.knob, percentiles=percentiles)
        )

    def compare(
        self,
        model: Model | str = "auto",
        policies: Sequence[str] | None = None,
        jobs: int | None = None,
        seed: int = 0,
        workers: int | None = None,
    ) -> Comparison:
        """Every policy, or those named, at its best weights; these need not suit the knob."""
        shared = self._arguments(model, jobs, seed, workers)
        return self._with_warnings(compare(**shared, policies=policies, baseline=self._baseline()))

    def compare_models(
        self,
        model: Model | str = "auto",
        percentiles: Sequence[float] = (),
        jobs: int | None = None,
        seed: int = 0,
        workers: int | None = None,
    ) -> ModelComparison:
        """Every model that applies at today's weights; `model` is asked even if it is slow."""
        asked = [*Slas(self.workload.names, self.slas).percentiles, *percentiles]
        question = (self.workload.at_speed(self.speed), self.policy, self._in_force(), asked)
        models = [] if model == "auto" else [model]
        return self._with_warnings(
            compare_models(*question, models=models, jobs=jobs, seed=seed, workers=workers)
        )

    def transient(
        self,
        horizon: float | None = None,
        windows: int | None = None,
        backlog: int = 0,
        percentiles: Sequence[float] = (),
        jobs: int | None = None,
        seed: int = 0,
        workers: int | None = None,
    ) -> Timeline:
        """Latencies at today's weights in equal `windows` of time, from `backlog` jobs at time 0.

        By default there are 12 windows, and `horizon` is one cycle of the rates, or the whole log.
        """
        result = timeline(
            self.workload.at_speed(self.speed),
            self.policy,
            self._in_force(),
            Slas(self.workload.names, self.slas),
            horizon=horizon,
            windows=windows,
            backlog=backlog,
            percentiles=percentiles,
            jobs=jobs,
            seed=seed,
            workers=workers,
        )
        return self._with_warnings(result)

    def _in_force(self) -> dict[str, float]:
        names, knob = self.workload.names, get_knob(self.knob) if self.knob else None
        vector, _, _ = weights_in_force(names, self.weights, knob, self.settings, self.max_ratio)
        return by_name(names, vector)

    def _arguments(
        self, model: Model | str, jobs: int | None, seed: int, workers: int | None
    ) -> dict[str, Any]:
        return {
            "workload": self.workload,
            "slas": self.slas,
            "policy": self.policy,
            "speed": self.speed,
            "max_ratio": self.max_ratio,
            "model": model,
            "jobs": jobs,
            "seed": seed,
            "workers": workers,
        }

    def _baseline(self) -> Mapping[str, float] | None:
        if self.settings is None or self.knob is None:
            return self.weights
        weights = get_knob(self.knob).weights(list(self.settings.values()))
        return dict(zip(self.settings, weights.tolist(), strict=True))

    def _with_warnings(self, result: Result) -> Result:
        return replace(result, warnings=(*self.warnings, *result.warnings))
