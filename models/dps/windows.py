"""The compiled integral of a step function against powers, over many windows."""

import numpy as np

from ..support.arrays import Floats
from ..support.compiled import kernel


@kernel
def window_moments(edges: Floats, heights: Floats, lows: Floats, highs: Floats) -> Floats:
    """Entry (i, q) is the integral of the step function times u^q, for q up to 3.

    u runs from 0 to 1 across window i. The function is 0 outside `edges`. Cells are summed one by
    one: differences of running totals would lose every digit of a narrow window far from 0.
    """
    moments = np.zeros((lows.size, 4))
    for window in range(lows.size):
        low, high = lows[window], highs[window]
        cell = max(np.searchsorted(edges, low, side="right") - 1, 0)
        while cell < heights.size and edges[cell] < high:
            start, end = max(edges[cell], low), min(edges[cell + 1], high)
            if end > start:
                mass = heights[cell] * (end - start)
                a, b = (start - low) / (high - low), (end - low) / (high - low)
                moments[window, 0] += mass
                moments[window, 1] += mass * (a + b) / 2
                moments[window, 2] += mass * (a * a + a * b + b * b) / 3
                moments[window, 3] += mass * (a + b) * (a * a + b * b) / 4
            cell += 1
    return moments
