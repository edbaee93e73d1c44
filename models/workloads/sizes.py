"""Job size distributions. A size is the seconds of work that a job needs from one server."""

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
    """What the models need from a size distribution."""

    @property
    def mean(self) -> float: ...

    @property
    def second_moment(self) -> float:
        """E[X^2]; infinite for the heaviest tails."""
        ...

    def survival(self, sizes: ArrayLike) -> Floats:
        """P(X > x) for each x of 0 or more."""
        ...

    def excess(self, sizes: ArrayLike) -> Floats:
        """E[max(X - x, 0)] for each x: the integral of `survival` from x on."""
        ...

    def sample(self, rng: np.random.Generator, count: int) -> Floats: ...

    def scaled(self, factor: float) -> Self:
        """The distribution of factor * X, which draws the same random numbers."""
        ...


@dataclass(frozen=True)
class _ScaledByMean:
    mean: float

    def __post_init__(self) -> None:
        require_positive("The mean size", self.mean)

    def scaled(self, factor: float) -> Self:
        return replace(self, mean=self.mean * factor)


@dataclass(frozen=True)
class Exponential(_ScaledByMean):
    """Memoryless sizes with the given mean."""

    @property
    def second_moment(self) -> float:
        return 2 * self.mean**2

    def survival(self, sizes: ArrayLike) -> Floats:
        return np.exp(-np.asarray(sizes) / self.mean)

    def excess(self, sizes: ArrayLike) -> Floats:
        return self.mean * self.survival(sizes)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.exponential(self.mean, count)


@dataclass(frozen=True)
class Deterministic(_ScaledByMean):
    """Every job has the same size."""

    @property
    def second_moment(self) -> float:
        return self.mean**2

    def survival(self, sizes: ArrayLike) -> Floats:
        return (np.asarray(sizes) < self.mean) * 1.0

    def excess(self, sizes: ArrayLike) -> Floats:
        return np.maximum(self.mean - np.asarray(sizes), 0.0)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return np.full(count, float(self.mean))


@dataclass(frozen=True)
class _ShapedByScv(_ScaledByMean):
    scv: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("scv", self.scv, 1 / MAX_SCV, MAX_SCV)

    @property
    def second_moment(self) -> float:
        return (1 + self.scv) * self.mean**2


@dataclass(frozen=True)
class Gamma(_ShapedByScv):
    """Gamma sizes; `scv` is the variance over the squared mean."""

    def survival(self, sizes: ArrayLike) -> Floats:
        from scipy.special import gammaincc

        return gammaincc(1 / self.scv, np.asarray(sizes) / (self.mean * self.scv))

    def excess(self, sizes: ArrayLike) -> Floats:
        from scipy.special import gammaincc

        sizes = np.asarray(sizes)
        work_share = gammaincc(1 / self.scv + 1, sizes / (self.mean * self.scv))
        return np.maximum(self.mean * work_share - sizes * self.survival(sizes), 0.0)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.gamma(1 / self.scv, self.mean * self.scv, count)


@dataclass(frozen=True)
class Lognormal(_ShapedByScv):
    """Lognormal sizes; `scv` is the variance over the squared mean."""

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
        return self._beyond(sizes, 0)

    def excess(self, sizes: ArrayLike) -> Floats:
        excess = self.mean * self._beyond(sizes, 1) - np.asarray(sizes) * self.survival(sizes)
        return np.maximum(excess, 0.0)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.lognormal(*self._log_mean_and_deviation(), count)


@dataclass(frozen=True)
class Erlang(_ScaledByMean):
    """The sum of `phases` equal exponential stages."""

    phases: int

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("phases", self.phases, most=int(MAX_SCV))

    @property
    def scv(self) -> float:
        return 1 / self.phases

    @property
    def second_moment(self) -> float:
        return Gamma(self.mean, self.scv).second_moment

    def survival(self, sizes: ArrayLike) -> Floats:
        return Gamma(self.mean, self.scv).survival(sizes)

    def excess(self, sizes: ArrayLike) -> Floats:
        return Gamma(self.mean, self.scv).excess(sizes)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return Gamma(self.mean, self.scv).sample(rng, count)


