"""Whether customers who are nudged away from an equilibrium drift back to it."""

from typing import NamedTuple

import numpy as np

from ..models.support.arrays import Floats
from .costs import cost_slopes, excess_costs, option_costs
from .delays import Delays
from .market import Market


class Kind(NamedTuple):
    """`sign` is its index, 1 or -1; or 0 for a tie with an unused option, or a continuum."""

    stable: bool
    isolated: bool
    sign: int


def classify(market: Market, delays: Delays, shares: Floats) -> Kind:
    """By the replicator dynamics, linearised. A tied option counts as just coming into use."""
    times, slopes = delays.at(shares[None], market.options[None])
    best = excess_costs(option_costs(market, shares, times[0])) <= 10 * delays.tolerance
    jacobian, used = cost_slopes(market, shares[None], times, slopes)[0], shares > 0
    precision = 1e-8 if delays.is_quick else max(1e-8, 10 * delays.tolerance**0.5)

    def directions(options: np.ndarray) -> Floats:
        """Each moves customers from their class's main option to another."""
        main = np.arange(shares.shape[1]) == shares.argmax(axis=1)[:, None]
        moves = np.zeros((int((options & ~main).sum()), *shares.shape))
        for n, (k, option) in enumerate(np.argwhere(options & ~main)):
            moves[n, k, option], moves[n, k, main[k]] = 1, -1
        return moves.reshape(len(moves), shares.size)

    moves, isolated, sign = directions(used), True, 1
    if len(moves):
        reduced, sizes = moves @ jacobian @ moves.T, abs(moves) @ abs(jacobian) @ abs(moves).T
        reduced /= np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)
        isolated = bool(np.linalg.svd(reduced, compute_uv=False).min() > min(precision, 1e-5))
        sign = int(np.linalg.slogdet(reduced)[0])
    stable, tied = True, bool((best & ~used).any())
    if len(moves := directions(used | best)):
        nudged = np.where(best & ~used, 1e-3, shares)
        nudged /= nudged.sum(axis=1, keepdims=True)
        same_class = np.kron(np.eye(len(shares)), np.ones((shares.shape[1],) * 2))
        spread = np.diag(nudged.ravel()) - np.outer(nudged, nudged) * same_class
        growth = np.linalg.eigvals(-(moves > 0).astype(float) @ spread @ jacobian @ moves.T)
        stable = bool(growth.real.max() <= 1e-8 * np.abs(growth).max())
    return Kind(stable, isolated, sign if isolated and not tied else 0)
