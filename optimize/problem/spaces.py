"""The seam for what `tune` may change. Weights are one space of settings; you may write others."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ...models import Policy
from ...models.workloads.classes import PerClass


class Configuration(NamedTuple):
    """What a point stands for: `weights` (equal if `None`) and a `policy` (today's if `None`)."""

    weights: PerClass | None = None
    policy: Policy | None = None


@runtime_checkable
class Space(Protocol):
    """Any object of this shape is a space. A point may be any hashable value.

    The search walks from the best start to the best neighbour, for as long as that is better. Of
    points that are equally good it keeps the first, so list the plainest first.
    """

    def starts(self, today: Configuration) -> Iterable[Hashable]:
        """One or more points to begin from, given the configuration in force."""
        ...

    def neighbours(self, point: Any) -> Iterable[Hashable]:
        """The points one step away."""
        ...

    def decode(self, point: Any) -> Configuration:
        """The weights and policy that the point stands for."""
        ...


@dataclass(frozen=True)
class Weights:
    """A weight for each class, within `max_ratio` of each other. A step multiplies one by `step`.

    This is the default space. `tune` does not walk it step by step but uses its gradients, so these
    methods are for spaces that have weights as one of their parts.
    """

    max_ratio: float = 1000
    step: float = 1.25

    def starts(self, today: Configuration) -> Iterator[tuple[float, ...]]:
        """Equal weights, and today's if they are within the ratio."""
        weights = np.asarray(today.weights, dtype=float)
        yield (1.0,) * weights.size
        yield from self._as_point(weights)

    def neighbours(self, point: tuple[float, ...]) -> Iterator[tuple[float, ...]]:
        """One weight raised or lowered by a step."""
        for k in range(len(point)):
            for factor in (self.step, 1 / self.step):
                moved = np.array(point)
                moved[k] *= factor
                yield from self._as_point(moved)

    def decode(self, point: tuple[float, ...]) -> Configuration:
        """The point is the weights."""
        return Configuration(point)

    def _as_point(self, weights: np.ndarray) -> Iterator[tuple[float, ...]]:
        if weights.max() / weights.min() <= self.max_ratio:
            yield tuple((weights / weights.min()).round(9).tolist())
