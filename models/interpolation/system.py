"""What the formulas share: the checked question, and its heavy-traffic limit."""

from dataclasses import dataclass
from typing import Self

from ..errors import NotCoveredError
from ..exact.mean_equations import variance_refusal
from ..load import stationary_weights
from ..policy import Policy, as_policy
from ..support.arrays import Floats
from ..workloads.classes import PerClass, Workload


def policy_refusal(policy: Policy) -> str | None:
    if policy.name in ("dps", "dros") and policy.servers == 1:
        return None
    return "it covers dps and dros on one server only"


@dataclass(frozen=True, eq=False)
class System:
    workload: Workload
    weights: Floats
    shares: bool  # dps, and not dros

    @classmethod
    def of(cls, workload: Workload, policy: Policy | str, weights: PerClass | None) -> Self:
        policy = as_policy(policy)
        if reason := policy_refusal(policy):
            raise NotCoveredError(f"The interpolation does not apply: {reason}.")
        checked = stationary_weights(workload, weights, variance_refusal)
        return cls(workload, checked, policy.name == "dps")

    @property
    def load(self) -> float:
        return float(self.workload.loads.sum())

    @property
    def heavy_waits(self) -> Floats:
        """The limit of (1 - load) times each class's mean wait; under dps, per second of size."""
        workload, weights = self.workload, self.weights
        moments = workload.rates * workload.second_moments
        divisor = moments @ (1 / weights) if self.shares else 2 * workload.loads @ (1 / weights)
        return moments.sum() / divisor / weights
