"""The one linear system behind the means of DPS and DROS on one server.

    Y_k = c_k + sum_j rho_j (Y_k + Y_j) a_j / (a_k + a_j)

Under DPS with exponential sizes (Fayolle, Mitrani and Iasnogorodski, "Sharing a processor among
many job classes"), Y is the response time, c the mean size and a the weight over the mean size.
Under DROS (Haviv and van der Wal, "Waiting times in queues with relative priorities"), Y is the
wait, c the mean residual work in service and a the weight.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...errors import NotCoveredError
from ...policies.load import require_stable
from ...policies.policy import Policy
from ...support.arrays import Floats
from ...workloads.classes import Workload, steady_refusal
from ...workloads.sizes import is_exponential
from ...workloads.trace import Trace


def exponential_refusal(workload: Workload) -> str | None:
    if workload.is_exponential:
        return None
    other = next(each for each in workload.classes if not is_exponential(each.size))
    kind = type(other.size).__name__.lower()
    return f"it needs exponential sizes, and those of class {other.name!r} are {kind}"


def variance_refusal(workload: Workload) -> str | None:
    if np.isfinite(workload.second_moments).all():
        return None
    name = workload.names[np.argmax(workload.second_moments)]
    return f"it needs sizes of finite variance, and that of class {name!r} is infinite"


def equations_refusal(workload: Workload | Trace, policy: Policy) -> str | None:
    """Why the system does not hold, for a policy that interrupts jobs or one that does not."""
    if isinstance(workload, Trace) or workload.period or workload.loops:
        return steady_refusal(workload)
    if policy.has_cpu_rules:
        return "it does not cover CPU limits, groups or run queues"
    if policy.servers > 1:
        return f"it covers {policy.name} on one server only"
    if policy.runs_to_completion:
        return variance_refusal(workload)
    return exponential_refusal(workload)


@dataclass(frozen=True, eq=False)
class MeanEquations:
    """The coefficients of the system. Mean response times are Y + `offsets`."""

    loads: Floats
    constants: Floats
    urgency_per_weight: Floats
    offsets: Floats

    @classmethod
    def of(cls, workload: Workload | Trace, policy: Policy) -> Self:
        """DROS's system for a policy that runs jobs to completion, otherwise that of DPS."""
        if reason := equations_refusal(workload, policy):
            raise NotCoveredError(f"The conservation law does not apply: {reason}.")
        assert isinstance(workload, Workload)
        require_stable(workload, policy)
        sizes, ones = workload.mean_sizes, np.ones(len(workload.names))
        if policy.runs_to_completion:
            residual_work = workload.rates @ workload.second_moments / 2
            return cls(workload.loads, residual_work * ones, ones, sizes)
        return cls(workload.loads, sizes, 1 / sizes, 0 * ones)

    def _system(self, weights: Floats) -> tuple[Floats, Floats]:
        urgency = weights * self.urgency_per_weight
        overtaken = urgency / (urgency[:, None] + urgency)
        matrix = -overtaken * self.loads
        matrix.flat[:: urgency.size + 1] += 1 - overtaken @ self.loads
        return matrix, overtaken

    def means(self, weights: Floats) -> Floats:
        matrix, _ = self._system(weights)
        return np.linalg.solve(matrix, self.constants) + self.offsets

    def derivatives(self, weights: Floats) -> Floats:
        """Entry (k, j) is d(mean k) / d(weight j)."""
        matrix, overtaken = self._system(weights)
        inverse = np.linalg.inv(matrix)
        delays = inverse @ self.constants
        pull = self.loads * (delays[:, None] + delays) * overtaken * overtaken.T
        np.fill_diagonal(pull, 0)
        np.fill_diagonal(pull, -pull.sum(axis=1))
        return inverse @ pull / weights


def means_at_rates(
    workload: Workload, policy: Policy, weights: Floats, rates: Floats
) -> tuple[Floats, Floats]:
    """The same system for a stack of rates: the means, and their derivatives in the rates."""
    sizes, waits = workload.mean_sizes, policy.runs_to_completion
    urgency, residuals = weights if waits else weights / sizes, workload.second_moments / 2 * waits
    overtaken, loads = urgency / (urgency[:, None] + urgency), rates * sizes
    spare, runs = (1 - loads @ overtaken.T)[..., None], np.arange(len(rates))[:, None]
    # In a game most rates are 0. Those classes delay nobody, so only the others form a system.
    used = np.argsort(loads == 0, axis=1)[:, : np.count_nonzero(loads, axis=1).max(initial=0)]
    caused = (overtaken.T[used] * loads[runs, used, None]).swapaxes(1, 2) / spare
    inverses = np.linalg.inv(np.eye(used.shape[1]) - caused[runs, used])

    def solved(sides: Floats) -> Floats:
        alone = sides / spare
        return alone + caused @ (inverses @ alone[runs, used])

    constants = (rates @ residuals)[:, None] + (np.zeros_like(sizes) if waits else sizes)
    delays = solved(constants[..., None])[..., 0]
    pull = overtaken * sizes * (delays[:, :, None] + delays[:, None, :]) + residuals
    return delays + sizes * waits, solved(pull)
