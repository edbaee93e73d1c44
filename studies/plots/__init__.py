"""The figures of the reports. Each function draws on `axes`, or on new ones, and returns them."""

from .backtest import plot_backtest
from .customers import plot_bids, plot_choices, plot_costs
from .games import plot_buying, plot_revenue
from .latency import plot_slas, plot_tails, plot_trade_off
from .overviews import plot_comparison, plot_models, plot_sweep
from .pools import plot_layout
from .through_time import plot_approximation, plot_load, plot_timeline

__all__ = [
    "plot_approximation",
    "plot_backtest",
    "plot_bids",
    "plot_buying",
    "plot_choices",
    "plot_comparison",
    "plot_costs",
    "plot_layout",
    "plot_load",
    "plot_models",
    "plot_revenue",
    "plot_slas",
    "plot_sweep",
    "plot_tails",
    "plot_timeline",
    "plot_trade_off",
]
