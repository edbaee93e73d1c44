"""Theorem 1 of Avrachenkov and Bodas, "On the equivalence between multiclass processor sharing and
random order scheduling policies"."""

from dataclasses import replace

from numpy.typing import ArrayLike

from ..errors import NotCoveredError
from ..exact.mean_equations import exponential_refusal
from ..exact.model import has_one_exponential_size
from ..policy import Policy, as_policy
from ..support.arrays import Floats
from ..workloads.classes import PerClass, Workload
from .model import MarkovChain

_SHARING_TWIN = {"dros": "dps", "wfq": "gps", "mros": "mps"}


def equivalent_waiting_tail(
    workload: Workload, policy: Policy | str, weights: PerClass | None, times: ArrayLike
) -> Floats:
    """P(W > t) under ``dros``, ``wfq`` or ``mros``, as rho P(S > t) under its sharing twin.

    W is the wait before service, and S the response time under ``dps``, ``gps`` or ``mps``.
    `policy` may name either of a pair. The result has shape (classes, times).

    The theorem needs one server and the same exponential size for every class. It is false
    otherwise, even for identically distributed sizes, so anything else is refused.
    """
    policy = as_policy(policy)
    twin = replace(policy, name=_SHARING_TWIN.get(policy.name, policy.name))
    reason = exponential_refusal(workload)
    if twin.name not in _SHARING_TWIN.values():
        reason = f"it pairs dps with dros, gps with wfq and mps with mros, but not {policy.name}"
    elif policy.servers > 1:
        reason = "it needs one server"
    elif reason is None and not has_one_exponential_size(workload):
        reason = f"it needs equal mean sizes, and these are {workload.mean_sizes.tolist()}"
    if reason:
        raise NotCoveredError(
            f"The equivalence does not hold: {reason}. Use MarkovChain().waiting_tail or simulate."
        )
    return workload.loads.sum() * MarkovChain().response_tail(workload, twin, weights, times)
