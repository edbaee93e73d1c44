"""Job size distributions. A size is the seconds of work that a job needs from one server."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, require_between, require_integer, require_positive
from ..support.arrays import Floats, non_negative_vector, probability_vector
from .phase_type import MAX_PHASES

MAX_SCV = 1e9


@runtime_checkable
class Size(Protocol):
    """The shape of a distribution of job sizes. Any object with these members is one.

    A job's size, X below, is the seconds that it would take with one server to itself. The built-in
    distributions are:

    - `Exponential`, the usual first guess, and the one with the most formulas;
    - `Deterministic` and `Erlang`, for sizes that vary less than that;
    - `Hyperexponential`, `Lognormal` and `Pareto`, for sizes that vary more;
    - `Gamma`, `ErlangMixture` and `PhaseType`, for either;
    - `Empirical`, for sizes that you measured. `fit_size` fits a distribution to those.
    """

    @property
    def mean(self) -> float:
        """The mean size, E[X], in seconds."""
        ...

    @property
    def second_moment(self) -> float:
        """E[X^2], in seconds squared; infinite for the heaviest tails."""
        ...

    def survival(self, sizes: ArrayLike) -> Floats:
        """Give P(X > x): the share of jobs that are larger than x.

        Parameters
        ----------
        sizes : array_like
            The values of x, in seconds; 0 or more, in any shape.

        Returns
        -------
        ndarray
            Probabilities, in the shape of `sizes`.
        """
        ...

    def excess(self, sizes: ArrayLike) -> Floats:
        """Give E[max(X - x, 0)]: the mean work that a job has beyond its first x seconds.

        This is the integral of `survival` from x on. At x = 0 it is the mean.

        Parameters
        ----------
        sizes : array_like
            The values of x, in seconds; 0 or more, in any shape.

        Returns
        -------
        ndarray
            Seconds, in the shape of `sizes`.
        """
        ...

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw independent sizes.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.
        count : int
            How many to draw.

        Returns
        -------
        ndarray of shape (count,)
            Sizes, in seconds.
        """
        ...

    def scaled(self, factor: float) -> Self:
        """Make the same distribution with every size multiplied by a factor.

        Parameters
        ----------
        factor : float
            Above 0. A server that is twice as fast has the factor 0.5.

        Returns
        -------
        Size
            The distribution of `factor` times X. It draws the same random numbers as this one.
        """
        ...


@dataclass(frozen=True)
class _ScaledByMean:
    mean: float

    def __post_init__(self) -> None:
        require_positive("The mean size", self.mean)

    def scaled(self, factor: float) -> Self:
        """Make the same distribution with every size multiplied by `factor`. See `Size`."""
        return replace(self, mean=self.mean * factor)


