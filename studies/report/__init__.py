"""A result as one HTML page that needs nothing else."""

from .html import write_report

__all__ = ["write_report"]
