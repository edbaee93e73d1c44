"""The weight settings of real schedulers: their legal values, and the policy that each one is."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...models import InputError, Policy
from ...models.errors import require_between, require_integer, suggest
from ...models.support.arrays import Floats, Integers
from ...models.workloads.classes import weight_vector

# Linux's weights for nice -20 to 19.
_NICE_WEIGHTS = (
    88761, 71755, 56483, 46273, 36291, 29154, 23254, 18705, 14949, 11916,
    9548, 7620, 6100, 4904, 3906, 3121, 2501, 1991, 1586, 1277,
    1024, 820, 655, 526, 423, 335, 272, 215, 172, 137,
    110, 87, 70, 56, 45, 36, 29, 23, 18, 15,
)  # fmt: skip
_NICE_ZERO_RUNG = 19
_SHARES = range(2, 262_145)
_CLOSE_ENOUGH = 0.02


@dataclass(frozen=True, eq=False)
class Ladder:
    """Weights that a search may use, rising. A candidate gives each class a rung."""

    weights: Floats
    geometric: bool

    @property
    def reach(self) -> float:
        return float(self.weights[-1] / self.weights[0])

    def above(self, rungs: Integers) -> Integers:
        """The next rung worth trying: large integers step by 5%."""
        return rungs + (1 if self.geometric else np.maximum(1, rungs // 20))

    def tidy(self, rungs: Integers) -> Integers:
        """The plainest way to write much the same ratios."""
        if self.geometric:
            return rungs + max(_NICE_ZERO_RUNG - rungs.max(), 0)
        return (rungs + 1) // np.gcd.reduce(rungs + 1) - 1

    def roundings(self, weights: Floats, max_ratio: float) -> Iterator[Integers]:
        """Rungs near the ratios of `weights` and within `max_ratio`, the plainest first."""
        count = self.weights.size
        if self.geometric:
            tops = [*range(_NICE_ZERO_RUNG, -1, -1), *range(_NICE_ZERO_RUNG + 1, count)]
        else:
            natural = min(round(min(weights.max() / weights.min(), max_ratio)), count) - 1
            tops = sorted({*range(100), *np.geomspace(100, count - 1, 50).astype(int), natural})
        between = np.sqrt(self.weights[1:] * self.weights[:-1])
        for top in tops:
            least = np.searchsorted(self.weights, self.weights[top] / max_ratio * (1 - 1e-12))
            nearest = np.searchsorted(between, weights / weights.max() * self.weights[top])
            yield np.maximum(nearest, least)


@dataclass(frozen=True, eq=False)
class Knob:
    """A real setting that stands for a weight.

    Attributes
    ----------
    policies
        What the scheduler really does; the first is the default.
    default, legal
        The setting's value when it is left alone, and its range.
    ladders
        Where to search, in order of preference.
    """

    name: str
    policies: tuple[str, ...]
    default: int
    legal: range
    ladders: tuple[Ladder, ...]
    weight_of: Callable[[int], float]
    settings_of: Callable[[Integers], Sequence[int]]

    def __reduce__(self) -> tuple[Callable[[str], "Knob"], tuple[str]]:
        return get_knob, (self.name,)

    def __repr__(self) -> str:
        return f"get_knob({self.name!r})"

    def weights(self, settings: Sequence[int]) -> Floats:
        """The weights that the scheduler derives from these settings."""
        what, least, most = f"A {self.name} setting", self.legal[0], self.legal[-1]
        checked = [require_integer(what, each, least, most) for each in settings]
        return np.array([self.weight_of(each) for each in checked], dtype=float)

    def nearest(
        self, weights: Sequence[float] | Floats, max_ratio: float = 1000
    ) -> tuple[int, ...]:
        """The plainest settings whose ratios are within 2% of `weights`; failing that, the closest.

        Ratios beyond `max_ratio`, or beyond the knob's range, are cut back to it.

        >>> get_knob("sidekiq").nearest([0.75, 0.25]), get_knob("nice").nearest([3, 1])
        ((3, 1), (0, 5))
        """
        most = min(require_between("max_ratio", max_ratio, 1, math.inf), self.ladders[-1].reach)
        wanted = weight_vector([f"#{k + 1}" for k in range(len(weights))], weights)
        wanted = np.maximum(wanted, wanted.max() / most)
        ladder = self.ladders[-1]
        options = list(ladder.roundings(wanted, most))
        errors = np.array([np.ptp(np.log(ladder.weights[rungs] / wanted)) for rungs in options])
        # Whole ratios are kept exactly; odd nice levels that hit one do so by coincidence.
        exact = errors.min() <= 1e-9 and not ladder.geometric
        enough = 1e-9 if exact else max(_CLOSE_ENOUGH, errors.min())
        return tuple(self.settings_of(options[int(np.argmax(errors <= enough))]))

    def require_policy(self, policy: Policy) -> None:
        if policy.name not in self.policies:
            real = " or ".join(map(repr, self.policies))
            raise InputError(
                f"The knob {self.name!r} schedules as {real}, not as {policy.name!r}, and weights "
                "tuned for one policy mislead under another. Remove the policy, or the knob."
            )


def _nice_levels(rungs: Integers) -> list[int]:
    return [int(_NICE_ZERO_RUNG - rung) for rung in rungs]


def _integers(rungs: Integers) -> list[int]:
    return [int(rung + 1) for rung in rungs]


def _cpu_weights(rungs: Integers) -> list[int]:
    """Scaled up towards the default of 100, so that other siblings do not starve the groups."""
    scale = next(each for each in (100, 10, 1) if each * (rungs.max() + 1) <= 10_000)
    return [scale * each for each in _integers(rungs)]


def _newer_cpu_weight(shares: int) -> int:
    bits = math.log2(shares)
    # Rounding first keeps the three exact points, 2, 1024 and 262144, from being carried up.
    return math.ceil(round(10 ** ((bits * bits + 125 * bits) / 612 - 7 / 34), 9))


def _older_cpu_weight(shares: int) -> int:
    return 1 + (shares - 2) * 9999 // 262_142


def shares_for(cpu_weight: int, convert: Callable[[int], float]) -> int:
    """The roundest --cpu-shares that `convert` turns into `cpu_weight`."""
    first, after = (
        bisect_left(_SHARES, each, key=convert) for each in (cpu_weight, cpu_weight + 1)
    )
    options = _SHARES[first : max(after, first + 1)]
    return min(options, key=lambda shares: [shares % each > 0 for each in (1024, 100, 10)])


def _docker(name: str, convert: Callable[[int], float]) -> Knob:
    def settings(rungs: Integers) -> list[int]:
        return [shares_for(weight, convert) for weight in _cpu_weights(rungs)]

    return Knob(name, ("gps-ps", "gps"), 1024, _SHARES, _CPU_LADDERS, convert, settings)


_RISING_NICE = np.array(_NICE_WEIGHTS[::-1], dtype=float)
_NICE_LADDERS = (Ladder(_RISING_NICE[: _NICE_ZERO_RUNG + 1], True), Ladder(_RISING_NICE, True))
_CPU_LADDERS = (Ladder(np.arange(1.0, 10_001), False),)
# Sidekiq and Asynq shuffle a list as long as the sum of the weights at every fetch.
_QUEUE_LADDERS = (Ladder(np.arange(1.0, 1001), False),)
_QUEUE_WEIGHTS = range(1, 1_000_001)

KNOBS = {
    knob.name: knob
    for knob in (
        Knob(
            "nice", ("dps",), 0, range(-20, 20), _NICE_LADDERS,
            lambda level: _NICE_WEIGHTS[level + 20], _nice_levels,
        ),
        Knob("cgroup", ("gps-ps", "gps"), 100, range(1, 10_001), _CPU_LADDERS, float, _cpu_weights),
        _docker("docker", _newer_cpu_weight),
        _docker("docker-older", _older_cpu_weight),
        Knob("sidekiq", ("wfq",), 1, _QUEUE_WEIGHTS, _QUEUE_LADDERS, float, _integers),
        Knob("asynq", ("wfq",), 1, _QUEUE_WEIGHTS, _QUEUE_LADDERS, float, _integers),
    )
}  # fmt: skip


def get_knob(knob: Knob | str) -> Knob:
    """One of "nice", "cgroup", "docker", "docker-older", "sidekiq" and "asynq"."""
    if isinstance(knob, Knob):
        return knob
    if knob not in KNOBS:
        raise InputError(f"There is no knob {knob!r}. {suggest(knob, KNOBS)}")
    return KNOBS[knob]