@dataclass(frozen=True)
class Exponential(_ScaledByMean):
    """Exponential job sizes: many short jobs and some long ones.

    The standard deviation equals the mean, and the work that a job has left does not depend on how
    long it has run. This is the usual first guess, and the one with the most exact formulas.

    Parameters
    ----------
    mean : float
        The mean size, in seconds; above 0. It is not a rate.

    Examples
    --------
    Of jobs that take 10 ms on average, 5% take more than 30 ms.

    >>> from queuetune import Exponential
    >>> Exponential(mean=0.01).survival([0.01, 0.03]).round(3)
    array([0.368, 0.05 ])
    """

    @property
    def second_moment(self) -> float:
        """The mean of the squared size, in seconds squared."""
        return 2 * self.mean**2

    def survival(self, sizes: ArrayLike) -> Floats:
        """Give the share of jobs that are larger than each of `sizes`. See `Size`."""
        return np.exp(-np.asarray(sizes) / self.mean)

    def excess(self, sizes: ArrayLike) -> Floats:
        """Give the mean work that a job has beyond each of `sizes`, in seconds. See `Size`."""
        return self.mean * self.survival(sizes)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` independent sizes, in seconds, from the generator `rng`. See `Size`."""
        return rng.exponential(self.mean, count)


@dataclass(frozen=True)
class Deterministic(_ScaledByMean):
    """Job sizes that are all the same.

    Parameters
    ----------
    mean : float
        The size of every job, in seconds; above 0.

    Examples
    --------
    >>> from queuetune.models import Deterministic
    >>> Deterministic(2).survival([1.9, 2.0])
    array([1., 0.])
    """

    @property
    def second_moment(self) -> float:
        """The mean of the squared size, in seconds squared."""
        return self.mean**2

    def survival(self, sizes: ArrayLike) -> Floats:
        """Give the share of jobs that are larger than each of `sizes`. See `Size`."""
        return (np.asarray(sizes) < self.mean) * 1.0

    def excess(self, sizes: ArrayLike) -> Floats:
        """Give the mean work that a job has beyond each of `sizes`, in seconds. See `Size`."""
        return np.maximum(self.mean - np.asarray(sizes), 0.0)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` independent sizes, in seconds, from the generator `rng`. See `Size`."""
        return np.full(count, float(self.mean))


@dataclass(frozen=True)
class _ShapedByScv(_ScaledByMean):
    scv: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("scv", self.scv, 1 / MAX_SCV, MAX_SCV)

    @property
    def second_moment(self) -> float:
        """The mean of the squared size, in seconds squared."""
        return (1 + self.scv) * self.mean**2


@dataclass(frozen=True)
class Gamma(_ShapedByScv):
    """Gamma job sizes, given by their mean and how much they vary.

    The usual shape parameter is 1 / `scv`, and the scale is `mean` times `scv`.

    Parameters
    ----------
    mean : float
        The mean size, in seconds; above 0.
    scv : float
        The squared coefficient of variation: the variance divided by the square of the mean, from
        1e-9 to 1e9. It is 1 for exponential sizes, and larger for sizes that vary more.

    Examples
    --------
    >>> from queuetune.models import Gamma
    >>> size = Gamma(mean=2, scv=0.5)
    >>> size.second_moment - size.mean**2  # the variance
    2.0
    """

    def survival(self, sizes: ArrayLike) -> Floats:
        """Give the share of jobs that are larger than each of `sizes`. See `Size`."""
        from scipy.special import gammaincc

        return gammaincc(1 / self.scv, np.asarray(sizes) / (self.mean * self.scv))

    def excess(self, sizes: ArrayLike) -> Floats:
        """Give the mean work that a job has beyond each of `sizes`, in seconds. See `Size`."""
        from scipy.special import gammaincc

        sizes = np.asarray(sizes)
        work_share = gammaincc(1 / self.scv + 1, sizes / (self.mean * self.scv))
        return np.maximum(self.mean * work_share - sizes * self.survival(sizes), 0.0)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` independent sizes, in seconds, from the generator `rng`. See `Size`."""
        return rng.gamma(1 / self.scv, self.mean * self.scv, count)


