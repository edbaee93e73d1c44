"""Job size distributions. A size is the seconds of work that a job needs from one server."""

import math
from dataclasses import dataclass, replace
from typing import Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, non_negative_vector, probability_vector
from .errors import InputError, require_between, require_integer, require_positive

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

    def survival(self, size: float) -> float:
        """P(X > size)."""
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

    def survival(self, size: float) -> float:
        return math.exp(-size / self.mean)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.exponential(self.mean, count)


@dataclass(frozen=True)
class Deterministic(_ScaledByMean):
    """Every job has the same size."""

    @property
    def second_moment(self) -> float:
        return self.mean**2

    def survival(self, size: float) -> float:
        return float(size < self.mean)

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

    def survival(self, size: float) -> float:
        from scipy.special import gammaincc

        return float(gammaincc(1 / self.scv, size / (self.mean * self.scv)))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.gamma(1 / self.scv, self.mean * self.scv, count)


@dataclass(frozen=True)
class Lognormal(_ShapedByScv):
    """Lognormal sizes; `scv` is the variance over the squared mean."""

    def _log_mean_and_deviation(self) -> tuple[float, float]:
        variance = math.log1p(self.scv)
        return math.log(self.mean) - variance / 2, math.sqrt(variance)

    def survival(self, size: float) -> float:
        if size <= 0:
            return 1.0
        centre, deviation = self._log_mean_and_deviation()
        return math.erfc((math.log(size) - centre) / (deviation * math.sqrt(2))) / 2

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

    def survival(self, size: float) -> float:
        return Gamma(self.mean, self.scv).survival(size)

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

    def survival(self, size: float) -> float:
        return math.exp(-self.shape * math.log1p(size / self.scale))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.pareto(self.shape, count) * self.scale


class Hyperexponential:
    """Exponential with mean `means[i]` with probability `probabilities[i]`. A mean may be 0."""

    def __init__(self, probabilities: ArrayLike, means: ArrayLike) -> None:
        self.probabilities = probability_vector("probabilities", probabilities)
        self.means = non_negative_vector("means", means)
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

    def survival(self, size: float) -> float:
        positive = self.means > 0
        return float(self.probabilities[positive] @ np.exp(-size / self.means[positive]))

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

    def survival(self, size: float) -> float:
        return float(np.mean(self.samples > size))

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
