"""The compiled simulator. numba is imported only when a kernel is about to run."""

from .model import Simulation
from .replay import response_times

__all__ = ["Simulation", "response_times"]
