"""Whether a study explains the log that it was made from.

What can be checked depends on what was logged: `waits.py` has the check for logs with both sizes
and waits, `responses.py` for response times alone, and `sizes.py` for sizes alone.
"""

from .check import backtest, likely_system
from .hosts import have_own_queues
from .observed import Observed, System
from .result import Backtest

__all__ = ["Backtest", "Observed", "System", "backtest", "have_own_queues", "likely_system"]
