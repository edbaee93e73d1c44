"""Where a log's time does not run straight on: it repeats, steps back or leaves a gap."""

from .duplicates import without_duplicates
from .gaps import without_gaps
from .steps import without_steps

__all__ = ["without_duplicates", "without_gaps", "without_steps"]