@dataclass(frozen=True)
class Lognormal(_ShapedByScv):
    """Lognormal job sizes, given by their mean and how much they vary.

    Both arguments describe the sizes themselves, not their logarithms. The logarithm has the
    variance ln(1 + `scv`).

    Parameters
    ----------
    mean : float
        The mean size, in seconds; above 0.
    scv : float
        The squared coefficient of variation: the variance divided by the square of the mean, from
        1e-9 to 1e9. It is 1 for exponential sizes, and larger for sizes that vary more.

    Examples
    --------
    Most jobs are well under the mean of 10 ms, but one in 140 takes more than 100 ms.

    >>> from queuetune.models import Lognormal
    >>> Lognormal(mean=0.01, scv=4).survival([0.01, 0.1]).round(4)
    array([0.2629, 0.0072])
    """

    def _log_mean_and_deviation(self) -> tuple[float, float]:
        variance = math.log1p(self.scv)
        return math.log(self.mean) - variance / 2, math.sqrt(variance)

    def _beyond(self, sizes: ArrayLike, power: int) -> Floats:
        """The share of E[X^power] that comes from jobs larger than each size."""
        from scipy.special import ndtr

        centre, deviation = self._log_mean_and_deviation()
        with np.errstate(divide="ignore"):
            return ndtr((centre - np.log(sizes)) / deviation + power * deviation)

    def survival(self, sizes: ArrayLike) -> Floats:
        """Give the share of jobs that are larger than each of `sizes`. See `Size`."""
        return self._beyond(sizes, 0)

    def excess(self, sizes: ArrayLike) -> Floats:
        """Give the mean work that a job has beyond each of `sizes`, in seconds. See `Size`."""
        excess = self.mean * self._beyond(sizes, 1) - np.asarray(sizes) * self.survival(sizes)
        return np.maximum(excess, 0.0)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` independent sizes, in seconds, from the generator `rng`. See `Size`."""
        return rng.lognormal(*self._log_mean_and_deviation(), count)


@dataclass(frozen=True)
class Erlang(_ScaledByMean):
    """Erlang job sizes: each is the sum of several exponential stages of equal mean.

    The more stages, the less the sizes vary.

    Parameters
    ----------
    mean : float
        The mean size of the whole job, in seconds; above 0.
    phases : int
        The number of stages. With 1, the sizes are exponential.

    Examples
    --------
    >>> from queuetune.models import Erlang
    >>> Erlang(mean=2, phases=4).scv
    0.25
    """

    phases: int

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("phases", self.phases, most=int(MAX_SCV))

    @property
    def scv(self) -> float:
        """The variance divided by the square of the mean, which is 1 / `phases`."""
        return 1 / self.phases

    @property
    def second_moment(self) -> float:
        """The mean of the squared size, in seconds squared."""
        return Gamma(self.mean, self.scv).second_moment

    def survival(self, sizes: ArrayLike) -> Floats:
        """Give the share of jobs that are larger than each of `sizes`. See `Size`."""
        return Gamma(self.mean, self.scv).survival(sizes)

    def excess(self, sizes: ArrayLike) -> Floats:
        """Give the mean work that a job has beyond each of `sizes`, in seconds. See `Size`."""
        return Gamma(self.mean, self.scv).excess(sizes)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` independent sizes, in seconds, from the generator `rng`. See `Size`."""
        return Gamma(self.mean, self.scv).sample(rng, count)


@dataclass(frozen=True)
class Pareto(_ScaledByMean):
    """Heavy-tailed job sizes: a few jobs are enormously larger than the rest.

    This is the Lomax form, whose sizes start at 0: P(X > x) = (1 + x / scale)^-shape, with scale =
    mean (shape - 1).

    Parameters
    ----------
    mean : float
        The mean size, in seconds; above 0.
    shape : float
        Above 1; the smaller, the heavier the tail. At 2 or less the variance is infinite, so a
        simulation cannot bound a mean latency, and never confirms an SLA on one.

    Examples
    --------
    >>> from queuetune.models import Pareto
    >>> Pareto(mean=1, shape=2).survival([9, 99])
    array([1.e-02, 1.e-04])
    """

    shape: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if require_positive("shape", self.shape) <= 1:
            raise InputError(f"shape is {self.shape}; a Pareto mean exists only above 1.")

    @property
    def scale(self) -> float:
        """The scale of the Lomax form, in seconds: `mean` times (`shape` - 1)."""
        return self.mean * (self.shape - 1)

    @property
    def second_moment(self) -> float:
        """The mean of the squared size, in seconds squared; infinite if `shape` is 2 or less."""
        return 2 * self.mean * self.scale / (self.shape - 2) if self.shape > 2 else math.inf

    def survival(self, sizes: ArrayLike) -> Floats:
        """Give the share of jobs that are larger than each of `sizes`. See `Size`."""
        return np.exp(-self.shape * np.log1p(np.asarray(sizes) / self.scale))

    def excess(self, sizes: ArrayLike) -> Floats:
        """Give the mean work that a job has beyond each of `sizes`, in seconds. See `Size`."""
        return self.mean * np.exp((1 - self.shape) * np.log1p(np.asarray(sizes) / self.scale))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` independent sizes, in seconds, from the generator `rng`. See `Size`."""
        return rng.pareto(self.shape, count) * self.scale


