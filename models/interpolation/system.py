"""What the formulas share: the checked question, and its heavy-traffic limit."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import NotCoveredError, require_between
from ..formulas.exact.mean_equations import variance_refusal
from ..policies.load import stationary_weights
from ..policies.policy import Policy, as_policy
from ..support.arrays import Floats
from ..workloads.classes import Workload
from ..workloads.names import PerClass, per_class


def policy_refusal(policy: Policy) -> str | None:
    if policy.name in ("dps", "dros") and policy.servers == 1:
        return None
    return "it covers dps and dros on one server only"


def checked_z(workload: Workload, z: PerClass) -> Floats:
    """The argument of a generating function: one number from 0 to 1 for each class."""
    values = per_class("z", workload.names, z)
    return np.array([require_between("z", each, 0, 1) for each in values])


@dataclass(frozen=True, eq=False)
class System:
    """A workload and its weights, which are scaled so that the smallest is 1."""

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

    @property
    def heavy_jobs(self) -> Floats:
        """The limit of (1 - load) times each class's mean number of jobs."""
        arriving = self.workload.loads if self.shares else self.workload.rates
        return arriving * self.heavy_waits / self.load
