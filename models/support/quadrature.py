"""Integrals over any size distribution, from its `survival` and `excess` alone.

Each rule treats the cells of a geometric grid as uniform, which is good to the square of the
spacing. Combining a grid with its halves (Richardson's method) removes that first term.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..workloads.sizes import Deterministic, Empirical, Size
from .arrays import Floats

_MOST_ATOMS = 500


def size_grid(
    sizes: Sequence[Size], scales: ArrayLike, spacing: float, neglect: float, cuts: ArrayLike = ()
) -> Floats:
    """Edges from 0 for the sizes divided by `scales`, with every other one midway.

    The share `neglect` of each size's mean may lie beyond the last edge; for the very heaviest
    tails, more. The edges include `cuts` and the sizes' atoms.
    """
    starts, ends, marks = [], [], [np.ravel(cuts)]
    ladder = 2.0 ** np.arange(0, -3.5 * math.log2(neglect))
    for size, scale in zip(sizes, np.broadcast_to(scales, len(sizes)), strict=True):
        unit = size.mean / scale
        beyond = size.excess(size.mean * ladder) > neglect * size.mean
        starts.append(unit * math.sqrt(neglect))
        ends.append(unit * ladder[min(beyond.sum(), ladder.size - 1)])
        marks.append(_landmarks(size) / scale)
    count = math.ceil(math.log(max(ends) / min(starts)) / (2 * spacing))
    coarse = np.unique(np.r_[0, np.geomspace(min(starts), max(ends), count + 1), *marks])
    coarse = coarse[(coarse >= 0) & np.r_[True, np.diff(coarse) > 1e-12 * coarse[1:]]]
    return np.interp(np.arange(2 * coarse.size - 1) / 2, np.arange(coarse.size), coarse)


def atoms(size: Size, least_share: float) -> Floats:
    """The sizes that at least this share of the jobs have exactly."""
    if isinstance(size, Empirical):
        values, counts = np.unique(size.samples, return_counts=True)
        return values[counts >= least_share * size.samples.size]
    return np.full(int(isinstance(size, Deterministic)), size.mean)


def _landmarks(size: Size) -> Floats:
    """Where the distribution changes faster than a geometric grid can follow."""
    scv = size.second_moment / size.mean**2 - 1
    deviations = np.linspace(-6, 6, 37 if scv < 0.01 else 0)
    return np.r_[
        atoms(size, 1 / _MOST_ATOMS), size.mean * (1 + math.sqrt(max(scv, 0)) * deviations)
    ]


def step_survival(edges: Floats, excess: Floats) -> Floats:
    """A height for each cell that stands in for the survival function under an integral.

    `excess` holds the values at `edges`, along its last axis.
    """
    fine = -np.diff(excess) / np.diff(edges)
    return _extrapolated(fine, -np.diff(excess[..., ::2]) / np.diff(edges[::2]))


def step_values(values: Floats) -> Floats:
    """The same for a continuous function with these values at the edges."""
    ends = values[..., ::2]
    fine = (values[..., 1:] + values[..., :-1]) / 2
    return _extrapolated(fine, (ends[..., 1:] + ends[..., :-1]) / 2)


def _extrapolated(fine: Floats, coarse: Floats) -> Floats:
    return (4 * fine - np.repeat(coarse, 2, axis=-1)) / 3


def size_nodes(size: Size, cuts: ArrayLike = (), spacing: float = 0.01) -> tuple[Floats, Floats]:
    """Sizes and signed masses whose dot product with f(sizes) is E[f(X)].

    f may jump at `cuts`, and should grow no faster than its argument.
    """
    edges = size_grid([size], 1, spacing, 1e-12, cuts)
    survival = size.survival(edges)
    work = size.excess(edges) + edges * survival
    nodes, masses = [np.zeros(1)], [1 - survival[:1]]
    for stride, share in ((1, 4 / 3), (2, -1 / 3)):
        mass, low = -np.diff(survival[::stride], append=0), edges[::stride]
        means = -np.diff(work[::stride], append=0) / np.maximum(mass, 1e-300)
        nodes.append(np.clip(means, low, np.r_[low[1:], np.inf])[mass > 0])
        masses.append(share * mass[mass > 0])
    return np.concatenate(nodes), np.concatenate(masses)
