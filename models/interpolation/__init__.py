"""Approximations for DPS and DROS that are exact in light and in heavy traffic.

From Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution
in multi-class resource-sharing systems", whose "relative priorities" are ``dros``. Sizes may have
any distribution of finite variance. Several printed formulas are corrected; see docs/errata.md.
"""

from .model import Interpolation
from .queues import QueueMoments, generating_function, queue_moments
from .waits import mean_waits_given_size, waiting_percentiles, waiting_tail, waiting_transform

__all__ = [
    "Interpolation",
    "QueueMoments",
    "generating_function",
    "mean_waits_given_size",
    "queue_moments",
    "waiting_percentiles",
    "waiting_tail",
    "waiting_transform",
]
