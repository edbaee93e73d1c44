"""Request logs as people have them, read into one trace. Importing this loads polars."""

from .reader import Logs, read_logs

__all__ = ["Logs", "read_logs"]
