"""The model of closed formulas."""

from .model import Exact

__all__ = ["Exact"]
