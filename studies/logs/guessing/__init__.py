"""Work out a log's keys for `init`: from its known format, or else from its titles and data."""

from .guess import Guess
from .keys import guess_keys

__all__ = ["Guess", "guess_keys"]
