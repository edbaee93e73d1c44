"""Jobs that wait for a random draw, from jobs that share the server.

The results are those of Avrachenkov and Bodas, "On the equivalence between multiclass processor
sharing and random order scheduling policies".
"""

from __future__ import annotations

from dataclasses import replace

from numpy.typing import ArrayLike

from ...errors import NotCoveredError
from ...policies.policy import Policy, as_policy
from ...support.arrays import Floats
from ...workloads.classes import Workload, steady_refusal
from ...workloads.names import PerClass
from ..exact.mean_equations import exponential_refusal
from ..exact.model import has_one_exponential_size
from .model import MarkovChain, QueueLengths

_SHARING_TWIN = {"dros": "dps", "wfq": "gps", "mros": "mps"}


def equivalent_waiting_tail(
    workload: Workload, policy: Policy | str, weights: PerClass | None, times: ArrayLike
) -> Floats:
    """The probability of a long wait under `dros`, `wfq` or `mros` (Theorem 1 and Corollary 1).

    These policies draw the next job at random and run it alone. Each has a twin that shares the
    server in the same proportions: `dps`, `gps` and `mps`. The theorem says that P(wait > t) is the
    load times P(response time > t) under the twin, and that is how this is computed.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates, and all with the same exponential size.
    policy : Policy or str
        Either of a pair, on one server: `dros` or `dps`, `wfq` or `gps`, `mros` or `mps`.
    weights : sequence of float, dict of str to float, or None
        Each class's weight, in the order of the classes or by name. `None` means equal weights.
    times : float or array_like of shape (times,)
        The values of t, in seconds.

    Returns
    -------
    ndarray of shape (classes, times)
        The probability that a job waits longer than t before its service starts.

    Raises
    ------
    NotCoveredError
        For other sizes, even identically distributed ones, since the result is then false. Also for
        other policies, more servers, or so many classes that the Markov chain is too large.
    OverloadError
        If the load is 1 or more.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, equivalent_waiting_tail
    >>> size = Exponential(0.5)
    >>> work = Workload([JobClass("A", 0.4, size), JobClass("B", 0.6, size)])
    >>> equivalent_waiting_tail(work, "dros", [3, 1], [0, 2]).round(3)
    array([[0.5  , 0.046],
           [0.5  , 0.082]])
    """
    twin = _sharing_twin(workload, policy, "waiting_tail")
    return workload.loads.sum() * MarkovChain().response_tail(workload, twin, weights, times)


def equivalent_waiting_jobs(
    workload: Workload, policy: Policy | str, weights: PerClass | None = None
) -> QueueLengths:
    """The joint law of the jobs that wait under `dros`, `wfq` or `mros` (Lemma 1).

    The job in service is not counted. The lemma says that P(the server is busy and these jobs wait)
    is the load times P(these jobs are present) under the sharing twin: `dps`, `gps` or `mps`. The
    state in which nobody waits also holds the idle server's probability, 1 - load.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates, and all with the same exponential size.
    policy : Policy or str
        Either of a pair, on one server: `dros` or `dps`, `wfq` or `gps`, `mros` or `mps`.
    weights : sequence of float or dict of str to float, optional
        Each class's weight, in the order of the classes or by name. By default they are equal.

    Returns
    -------
    QueueLengths
        The `states`, of shape (states, classes), their `probabilities`, and each class's `means`
        and `marginal` law.

    Raises
    ------
    NotCoveredError
        For other sizes, even identically distributed ones, since the result is then false. Also for
        other policies, more servers, or so many classes that the Markov chain is too large.
    OverloadError
        If the load is 1 or more.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, equivalent_waiting_jobs
    >>> size = Exponential(0.5)
    >>> work = Workload([JobClass("A", 0.4, size), JobClass("B", 0.6, size)])
    >>> law = equivalent_waiting_jobs(work, "dros", [3, 1])
    >>> law.states[0].tolist(), law.probabilities[0].round(3).item(), law.means.round(3).tolist()
    ([0, 0], 0.75, [0.161, 0.339])
    """
    twin = _sharing_twin(workload, policy, "queue_lengths")
    shared, load = MarkovChain().queue_lengths(workload, twin, weights), float(workload.loads.sum())
    idle = (1 - load) * ~shared.states.any(axis=1)
    probabilities = load * shared.probabilities + idle
    return replace(shared, probabilities=probabilities, mass_cut_off=load * shared.mass_cut_off)


def _sharing_twin(workload: Workload, policy: Policy | str, alternative: str) -> Policy:
    """The sharing policy of the pair, if the equivalence holds for this workload."""
    policy = as_policy(policy)
    twin = replace(policy, name=_SHARING_TWIN.get(policy.name, policy.name))
    reason = steady_refusal(workload) or exponential_refusal(workload)
    if twin.name not in _SHARING_TWIN.values():
        reason = f"it pairs dps with dros, gps with wfq and mps with mros, but not {policy.name}"
    elif policy.servers > 1:
        reason = "it needs one server"
    elif reason is None and not has_one_exponential_size(workload):
        reason = f"it needs equal mean sizes, and these are {workload.mean_sizes.tolist()}"
    if reason:
        raise NotCoveredError(
            f"The equivalence does not hold: {reason}. Use MarkovChain().{alternative} or simulate."
        )
    return twin
