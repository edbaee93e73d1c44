"""Roots for which there is a guess, but no bracket."""

from collections.abc import Callable
from typing import Any


def falling_root(function: Callable[[float], Any], guess: Any, tolerance: float = 1e-14) -> float:
    """Where a function that falls on the positive numbers crosses 0."""
    from scipy.optimize import brentq

    low = high = float(guess)
    while function(high) > 0:
        low, high = high, 8 * high
    while function(low) <= 0:
        if low < 1e-100 * guess:
            return 0.0
        low, high = low / 8, low
    return float(brentq(function, low, high, xtol=tolerance * low, maxiter=500))  # pyright: ignore[reportArgumentType]
