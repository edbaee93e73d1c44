"""The linear system for second moments, which dps and dros share."""

import numpy as np

from ...errors import NotCoveredError
from ...support.arrays import Floats

_MOST_CLASSES = 120


def solve_pairs(pulls: Floats, urgency: Floats, sources: Floats) -> Floats:
    """The symmetric V for which, with u for `urgency`,

    V_jk = sources_jk + sum_i pulls_i (V_ij + V_ik + V_jk) / (u_i + u_j + u_k).
    """
    if (count := urgency.size) > _MOST_CLASSES:
        raise NotCoveredError(
            f"Second moments need one equation for each pair of classes, so they take up to "
            f"{_MOST_CLASSES} classes, not {count}. Merge similar classes."
        )
    # There is one unknown for each pair j <= k.
    j, k = np.triu_indices(count)
    unknown, rows = np.empty((count, count), dtype=int), np.arange(j.size)
    unknown[j, k] = unknown[k, j] = rows
    overtaking = pulls / ((urgency[j] + urgency[k])[:, None] + urgency)
    matrix = np.diag(1 - overtaking.sum(axis=1))
    matrix[rows[:, None], unknown[j]] -= overtaking
    matrix[rows[:, None], unknown[k]] -= overtaking
    return np.linalg.solve(matrix, sources[j, k])[unknown]
