"""Sparse Markov chains for both policy families, with exponential sizes."""

from .equivalence import equivalent_waiting_jobs, equivalent_waiting_tail
from .model import MarkovChain, QueueLengths

__all__ = ["MarkovChain", "QueueLengths", "equivalent_waiting_jobs", "equivalent_waiting_tail"]
