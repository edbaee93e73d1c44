"""Whether a study explains the log that it was made from.

What can be checked depends on what was logged: `waits.py` has the check for logs with both sizes
and waits, `responses.py` for response times alone, and `sizes.py` for sizes alone.
"""

from .check import backtest, likely_system
from .observed import Observed, System
from .result import Backtest

__all__ = ["Backtest", "Observed", "System", "backtest", "likely_system"]
