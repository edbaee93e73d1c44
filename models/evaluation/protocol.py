"""The seam between models and everything that uses them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from ..errors import NotCoveredError
from ..policies.load import require_stable
from ..policies.policy import Policy, as_policy
from ..support.arrays import Floats
from ..workloads.classes import Workload, steady_refusal
from ..workloads.names import PerClass, weight_vector
from ..workloads.trace import Trace
from .latencies import Latencies, with_throughputs
from .measures import Measure, checked_percentiles


@runtime_checkable
class Model(Protocol):
    """The shape of a model: something that turns a workload, a policy and weights into latencies.

    Any object with `name`, `exact`, `refusal` and `evaluate` can be passed as `model=`. The easiest
    way to write one is to subclass `CheckedModel`, which has an example.

    A model is asked about the following only if it sets the matching attribute to `True`:

    - `takes_varying_rates`, for `Steps` and `Sinusoid`;
    - `takes_pools`, for `Policy.pools`;
    - `takes_cpus`, for `Policy.cpus`;
    - `takes_loops`, for `ClosedLoop` classes.
    """

    @property
    def name(self) -> str:
        """What results and messages call the model."""
        ...

    @property
    def exact(self) -> bool:
        """False if the model approximates or samples."""
        ...

    def refusal(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> str | None:
        """Say why the model does not cover a question.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic: classes with arrival rates and job sizes, or recorded jobs.
        policy : Policy
            The scheduling rule and the number of servers.
        percentiles : sequence of float
            The percentiles of the response time that are wanted, each between 0 and 100.

        Returns
        -------
        str or None
            `None` if it covers the question. Otherwise a clause that can follow "cannot answer:",
            such as "it gives means only".
        """
        ...

    def evaluate(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        percentiles: Sequence[float] = (),
    ) -> Latencies:
        """Give each class's latencies, for a question that the model does not refuse.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic: classes with arrival rates and job sizes, or recorded jobs.
        policy : Policy
            The scheduling rule and the number of servers.
        weights : ndarray of shape (classes,)
            The weights, above 0, in the order of the classes.
        percentiles : sequence of float
            The percentiles of the response time that are wanted, each between 0 and 100.

        Returns
        -------
        Latencies
            The measure "mean" and one for each percentile, such as "p99", in seconds.
        """
        ...


class Traits(NamedTuple):
    """What a model's class declares about itself, so that searches and proofs can rely on it.

    Set it as the class attribute `traits`. Every trait is false by default. Traits are not
    inherited, since a subclass may describe another system.

    Attributes
    ----------
    plain_queue : bool
        The model describes the queue just as `Policy` does, with nothing added. Proofs and bounds
        then hold for it, and a load of 1 overloads it.
    smooth : bool
        Its figures vary smoothly with the weights, so a search may use gradients alone.
    closed_form : bool
        Its formulas are those of the conservation laws, and take no longer as the load nears 1.
    grows_with_load : bool
        Its run time rises steeply with the load, so questions about other speeds may be given to
        another model.
    measures_jobs : bool
        It has the methods `measure` and `measure_refusal`, as `Simulation` does, and so can give
        measures such as "wait_p95".
    own_capacity : bool
        For a `CheckedModel`: `solve` is also asked at a load of 1 or more. Use this for servers
        that gain speed with the load, as by batching.

    Examples
    --------
    >>> from queuetune.models import Exact, Simulation
    >>> Exact.traits.smooth, Simulation.traits.smooth
    (True, False)
    """

    plain_queue: bool = False
    smooth: bool = False
    closed_form: bool = False
    grows_with_load: bool = False
    measures_jobs: bool = False
    own_capacity: bool = False


def traits_of(model: object) -> Traits:
    """Those that the model's own class declares; by default none."""
    declared = vars(type(model)).get("traits")
    return declared if isinstance(declared, Traits) else Traits()


