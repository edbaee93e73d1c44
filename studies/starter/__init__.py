"""`init`: a first study for a log, with a summary to check and every guess listed."""

from .study import Starter, starter_study

__all__ = ["Starter", "starter_study"]
