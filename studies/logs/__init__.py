"""Request logs as people have them, read into one trace. Importing this loads polars."""

from .formats import completed
from .jobs.timing import logged_in
from .modelled import Logs, under_system
from .reader import Reading, read_logs

__all__ = ["Logs", "Reading", "completed", "logged_in", "read_logs", "under_system"]
