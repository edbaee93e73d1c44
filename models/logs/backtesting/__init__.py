"""Whether a study explains the log that it was made from.

`check.py` judges, and `blame.py` looks for a system that would fit. What can be checked depends on
what was logged: `waits.py` is for logs with both sizes and waits, `responses.py` for response times
alone, and their base in `evidence.py` for sizes alone. Those read their signs with `occupancy.py`,
`start_order.py` and `trend.py`. `logged_run.py` measures what a log shows beyond its replay.
"""

from .blame import likely_system
from .check import backtest
from .observed import Observed, System
from .result import Backtest
from .trend import have_own_queues

__all__ = ["Backtest", "Observed", "System", "backtest", "have_own_queues", "likely_system"]