class Measuring(Protocol):
    """A model that gives more than response times, such as the percentiles of waits."""

    def measure_refusal(
        self, workload: Workload | Trace, policy: Policy, measures: Sequence[Measure]
    ) -> str | None:
        """Why it cannot give these measures, where it covers the response times."""
        ...

    def measure(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        measures: Sequence[Measure],
    ) -> Latencies:
        """The mean response times and the `measures`. Mean waits may be left out."""
        ...


@runtime_checkable
class Differentiable(Protocol):
    """A model that knows the derivatives of the means in the weights, which speeds up `tune`."""

    def mean_derivatives(
        self, workload: Workload | Trace, policy: Policy, weights: Floats
    ) -> Floats:
        """Give how each class's mean response time changes with each weight.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic: classes with arrival rates and job sizes, or recorded jobs.
        policy : Policy
            The scheduling rule and the number of servers.
        weights : ndarray of shape (classes,)
            The weights, above 0, in the order of the classes.

        Returns
        -------
        ndarray of shape (classes, classes)
            Entry (k, j) is d(mean of class k) / d(weight of class j), in seconds per unit of
            weight.

        Raises
        ------
        NotCoveredError
            If the model has no derivatives for this system.
        """
        ...


@runtime_checkable
class RateAware(Protocol):
    """A model that gives the means at many sets of rates at once, which makes games quick."""

    def means_at_rates(
        self, workload: Workload, policy: Policy, weights: Floats, rates: Floats
    ) -> tuple[Floats, Floats]:
        """Give the mean response times, and their slopes, at many sets of arrival rates.

        Parameters
        ----------
        workload : Workload
            The classes. Their sizes are used, and their rates are replaced.
        policy : Policy
            The scheduling rule and the number of servers.
        weights : ndarray of shape (classes,)
            The weights, above 0, in the order of the classes.
        rates : ndarray of shape (sets, classes)
            Jobs per second. A rate may be 0, but no set may overload the servers.

        Returns
        -------
        means : ndarray of shape (sets, classes)
            In seconds.
        slopes : ndarray of shape (sets, classes, classes)
            Entry (set, k, j) is d(mean of class k) / d(rate of class j).

        Raises
        ------
        NotCoveredError
            If the model cannot do this for the system.
        """
        ...


@runtime_checkable
class Sampled(Protocol):
    """A model that draws random numbers: the same ones at every call.

    `tune` searches on a `pinned` copy and then checks its answer on a `fresh` one, so that weights
    which only suit one sample are not reported as meeting the SLAs.
    """

    def pinned(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float]
    ) -> Model:
        """Make a copy for a search, whose sample size stays the same as the speed changes.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic: classes with arrival rates and job sizes, or recorded jobs.
        policy : Policy
            The scheduling rule and the number of servers.
        percentiles : sequence of float
            The percentiles of the response time that are wanted, each between 0 and 100.

        Returns
        -------
        Model
            A copy whose sample size was chosen for this question.
        """
        ...

    def fresh(self, length: float = 1.0) -> Model:
        """Make a copy with independent random numbers.

        Parameters
        ----------
        length : float, default 1
            The new sample may be up to this many times as long.

        Returns
        -------
        Model
            The copy.
        """
        ...


def takes_pools(model: object) -> bool:
    """Whether the model says that it reads `Policy.pools`."""
    return bool(getattr(model, "takes_pools", False))


def takes_cpus(model: object) -> bool:
    """Whether the model says that it reads `Policy.cpus`."""
    return bool(getattr(model, "takes_cpus", False))


def refusal_of(
    model: Model, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
) -> str | None:
    """The model's refusal. One that knows only steady rates would take averages in silence."""
    varies = isinstance(workload, Workload) and workload.period
    if varies and not getattr(model, "takes_varying_rates", False):
        return steady_refusal(workload)
    if workload.loops and not getattr(model, "takes_loops", False):
        return "it does not cover classes with clients"
    if policy.has_pool_rules and not takes_pools(model):
        return "it does not cover pools of workers, their order of queues, or their polling"
    if policy.has_cpu_rules and not takes_cpus(model):
        return "it does not cover CPU limits, groups, or a run queue for each core"
    return model.refusal(workload, policy, percentiles)


