"""The settings of real schedulers. Each has a file; `knob.py` says what one must give."""

from .knob import JobQueue, Knob, KnobUse, SharedCpus, Snippet
from .ladder import Ladder
from .registry import KNOBS, get_knob, register_knob

__all__ = [
    "KNOBS",
    "JobQueue",
    "Knob",
    "KnobUse",
    "Ladder",
    "SharedCpus",
    "Snippet",
    "get_knob",
    "register_knob",
]
