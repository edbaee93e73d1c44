"""Known formats. Each is a TOML file in this folder; `declaration.py` says what it may hold."""

from .declaration import Format, known_formats
from .defaults import completed
from .recognition import Probe, Recognised, recognise

__all__ = ["Format", "Probe", "Recognised", "completed", "known_formats", "recognise"]
