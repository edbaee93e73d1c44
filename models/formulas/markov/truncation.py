"""Which queue lengths a chain keeps.

The work in the system has a tail that decays at a rate which no weights change, so a bound on the
expected work present serves for all of them. Where that leaves too many states, each class also
gets a cap, which grows until little probability reaches it.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...policies.load import usable_servers
from ...policies.policy import Policy
from ...support.arrays import Flags, Floats, Integers
from ...workloads.classes import Workload

_FEW_STATES = 10_000


def work_decay_rate(workload: Workload, policy: Policy) -> float:
    """The rate r in P(work > x) ~ exp(-r x)."""
    sizes, loads = workload.mean_sizes, workload.loads
    low, high = 0.0, 1 / sizes.max()
    for _ in range(45):
        middle = (low + high) / 2
        crowded = (loads / (1 - middle * sizes)).sum() > policy.servers
        low, high = (low, middle) if crowded else (middle, high)
    alone = (1 - loads / usable_servers(workload.names, policy)) / sizes
    return max(min(low, float(alone.min())), 1e-300)


@dataclass(frozen=True, eq=False)
class Truncation:
    """Keeps the vectors n of jobs present with n <= caps and n . sizes <= work."""

    sizes: Floats
    work: float
    caps: Floats
    decay_rate: float

    @classmethod
    def widest(cls, workload: Workload, policy: Policy, tolerance: float) -> Self:
        sizes, rate = workload.mean_sizes, work_decay_rate(workload, policy)
        work = -math.log(tolerance) / rate + (policy.servers + 1) * sizes.max()
        return cls(sizes, work, np.floor(work / sizes), rate)

    @classmethod
    def first_try(cls, workload: Workload, policy: Policy, tolerance: float) -> Self:
        widest = cls.widest(workload, policy, tolerance)
        if widest.most_vectors() <= _FEW_STATES:
            return widest
        # No class has a shorter queue than it would have alone.
        alone = math.log(tolerance) / np.log(np.minimum(workload.loads / policy.servers, 1 - 1e-12))
        return replace(widest, caps=np.minimum(widest.caps, np.ceil(alone) + policy.servers + 2))

    def most_vectors(self) -> float:
        """An upper bound on the number kept, found without listing them."""
        box = np.log(self.caps + 1).sum()
        sides = np.log((self.work + self.sizes.sum()) / self.sizes)
        return math.exp(min(box, sides.sum() - math.lgamma(self.sizes.size + 1), 700))

    def vectors(self) -> Integers:
        return vectors_within(self.sizes, self.work, self.caps)

    def mass_cut_off(self, present: Integers, probabilities: Floats) -> tuple[Floats, float]:
        """Estimates of the probability beyond each cap, and beyond the bound on work.

        Each continues the geometric decay that is seen at the edge.
        """
        near_edge: Flags = present @ self.sizes + self.sizes.max() > self.work
        decay = math.expm1(self.decay_rate * self.sizes.max())
        beyond_work = probabilities[near_edge].sum() / decay
        edge, ratio = self._edges(present, probabilities)
        return edge * ratio / (1 - ratio), float(beyond_work)

    def grown(self, present: Integers, probabilities: Floats, tolerance: float) -> Self:
        """A wider truncation, expected to cut off less than `tolerance`."""
        beyond_caps, beyond_work = self.mass_cut_off(present, probabilities)
        allowed = tolerance / (self.sizes.size + 1) / 2
        work = self.work + math.log(max(beyond_work / allowed, 1)) / self.decay_rate
        _, ratio = self._edges(present, probabilities)
        extra = np.log(np.maximum(beyond_caps / allowed, 1)) / -np.log(ratio)
        caps = self.caps + np.minimum(np.ceil(1.2 * extra), 3 * self.caps)
        return replace(self, work=work, caps=np.minimum(caps, np.floor(work / self.sizes)))

    def _edges(self, present: Integers, probabilities: Floats) -> tuple[Floats, Floats]:
        """For each class, the probability at its cap, and the ratio of decay a little before it."""
        edge, ratio = np.zeros(self.sizes.size), np.zeros(self.sizes.size)
        for k, cap in enumerate(self.caps.astype(int)):
            law = np.bincount(present[:, k], probabilities, minlength=cap + 1) + 1e-300
            inside = 2 * cap // 3
            edge[k], ratio[k] = law[cap], law[inside + 1] / law[inside]
        # A cap that the bound on work already implies cuts off nothing more.
        edge[self.caps >= np.floor(self.work / self.sizes)] = 0
        return edge, np.clip(ratio, 0.01, 0.999)


def vectors_within(costs: Floats, budget: float, caps: Floats) -> Integers:
    """Every vector n of whole numbers with 0 <= n <= caps and n . costs <= budget."""
    vectors = np.zeros((1, 0), dtype=np.int64)
    for k, cost in enumerate(costs):
        room = np.floor(np.maximum(budget - vectors @ costs[:k], 0) / cost)
        rows, counts = spread(np.minimum(room, caps[k]).astype(np.int64) + 1)
        vectors = np.column_stack([vectors[rows], counts])
    return vectors


def spread(lengths: Integers) -> tuple[Integers, Integers]:
    """The pairs (i, j) with j < lengths[i], as two arrays."""
    rows = np.repeat(np.arange(lengths.size), lengths)
    return rows, np.arange(rows.size) - (np.cumsum(lengths) - lengths)[rows]
