"""A study: a system, its SLAs, and the questions that can be asked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ..models import Model, Policy, Trace, Workload
from ..optimize import Assessment, Comparison, Tuning, assess, compare, get_knob, tune
from ..optimize.slas import Targets

Result = TypeVar("Result", Assessment, Tuning, Comparison)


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
