"""The seam between models and everything that uses them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from .errors import NotCoveredError
from .latencies import Latencies, with_throughputs
from .load import require_stable
from .measures import Measure, checked_percentiles
from .policy import Policy, as_policy
from .support.arrays import Floats
from .workloads.classes import PerClass, Trace, Workload, steady_refusal, weight_vector


@runtime_checkable
class Model(Protocol):
    """Turns a workload, a policy and weights into latencies. Any object of this shape is one.

    It is asked about rates that vary with time only if it has ``takes_varying_rates = True``,
    about pools of workers only with ``takes_pools``, about `Policy.cpus` only with ``takes_cpus``,
    and about closed loops only with ``takes_loops``.
    """

    @property
    def name(self) -> str: ...

    @property
    def exact(self) -> bool:
        """False if the model approximates or samples."""
        ...

    def refusal(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> str | None:
        """Why the model does not cover this question; `None` if it does."""
        ...

    def evaluate(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        percentiles: Sequence[float] = (),
    ) -> Latencies: ...


class Traits(NamedTuple):
    """What a model's class declares about itself, as ``traits = Traits(...)``.

    They are not inherited, since a subclass may describe another system.

    Attributes
    ----------
    plain_queue
        It describes the plain queue, so proofs and bounds hold for it, and a load of 1 overloads.
    smooth
        Its figures vary smoothly with the weights, so gradients alone will do.
    closed_form
        Its formulas are those of the conservation laws, and cost no more as the load nears 1.
    grows_with_load
        Its cost rises steeply with the load, so other speeds may be given to another model.
    measures_jobs
        It has the methods of `Measuring`.
    own_capacity
        For a `CheckedModel`: `solve` is also asked at a load of 1 or more.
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
    """A model that knows how the means respond to the weights."""

    def mean_derivatives(
        self, workload: Workload | Trace, policy: Policy, weights: Floats
    ) -> Floats:
        """Entry (k, j) is d(mean of class k) / d(weight of class j); or `NotCoveredError`."""
        ...


@runtime_checkable
class RateAware(Protocol):
    """A model that gives the means at many sets of rates at once, which makes games quick."""

    def means_at_rates(
        self, workload: Workload, policy: Policy, weights: Floats, rates: Floats
    ) -> tuple[Floats, Floats]:
        """For rates of shape (sets, classes), which may be 0 but must not overload the servers.

        Returns the means, and entries (set, k, j) of d(mean k) / d(rate j); or `NotCoveredError`.
        """
        ...


@runtime_checkable
class Sampled(Protocol):
    """A model that draws random numbers: the same ones at every call."""

    def pinned(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float]
    ) -> Model:
        """A copy for a search, whose sample size stays the same as the speed changes."""
        ...

    def fresh(self, length: float = 1.0) -> Model:
        """A copy with independent random numbers, and a sample up to `length` times as long."""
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
    """A base for models: it checks each question, so that `solve` sees only covered ones."""

    name: str
    exact: bool

    @abstractmethod
    def refusal(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> str | None: ...

    @abstractmethod
    def solve(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        percentiles: Sequence[float],
    ) -> Latencies: ...

    def evaluate(
        self,
        workload: Workload | Trace,
        policy: Policy | str = "dps",
        weights: PerClass | None = None,
        percentiles: Sequence[float] = (),
    ) -> Latencies:
        """Latencies at `weights`; raises `NotCoveredError` or `OverloadError` with the reason."""
        policy, percentiles = as_policy(policy), checked_percentiles(percentiles)
        vector = weight_vector(workload.names, weights)
        self.require_covered(workload, policy, percentiles)
        return with_throughputs(self.solve(workload, policy, vector, percentiles), workload)

    def require_covered(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> None:
        if not traits_of(self).own_capacity:
            require_stable(workload, policy)
        if reason := refusal_of(self, workload, policy, percentiles):
            raise NotCoveredError(f"Model {self.name!r} cannot answer: {reason}.")
