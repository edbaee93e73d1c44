"""Size distributions fitted to samples. Every fit keeps the samples' mean, and so the load."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...dps.phases import phase_count
from ...errors import require_positive
from ...support.arrays import Floats, non_negative_vector
from ...workloads.erlang_mixture import ErlangMixture
from ...workloads.sizes import (
    Deterministic,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Size,
)

_POINTS = 600
_MOST_STAGES = 12
_CLOSE, _PASSABLE = 0.02, 0.08


class SizeFit(NamedTuple):
    """`distance` is the largest gap between the two distribution functions (Kolmogorov's).

    `noise` is the gap that chance alone stays under 19 times in 20.
    """

    size: Size
    distance: float
    noise: float

    @property
    def is_good(self) -> bool:
        return self.distance <= max(self.noise, _PASSABLE)


def fit_size(samples: ArrayLike) -> SizeFit:
    """Fit a distribution to measured job sizes, keeping their mean.

    It takes the simplest phase-type distribution that is close to the samples, such as an
    `Exponential`, `Erlang` or `Hyperexponential`, because those give exact percentiles. If none
    fits even roughly, it also tries `Lognormal` and `Gamma`, and takes the closest. Samples that
    are all equal give `Deterministic`.

    Parameters
    ----------
    samples : array_like of shape (samples,)
        Job sizes, in seconds; 0 or more, and not all 0.

    Returns
    -------
    SizeFit
        A named tuple. `size` is the distribution. `distance` is the largest gap between its
        distribution function and that of the samples (the Kolmogorov distance), from 0 to 1.
        `noise` is the gap that chance alone stays under 19 times in 20. `is_good` says whether
        `distance` is within `noise` or within 0.08.

    Examples
    --------
    >>> import numpy as np
    >>> from queuetune.models import fit_size
    >>> fit = fit_size(np.random.default_rng(0).exponential(2.0, 5000))
    >>> type(fit.size).__name__, round(fit.size.mean, 1), fit.is_good
    ('Exponential', 2.0, True)
    """
    values = np.sort(non_negative_vector("samples", samples))
    mean = require_positive("The mean size", float(values.mean()))
    scv, noise = float(values.var()) / mean**2, 1.36 / math.sqrt(values.size)
    if values.size > 2 and scv < 1e-6:
        return SizeFit(Deterministic(mean), 0.0, noise)
    probes = np.unique(values[np.linspace(0, values.size - 1, _POINTS).astype(int)])
    above, from_on = (
        1 - np.searchsorted(values, probes, side) / values.size for side in ("right", "left")
    )

    def judged(size: Size) -> SizeFit:
        tails = size.survival(probes)
        gaps = np.maximum(np.abs(tails - above), np.abs(tails - from_on) * (probes > 0))
        return SizeFit(size, float(gaps.max()), noise)

    fits = []
    for size in _phase_types(values, mean, scv):
        fits.append(judged(size))
        # The variance drives the waiting, and the distance hardly sees it.
        spread = size.second_moment / mean**2 / (1 + scv)
        if fits[-1].distance <= max(noise, _CLOSE) and abs(math.log(spread)) <= max(0.1, 3 * noise):
            return fits[-1]
    best = min(fits, key=lambda fit: fit.distance + 0.001 * (phase_count(fit.size) or 0))
    if best.is_good or scv < 1e-6:
        return best
    others = (judged(kind(mean, min(scv, 1e9))) for kind in (Lognormal, Gamma))
    return min(best, *others, key=lambda fit: fit.distance)


def _phase_types(values: Floats, mean: float, scv: float) -> Iterator[Size]:
    yield Exponential(mean)
    if 1e-6 < scv < 0.75:
        yield Erlang(mean, min(max(round(1 / scv), 2), 4 * _MOST_STAGES))
    zeros, positive = float((values == 0).mean()), values[values > 0]
    # Bins of equal counts, but finer towards the largest jobs.
    ranks = np.r_[np.linspace(0, 1, _POINTS), 1 - np.geomspace(1 / positive.size, 0.01, 100)]
    edges = np.unique((ranks * positive.size).round().astype(int))
    shares = np.diff(edges) / positive.size
    points = np.add.reduceat(positive, edges[:-1]) / np.diff(edges)
    for branches in (1, 2, 3):
        if branches > 1 or zeros:
            chances, means, _ = _erlang_mixture(points, shares, branches, 1)
            if zeros:
                chances, means = np.r_[chances * (1 - zeros), zeros], np.r_[means, 0]
            yield Hyperexponential(chances, means)
    for branches in (2, 3, 4):
        chances, means, stages = _erlang_mixture(points, shares, branches, _MOST_STAGES)
        if zeros:  # a phase-type job cannot have size 0, so it gets a tiny one
            chances, means = np.r_[chances * (1 - zeros), zeros], np.r_[means, 1e-4 * means.min()]
            stages = np.r_[stages, 1]
        size = ErlangMixture(chances, means, stages)
        yield size.scaled(mean / size.mean)


def _erlang_mixture(
    points: Floats, shares: Floats, branches: int, most_stages: int
) -> tuple[Floats, Floats, np.ndarray]:
    """Each branch's chance, mean and stages, by expectation and maximisation."""
    from scipy.special import gammaln, softmax

    options, logs = np.arange(1, most_stages + 1), np.log(points)
    # At the start each branch has a range of sizes, with an equal share of jobs and work together.
    position = np.cumsum(shares * (1 + points / (shares @ points))) / 2
    first_branches = np.minimum(position * branches, branches - 1).astype(int)
    members = np.eye(branches)[first_branches] + 1e-6
    chances = means = stages = np.empty(0)
    for _ in range(200):
        masses = shares[:, None] * members / members.sum(axis=1, keepdims=True) + 1e-300
        chances = masses.sum(axis=0)
        means, mean_logs = points @ masses / chances, logs @ masses / chances
        shortfall = (mean_logs - np.log(means) - 1)[:, None]
        likelihoods = options * (np.log(options) + shortfall) - gammaln(options)
        stages = options[likelihoods.argmax(axis=1)]
        rates = stages / means
        heights = np.log(chances) + stages * np.log(rates) - gammaln(stages)
        members = softmax(heights + np.outer(logs, stages - 1) - np.outer(points, rates), axis=1)
    used = chances > 1e-9
    return chances[used] / chances[used].sum(), means[used], stages[used]
