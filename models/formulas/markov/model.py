"""The Markov chain as a model."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import NotCoveredError, require_between, require_integer
from ...evaluation.latencies import Latencies
from ...evaluation.measures import (
    MEAN,
    RESPONSE,
    WAIT,
    Measure,
    measures_of,
    percentile_key,
    percentiles_in,
)
from ...evaluation.protocol import CheckedModel, Traits
from ...policies.load import is_overloaded, utilisation
from ...policies.policy import Policy, as_policy
from ...support.arrays import Floats, Integers, non_negative_vector
from ...support.frozen import Frozen
from ...support.shown import Shown
from ...workloads.classes import Workload, steady_refusal
from ...workloads.names import PerClass, class_indices, weight_vector
from ...workloads.trace import Trace
from ..exact.mean_equations import exponential_refusal
from .chain import OUTSIDE, Chain, build_chain, stationary_law
from .tagged import TaggedJob, places_in_line
from .truncation import Truncation

_COVERED = ("dps", "gps", "gps-ps", "mps", "ps", "dros", "wfq", "mros")
_TAGGED_STATES_PER_STATE = 5
# What "auto" accepts: about the time of a default simulation.
_QUICK_STATES = 12_000
_QUICK_STATE_STEPS = 2e7

log = logging.getLogger("queuetune")


@dataclass(frozen=True, eq=False, repr=False)
class QueueLengths(Frozen, Shown):
    """The long-run joint law of the number of jobs of each class.

    Attributes
    ----------
    names : tuple of str
        The classes, in the order of the columns of `states`.
    states : ndarray of int, of shape (states, classes)
        Each row gives a number of jobs for each class.
    probabilities : ndarray of shape (states,)
        The share of the time that is spent in each state.
    mass_cut_off : float
        An estimate of the probability of the longer queues that `states` leaves out.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, MarkovChain, Workload
    >>> work = Workload([JobClass("A", 0.2, Exponential(1)), JobClass("B", 0.6, Exponential(0.5))])
    >>> MarkovChain().queue_lengths(work, "dps", [3, 1]).marginal("A")[:3].round(3)
    array([0.747, 0.19 , 0.047])
    """

    names: tuple[str, ...]
    states: Integers
    probabilities: Floats
    mass_cut_off: float

    @property
    def means(self) -> Floats:
        """The mean number of jobs of each class, of shape (classes,)."""
        return self.probabilities @ self.states

    def marginal(self, name: str) -> Floats:
        """The law of the number of jobs of one class.

        Parameters
        ----------
        name : str
            The class.

        Returns
        -------
        ndarray of shape (most jobs + 1,)
            Entry n is the probability of n jobs of this class.
        """
        (index,) = class_indices(self.names, [name])
        return np.bincount(self.states[:, index], self.probabilities).astype(float)

    def _headline(self) -> dict[str, Any]:
        means = dict(zip(self.names, self.means.tolist(), strict=True))
        return {"means": means, "states": len(self.states), "mass_cut_off": self.mass_cut_off}


@dataclass(frozen=True)
class MarkovChain(CheckedModel):
    """Queue-length laws, means and percentiles for a few classes with exponential sizes.

    This is the model named `ctmc`. It solves the Markov chain whose state is the number of jobs of
    each class, leaving out queues so long that they almost never occur. It covers `dps`, `gps`,
    `gps-ps`, `mps`, `ps`, `dros`, `wfq` and `mros`, on any number of servers. The states multiply
    with each class, and grow quickly in number as the load nears 1.

    Parameters
    ----------
    tolerance : float, default 1e-9
        The chain grows until the probability that it leaves out is estimated to be below this. It
        may be from 1e-12 to 1e-3.
    max_states : int, default 1,000,000
        A larger chain is refused before it is built.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, MarkovChain, Workload
    >>> work = Workload([JobClass("A", 0.2, Exponential(1)), JobClass("B", 0.6, Exponential(0.5))])
    >>> MarkovChain().evaluate(work, "dps", [3, 1]).means.round(3)
    array([1.684, 1.211])
    """

    tolerance: float = 1e-9
    max_states: int = 1_000_000

    name = "ctmc"
    exact = True
    traits = Traits(plain_queue=True, smooth=True, grows_with_load=True, measures_jobs=True)

    def __post_init__(self) -> None:
        require_between("tolerance", self.tolerance, 1e-12, 1e-3)
        require_integer("max_states", self.max_states)

    def refusal(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> str | None:
        """Why the chain does not cover this question; `None` if it does."""
        if isinstance(workload, Trace) or workload.period:
            return steady_refusal(workload)
        if policy.name not in _COVERED:
            return f"it has no chain for {policy.name}, only for {', '.join(_COVERED)}"
        if reason := exponential_refusal(workload):
            return reason
        if is_overloaded(workload, policy):
            return "it needs a load below 1"
        first_try = Truncation.first_try(workload, policy, self.tolerance)
        return _size_refusal(_most_states(first_try, policy), self.max_states)

    def is_quick(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> bool:
        """Whether the chain covers the question and is small, whatever the weights.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic. The chain covers only constant rates and exponential sizes.
        policy : Policy
            The scheduling policy and the number of servers.
        percentiles : sequence of float, optional
            The percentiles wanted, each between 0 and 100. They cost far more than the means.

        Returns
        -------
        bool
            True if solving it takes no longer than about one default simulation.
        """
        if isinstance(workload, Trace) or self.refusal(workload, policy, percentiles):
            return False
        widest = Truncation.widest(workload, policy, self.tolerance)
        states = _most_states(widest, policy)
        if states > _QUICK_STATES or not percentiles:
            return states <= _QUICK_STATES
        if np.isfinite(policy.windows(workload.names)).any():
            states *= widest.caps.max() / (len(workload.names) + 1)
        events_per_second = workload.rates.sum() + policy.servers / workload.mean_sizes.min()
        work_ahead = math.log(100 / (100 - max(percentiles))) / widest.decay_rate
        longest = work_ahead / (1 - utilisation(workload, policy))
        # Beyond this percentile the mass cut off is no longer small beside the tail.
        shallow = (100 - max(percentiles)) / 100 >= 1e4 * self.tolerance
        return shallow and (states + 2000) * events_per_second * longest <= _QUICK_STATE_STEPS

    def solve(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        percentiles: Sequence[float],
    ) -> Latencies:
        """The response times. Call `evaluate`, which also takes policies and weights by name.

        Parameters
        ----------
        workload : Workload
            Classes with constant arrival rates and exponential sizes.
        policy : Policy
            The scheduling policy and the number of servers.
        weights : ndarray of shape (classes,)
            Each class's weight.
        percentiles : sequence of float
            The percentiles wanted, each between 0 and 100.

        Returns
        -------
        Latencies
            Each class's mean response time and its percentiles, in seconds.
        """
        return self.measure(workload, policy, weights, measures_of(percentiles))

    def measure_refusal(
        self, workload: Workload | Trace, policy: Policy, measures: Sequence[Measure]
    ) -> str | None:
        """Why the chain cannot give these measures, where it covers the response times.

        It follows a job until it starts, which gives its wait only if it then runs alone.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic. The chain covers only constant rates and exponential sizes.
        policy : Policy
            The scheduling policy and the number of servers.
        measures : sequence of Measure
            What is wanted besides response times, such as the 99th percentile of the wait.

        Returns
        -------
        str or None
            The reason, or `None` if it can give them all.
        """
        for each in measures:
            if each.quantity is not WAIT or not policy.runs_to_completion:
                return f"it has no formula for {each.key} under {policy.name}"
        return None

    def measure(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        measures: Sequence[Measure],
    ) -> Latencies:
        """The mean response times, and percentiles of the response time or of the wait.

        Parameters
        ----------
        workload : Workload
            Classes with constant arrival rates and exponential sizes.
        policy : Policy
            The scheduling policy and the number of servers.
        weights : ndarray of shape (classes,)
            Each class's weight.
        measures : sequence of Measure
            The percentiles wanted, each with the quantity that it is of.

        Returns
        -------
        Latencies
            Each class's figures, in seconds.
        """
        solved = self._solved(workload, policy, weights)
        values = {MEAN: solved.means()}
        for quantity in (RESPONSE, WAIT):
            if percentiles := percentiles_in(measures, quantity):
                jobs = solved.tagged_jobs(until_done=quantity is RESPONSE)
                table = np.transpose([list(map(job.percentile, percentiles)) for job in jobs])
                keys = (Measure(quantity, each).key for each in percentiles)
                values.update(zip(keys, table, strict=True))
        warnings, highest = [], max(percentiles_in(measures, None), default=None)
        if highest is not None and solved.cut_off > 1e-3 * (100 - highest) / 100:
            warnings.append(
                f"The chain cuts off a probability of {solved.cut_off:.1e}, which is not small "
                f"beside the tail of {percentile_key(highest)}; that figure may be too low."
            )
        details = {"states": solved.law.size, "mass_cut_off": solved.cut_off}
        return Latencies(workload.names, values, self.name, True, {}, warnings, details)

    def queue_lengths(
        self, workload: Workload, policy: Policy | str = "dps", weights: PerClass | None = None
    ) -> QueueLengths:
        """The long-run joint law of the jobs present in each class, waiting or in service.

        Parameters
        ----------
        workload : Workload
            Classes with constant arrival rates and exponential sizes.
        policy : Policy or str, default "dps"
            The scheduling policy, or its name for one server.
        weights : sequence of float or dict of str to float, optional
            Each class's weight, in the order of the classes or by name. By default they are equal.

        Returns
        -------
        QueueLengths
            The `states`, of shape (states, classes), their `probabilities`, and each class's
            `means` and `marginal` law.
        """
        solved = self._solved(workload, as_policy(policy), weights)
        states, merged = np.unique(solved.chain.present, axis=0, return_inverse=True)
        probabilities = np.bincount(merged.ravel(), solved.law).astype(float)
        return QueueLengths(workload.names, states, probabilities, solved.cut_off)

    def response_tail(
        self, workload: Workload, policy: Policy | str, weights: PerClass | None, times: ArrayLike
    ) -> Floats:
        """The probability that a job's response time is above each of the given times.

        Parameters
        ----------
        workload : Workload
            Classes with constant arrival rates and exponential sizes.
        policy : Policy or str
            The scheduling policy, or its name for one server.
        weights : sequence of float, dict of str to float, or None
            Each class's weight, in the order of the classes or by name. `None` means equal weights.
        times : float or array_like of shape (times,)
            In seconds.

        Returns
        -------
        ndarray of shape (classes, times)
            P(response time > t).
        """
        points = non_negative_vector("times", np.atleast_1d(times))
        return self._solved(workload, as_policy(policy), weights).tails(points, until_done=True)

    def waiting_tail(
        self, workload: Workload, policy: Policy | str, weights: PerClass | None, times: ArrayLike
    ) -> Floats:
        """The probability that a job waits longer than each of the given times before it starts.

        Parameters
        ----------
        workload : Workload
            Classes with constant arrival rates and exponential sizes.
        policy : Policy or str
            `dros`, `wfq` or `mros`, which run each job alone once it has started.
        weights : sequence of float, dict of str to float, or None
            Each class's weight, in the order of the classes or by name. `None` means equal weights.
        times : float or array_like of shape (times,)
            In seconds.

        Returns
        -------
        ndarray of shape (classes, times)
            P(wait > t).
        """
        policy = as_policy(policy)
        if not policy.runs_to_completion:
            raise NotCoveredError(f"Jobs share the server under {policy.name}; use response_tail.")
        points = non_negative_vector("times", np.atleast_1d(times))
        return self._solved(workload, policy, weights).tails(points, until_done=False)

    def _solved(
        self, workload: Workload | Trace, policy: Policy, weights: PerClass | None
    ) -> _Solved:
        """Checks the question, and widens the chain until it cuts off little enough."""
        self.require_covered(workload, policy)
        assert isinstance(workload, Workload)
        weights = weight_vector(workload.names, weights)
        truncation = Truncation.first_try(workload, policy, self.tolerance)
        while True:
            states = _most_states(truncation, policy)
            _require_size(states, self.max_states)
            if states > _QUICK_STATES:
                log.info(f"Solving a Markov chain of up to {states:,.0f} states")
            chain = build_chain(workload, policy, weights, truncation)
            law = stationary_law(chain)
            beyond_caps, beyond_work = truncation.mass_cut_off(chain.present, law)
            if (cut_off := float(beyond_caps.sum() + beyond_work)) <= self.tolerance:
                return _Solved(workload, policy, chain, law, cut_off, self.max_states)
            truncation = truncation.grown(chain.present, law, self.tolerance)


class _Solved(NamedTuple):
    """A chain with its stationary `law`, and the probability that it cuts off."""

    workload: Workload
    policy: Policy
    chain: Chain
    law: Floats
    cut_off: float
    max_states: int

    def means(self) -> Floats:
        arrivals = self.chain.moves[: len(self.workload.names)]
        admitted = [self.law[move.targets != OUTSIDE].sum() for move in arrivals]
        return self.law @ self.chain.present / (self.workload.rates * admitted)

    def tagged_jobs(self, until_done: bool) -> Iterator[TaggedJob]:
        """One of each class, followed until it starts or until it is done."""
        services = self.workload.mean_sizes * (until_done and self.policy.runs_to_completion)
        for k, window in enumerate(self.policy.windows(self.workload.names)):
            states = places_in_line(self.chain, k, window).sum()
            _require_size(float(states), _TAGGED_STATES_PER_STATE * self.max_states)
            yield TaggedJob(self.chain, self.law, k, window, services[k])

    def tails(self, times: Floats, until_done: bool) -> Floats:
        return np.array([list(map(job.survival, times)) for job in self.tagged_jobs(until_done)])


def _most_states(truncation: Truncation, policy: Policy) -> float:
    if not policy.runs_to_completion:
        return truncation.most_vectors()
    crews = math.comb(policy.servers + truncation.sizes.size - 1, policy.servers)
    return truncation.most_vectors() * min(crews, 10**100)


def _size_refusal(states: float, most: int) -> str | None:
    if states <= most:
        return None
    return f"its chain would need up to {states:.2g} states, and the limit is {most:,}"


def _require_size(states: float, most: int) -> None:
    if reason := _size_refusal(states, most):
        raise NotCoveredError(f"Model 'ctmc' cannot answer: {reason}. Models that can: simulation.")