@dataclass(frozen=True)
class Pareto(_ScaledByMean):
    """The Lomax form: P(X > x) = (1 + x / scale)^-shape, with scale = mean (shape - 1)."""

    shape: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if require_positive("shape", self.shape) <= 1:
            raise InputError(f"shape is {self.shape}; a Pareto mean exists only above 1.")

    @property
    def scale(self) -> float:
        return self.mean * (self.shape - 1)

    @property
    def second_moment(self) -> float:
        return 2 * self.mean * self.scale / (self.shape - 2) if self.shape > 2 else math.inf

    def survival(self, sizes: ArrayLike) -> Floats:
        return np.exp(-self.shape * np.log1p(np.asarray(sizes) / self.scale))

    def excess(self, sizes: ArrayLike) -> Floats:
        return self.mean * np.exp((1 - self.shape) * np.log1p(np.asarray(sizes) / self.scale))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.pareto(self.shape, count) * self.scale


class Hyperexponential:
    """Exponential with mean `means[i]` with probability `probabilities[i]`. A mean may be 0."""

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
        """Two branches that bring equal shares of the work."""
        require_positive("The mean size", mean)
        require_between("The scv of a hyperexponential", scv, 1, MAX_SCV)
        rare = (1 - math.sqrt((scv - 1) / (scv + 1))) / 2
        return cls([1 - rare, rare], [mean / (2 * (1 - rare)), mean / (2 * rare)])

    @property
    def mean(self) -> float:
        return float(self.probabilities @ self.means)

    @property
    def second_moment(self) -> float:
        return float(2 * self.probabilities @ self.means**2)

    def _branch_tails(self, sizes: ArrayLike, amounts: Floats) -> Floats:
        positive = self.means > 0
        return np.exp(-np.asarray(sizes)[..., None] / self.means[positive]) @ amounts[positive]

    def survival(self, sizes: ArrayLike) -> Floats:
        return self._branch_tails(sizes, self.probabilities)

    def excess(self, sizes: ArrayLike) -> Floats:
        return self._branch_tails(sizes, self.probabilities * self.means)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.choice(self.means, count, p=self.probabilities) * rng.exponential(1.0, count)

    def scaled(self, factor: float) -> Self:
        return type(self)(self.probabilities, self.means * factor)

    def __repr__(self) -> str:
        return f"Hyperexponential({self.probabilities.tolist()}, {self.means.tolist()})"


class Empirical:
    """Sizes drawn with replacement from measured ones."""

    def __init__(self, samples: ArrayLike) -> None:
        self.samples = non_negative_vector("samples", samples)
        require_positive("The mean size", self.mean)

    @property
    def mean(self) -> float:
        return float(self.samples.mean())

    @property
    def second_moment(self) -> float:
        return float(np.mean(self.samples**2))

    @cached_property
    def _falling(self) -> tuple[Floats, Floats]:
        """The samples, negated and sorted, and the sums of the 0, 1, 2, ... largest."""
        negated = np.sort(-self.samples)
        return negated, np.r_[0, -np.cumsum(negated)]

    def survival(self, sizes: ArrayLike) -> Floats:
        return np.searchsorted(self._falling[0], -np.asarray(sizes)) / self.samples.size

    def excess(self, sizes: ArrayLike) -> Floats:
        (negated, sums), sizes = self._falling, np.asarray(sizes)
        larger = np.searchsorted(negated, -sizes)
        return np.maximum(sums[larger] - larger * sizes, 0.0) / self.samples.size

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.choice(self.samples, count)

    def scaled(self, factor: float) -> Self:
        return type(self)(self.samples * factor)

    def __repr__(self) -> str:
        return f"Empirical({self.samples.size} samples, mean {self.mean:g})"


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