class CheckedModel(ABC):
    """A base class for your own model, which checks the input for you.

    A subclass sets `name` and `exact`, and writes `refusal` and `solve`. It inherits `evaluate`,
    which checks each question so that `solve` sees only those that the model covers.

    Attributes
    ----------
    name : str
        What results and messages call the model.
    exact : bool
        False if the model approximates or samples.

    Examples
    --------
    This model adds half a second of network time to the exact means.

    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> from queuetune.models import CheckedModel, Exact, Latencies, evaluate
    >>> class WithNetwork(CheckedModel):
    ...     name, exact = "with-network", False
    ...
    ...     def refusal(self, workload, policy, percentiles=()):
    ...         return "it gives means only" if percentiles else Exact().refusal(workload, policy)
    ...
    ...     def solve(self, workload, policy, weights, percentiles):
    ...         means = Exact().evaluate(workload, policy, weights).means + 0.5
    ...         return Latencies(workload.names, {"mean": means}, self.name)
    >>> evaluate(work, model=WithNetwork()).means.round(3)
    array([3.833, 3.833])
    """

    name: str
    exact: bool

    @abstractmethod
    def refusal(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> str | None:
        """Say why the model does not cover a question, or give `None` if it does. See `Model`."""
        ...

    @abstractmethod
    def solve(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        percentiles: Sequence[float],
    ) -> Latencies:
        """Work out the latencies for a question that `evaluate` has checked.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic: classes with arrival rates and job sizes, or recorded jobs.
        policy : Policy
            The scheduling rule and the number of servers.
        weights : ndarray of shape (classes,)
            The weights in the order of the classes, scaled so that the smallest is 1.
        percentiles : sequence of float
            Distinct percentiles between 0 and 100, in rising order; often none.

        Returns
        -------
        Latencies
            The measure "mean" and one for each percentile, such as "p99", in seconds.
        """
        ...

    def evaluate(
        self,
        workload: Workload | Trace,
        policy: Policy | str = "dps",
        weights: PerClass | None = None,
        percentiles: Sequence[float] = (),
    ) -> Latencies:
        """Check a question, and give each class's latencies by this model.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic: classes with arrival rates and job sizes, or recorded jobs.
        policy : Policy or str, default "dps"
            The scheduling rule. A name alone means one server; `Policy` lists the names.
        weights : dict or sequence of float, optional
            A weight above 0 for every class, by name or in the order of the classes. Only their
            ratios matter. By default they are equal.
        percentiles : sequence of float, optional
            Percentiles of the response time to give beside the mean, each between 0 and 100.

        Returns
        -------
        Latencies
            Each class's mean response time and percentiles, in seconds.

        Raises
        ------
        NotCoveredError
            If the model does not cover the question.
        OverloadError
            If work arrives at least as fast as it can be served.
        """
        policy, percentiles = as_policy(policy), checked_percentiles(percentiles)
        vector = weight_vector(workload.names, weights)
        self.require_covered(workload, policy, percentiles)
        return with_throughputs(self.solve(workload, policy, vector, percentiles), workload)

    def require_covered(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> None:
        """Raise an error unless the model can answer a question.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic: classes with arrival rates and job sizes, or recorded jobs.
        policy : Policy
            The scheduling rule and the number of servers.
        percentiles : sequence of float
            The percentiles of the response time that are wanted, each between 0 and 100.

        Raises
        ------
        NotCoveredError
            If the model does not cover the question.
        OverloadError
            If work arrives at least as fast as it can be served.
        """
        if not traits_of(self).own_capacity:
            require_stable(workload, policy)
        if reason := refusal_of(self, workload, policy, percentiles):
            raise NotCoveredError(f"Model {self.name!r} cannot answer: {reason}.")
