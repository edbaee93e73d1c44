"""The weights that a knob can give, in the order that a search climbs them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...models import Policy
from ...models.support.arrays import Floats, Integers, frozen_floats


@dataclass(frozen=True, eq=False)
class Ladder:
    """Weights that a search may use, rising. A candidate gives each class a rung, from 0.

    They are the whole numbers from 1 unless `geometric`, which is for steps of about one ratio.
    The heaviest class then goes on the rung `usual_top` if it can; by default the last.
    `fitted` is for rungs that depend on the system. From rungs, the classes' names and the policy,
    it gives the rungs lowered to what each class may have, or `None` if they do not fit together.
    """

    weights: Floats
    geometric: bool
    usual_top: int = -1
    fitted: Callable[[Integers, Sequence[str], Policy], Integers | None] | None = None

    @classmethod
    def whole(cls, most: int) -> "Ladder":
        """The whole numbers from 1 to `most`."""
        return cls(np.arange(1.0, most + 1), False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", frozen_floats("weights", self.weights))
        object.__setattr__(self, "usual_top", self.usual_top % self.weights.size)

    @property
    def reach(self) -> float:
        """The widest ratio."""
        return float(self.weights[-1] / self.weights[0])

    def above(self, rungs: Integers) -> Integers:
        """The next rung worth trying: large integers step by 5%."""
        return rungs + (1 if self.geometric else np.maximum(1, rungs // 20))

    def tidy(self, rungs: Integers) -> Integers:
        """The plainest way to write much the same ratios."""
        if self.geometric:
            return rungs + max(self.usual_top - rungs.max(), 0)
        return (rungs + 1) // np.gcd.reduce(rungs + 1) - 1

    def roundings(self, weights: Floats, max_ratio: float) -> Iterator[Integers]:
        """Rungs near the ratios of `weights` and within `max_ratio`, the plainest first."""
        count = self.weights.size
        if self.geometric:
            tops = [*range(self.usual_top, -1, -1), *range(self.usual_top + 1, count)]
        else:
            natural = min(round(min(weights.max() / weights.min(), max_ratio)), count) - 1
            tops = {*range(100), *np.geomspace(100, max(count - 1, 100), 50).astype(int), natural}
            tops = sorted(top for top in tops if top < count)
        between = np.sqrt(self.weights[1:] * self.weights[:-1])
        for top in tops:
            least = np.searchsorted(self.weights, self.weights[top] / max_ratio * (1 - 1e-12))
            nearest = np.searchsorted(between, weights / weights.max() * self.weights[top])
            yield np.maximum(nearest, least)
