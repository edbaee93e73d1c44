"""The settings of real schedulers. Each has a file; `knob.py` says what one must give."""

from .knob import JobQueue, Knob, KnobUse, Snippet
from .ladder import Ladder
from .registry import KNOBS, get_knob, register_knob

__all__ = ["KNOBS", "JobQueue", "Knob", "KnobUse", "Ladder", "Snippet", "get_knob", "register_knob"]
