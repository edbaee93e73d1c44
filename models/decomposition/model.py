"""The decomposition's means in closed form, for unlimited buffers and a fixed capacity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..exact.mean_equations import exponential_refusal
from ..latencies import Latencies
from ..load import stationary_weights
from ..measures import MEAN
from ..policy import Policy
from ..protocol import CheckedModel, Traits
from ..support.arrays import Floats, non_negative_vector
from ..workloads.classes import PerClass, Trace, Workload, class_indices, per_class, steady_refusal

_TRUSTED_RATIO = 2
_TRUSTED_SIZES = 10


def means(workload: Workload, weights: PerClass | None = None) -> Floats:
    """Approximate mean response times for any number of classes. Only mean sizes matter."""
    weights = stationary_weights(workload, weights)
    loads = workload.loads
    return workload.mean_sizes * (1 + loads @ weights / (weights * (1 - loads.sum())))


def complete_by_conservation(workload: Workload, known: PerClass, name: str) -> Floats:
    """`known` means, with that of class `name` replaced by what conservation leaves (4.14).

    Sizes must be exponential. If the others are far too high, it is held at the class's mean size.
    """
    stationary_weights(workload, None, exponential_refusal)
    (k,) = class_indices(workload.names, [name])
    times = np.array(non_negative_vector("known", per_class("mean", workload.names, known)))
    loads, sizes = workload.loads, workload.mean_sizes
    times[k] = 0
    times[k] = max((loads @ sizes / (1 - loads.sum()) - loads @ times) / loads[k], sizes[k])
    return times


@dataclass(frozen=True)
class Decomposition(CheckedModel):
    """Approximate means under ``dps`` on one server.

    If `improved`, the mean of the class with the least weight comes from the conservation law.
    """

    improved: bool = False

    exact = False
    traits = Traits(plain_queue=True, smooth=True)

    @property
    def name(self) -> str:  # pyright: ignore[reportIncompatibleVariableOverride]
        return "decomposition-improved" if self.improved else "decomposition"

    def refusal(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> str | None:
        if isinstance(workload, Trace) or workload.period:
            return steady_refusal(workload)
        if policy.name != "dps" or policy.servers > 1:
            return "it covers dps on one server only"
        if len(percentiles):
            return "it has no formula for percentiles"
        return exponential_refusal(workload) if self.improved else None

    def solve(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        percentiles: Sequence[float],
    ) -> Latencies:
        assert isinstance(workload, Workload)
        times, warnings = means(workload, weights), []
        if weights.max() > _TRUSTED_RATIO:
            warnings.append(
                f"Model {self.name!r} is poor when weights differ by more than {_TRUSTED_RATIO} to "
                "1: a class's mean can be off by tens of percent, or many times over."
            )
        elif weights.max() > 1 and np.ptp(np.log(workload.mean_sizes)) > np.log(_TRUSTED_SIZES):
            warnings.append(
                f"Model {self.name!r} is poor when mean sizes differ by more than {_TRUSTED_SIZES} "
                "to 1: a class's mean can be off by tens of percent."
            )
        if self.improved:
            k = weights.size - 1 - int(weights[::-1].argmin())
            times = complete_by_conservation(workload, times, workload.names[k])
            if times[k] == workload.mean_sizes[k]:
                warnings.append(
                    f"The conservation law leaves class {workload.names[k]!r} less than its own "
                    "mean size, which is shown instead. Use the model 'exact'."
                )
            if (
                workload.loads[k] * workload.mean_sizes[k]
                < workload.loads @ workload.mean_sizes / 4
            ):
                warnings.append(
                    f"Model {self.name!r} is poor for class {workload.names[k]!r}, which holds "
                    "little of the work and takes all the others' errors."
                )
        return Latencies(workload.names, {MEAN: times}, self.name, warnings=warnings)