class Hyperexponential:
    """A mixture of exponential job sizes, such as cache hits and cache misses.

    Each job takes branch i with probability `probabilities[i]`, and then has an exponential size of
    mean `means[i]`. `from_moments` makes one from a mean and a variability.

    Parameters
    ----------
    probabilities : array_like of shape (branches,)
        They must add up to 1. There may be up to 500 branches.
    means : array_like of shape (branches,)
        In seconds. A mean of 0 stands for jobs that need no work.

    Examples
    --------
    >>> from queuetune.models import Hyperexponential
    >>> round(Hyperexponential([0.9, 0.1], [0.01, 1.0]).mean, 3)
    0.109
    """

    def __init__(self, probabilities: ArrayLike, means: ArrayLike) -> None:
        self.probabilities = probability_vector("probabilities", probabilities)
        self.means = non_negative_vector("means", means)
        require_integer("The number of means", self.means.size, most=MAX_PHASES)
        if self.means.size != self.probabilities.size:
            raise InputError(
                f"There are {self.probabilities.size} probabilities and {self.means.size} means; "
                "give one mean for each probability."
            )
        require_positive("The mean size", self.mean)

    @classmethod
    def from_moments(cls, mean: float, scv: float) -> Self:
        """Make the two-branch mixture with a given mean and variability.

        Many mixtures fit. This is the one whose branches bring equal shares of the work.

        Parameters
        ----------
        mean : float
            The mean size, in seconds; above 0.
        scv : float
            The variance divided by the square of the mean; 1 or more.

        Returns
        -------
        Hyperexponential
            With the common, short branch first.

        Examples
        --------
        >>> from queuetune.models import Hyperexponential
        >>> size = Hyperexponential.from_moments(mean=1, scv=4)
        >>> round(size.mean, 6), round(size.second_moment, 6)
        (1.0, 5.0)
        """
        require_positive("The mean size", mean)
        require_between("The scv of a hyperexponential", scv, 1, MAX_SCV)
        rare = (1 - math.sqrt((scv - 1) / (scv + 1))) / 2
        return cls([1 - rare, rare], [mean / (2 * (1 - rare)), mean / (2 * rare)])

    @property
    def mean(self) -> float:
        """The mean size, in seconds."""
        return float(self.probabilities @ self.means)

    @property
    def second_moment(self) -> float:
        """The mean of the squared size, in seconds squared."""
        return float(2 * self.probabilities @ self.means**2)

    def _branch_tails(self, sizes: ArrayLike, amounts: Floats) -> Floats:
        positive = self.means > 0
        return np.exp(-np.asarray(sizes)[..., None] / self.means[positive]) @ amounts[positive]

    def survival(self, sizes: ArrayLike) -> Floats:
        """Give the share of jobs that are larger than each of `sizes`. See `Size`."""
        return self._branch_tails(sizes, self.probabilities)

    def excess(self, sizes: ArrayLike) -> Floats:
        """Give the mean work that a job has beyond each of `sizes`, in seconds. See `Size`."""
        return self._branch_tails(sizes, self.probabilities * self.means)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` independent sizes, in seconds, from the generator `rng`. See `Size`."""
        return rng.choice(self.means, count, p=self.probabilities) * rng.exponential(1.0, count)

    def scaled(self, factor: float) -> Self:
        """Make the same distribution with every size multiplied by `factor`. See `Size`."""
        return type(self)(self.probabilities, self.means * factor)

    def __repr__(self) -> str:
        return f"Hyperexponential({self.probabilities.tolist()}, {self.means.tolist()})"


class Empirical:
    """Job sizes that are drawn at random, with replacement, from measured ones.

    No job is larger than the largest that you measured. To keep the jobs' order and times of
    arrival too, use a `Trace`.

    Parameters
    ----------
    samples : array_like of shape (samples,)
        Measured sizes, in seconds; 0 or more, and not all 0.

    Examples
    --------
    >>> from queuetune.models import Empirical
    >>> size = Empirical([1, 1, 2, 8])
    >>> size.mean, float(size.survival(1.5))
    (3.0, 0.5)
    """

    def __init__(self, samples: ArrayLike) -> None:
        self.samples = non_negative_vector("samples", samples)
        require_positive("The mean size", self.mean)

    @property
    def mean(self) -> float:
        """The mean size, in seconds."""
        return float(self.samples.mean())

    @property
    def second_moment(self) -> float:
        """The mean of the squared size, in seconds squared."""
        return float(np.mean(self.samples**2))

    @cached_property
    def _falling(self) -> tuple[Floats, Floats]:
        """The samples, negated and sorted, and the sums of the 0, 1, 2, ... largest."""
        negated = np.sort(-self.samples)
        return negated, np.r_[0, -np.cumsum(negated)]

    def survival(self, sizes: ArrayLike) -> Floats:
        """Give the share of jobs that are larger than each of `sizes`. See `Size`."""
        return np.searchsorted(self._falling[0], -np.asarray(sizes)) / self.samples.size

    def excess(self, sizes: ArrayLike) -> Floats:
        """Give the mean work that a job has beyond each of `sizes`, in seconds. See `Size`."""
        (negated, sums), sizes = self._falling, np.asarray(sizes)
        larger = np.searchsorted(negated, -sizes)
        return np.maximum(sums[larger] - larger * sizes, 0.0) / self.samples.size

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` independent sizes, in seconds, from the generator `rng`. See `Size`."""
        return rng.choice(self.samples, count)

    def scaled(self, factor: float) -> Self:
        """Make the same distribution with every size multiplied by `factor`. See `Size`."""
        return type(self)(self.samples * factor)

    def __repr__(self) -> str:
        return f"Empirical({self.samples.size} samples, mean {self.mean:g})"


def require_size(name: str, size: object) -> None:
    """For the class of that name."""
    if not isinstance(size, Size):
        raise InputError(
            f"The size of class {name!r} is {size!r}; use a distribution, such as "
            "Exponential(mean=0.01)."
        )


def is_exponential(size: Size) -> bool:
    """Whether the distribution is exponential, under whatever name it was given."""
    if isinstance(size, Gamma | Erlang):
        return size.scv == 1
    if isinstance(size, Hyperexponential):
        return bool(np.ptp(size.means[size.probabilities > 0]) == 0)
    return isinstance(size, Exponential)


def size_percentile(size: Size, percentile: float) -> float:
    """The least size that `percentile` percent of jobs do not exceed."""
    # The allowance keeps an atom of exactly the tail's mass from being missed by rounding.
    tail = (100 - percentile) / 100 * (1 + 1e-12)
    low, high = 0.0, size.mean / tail  # Markov's inequality
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if size.survival(middle) > tail else (low, middle)
    return high
