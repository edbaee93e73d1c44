"""Tune at every point of a grid, on one machine or a cluster, and keep what is finished."""

from .run import run_sweep
from .store import Point, Sweep, load_sweep

__all__ = ["Point", "Sweep", "load_sweep", "run_sweep"]
