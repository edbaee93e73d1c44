"""Which weights to choose, and what no weights can reach. Times are in seconds."""

from .assessment import assess
from .comparison import Comparison, compare
from .convex import ConvexOptimum, minimise_convex
from .goal import Goal
from .inversion import UnreachableError, weights_for_means
from .knobs import Knob, get_knob
from .planning import Plan, plan
from .polytope import Polytope
from .proofs import Proof
from .results import Assessment, Tuning
from .scenarios import Scenario
from .search import GradientSearch, Search
from .sensitivity import binding_slas, leeway, loosening
from .trade_off import TradeOff, trade_off
from .trials import OptunaSearch
from .tuning import tune
from .utility import gain_over_equal_sharing, utility_allocation, utility_weights

__all__ = [
    "Assessment",
    "Comparison",
    "ConvexOptimum",
    "Goal",
    "GradientSearch",
    "Knob",
    "OptunaSearch",
    "Plan",
    "Polytope",
    "Proof",
    "Scenario",
    "Search",
    "TradeOff",
    "Tuning",
    "UnreachableError",
    "assess",
    "binding_slas",
    "compare",
    "gain_over_equal_sharing",
    "get_knob",
    "leeway",
    "loosening",
    "minimise_convex",
    "plan",
    "trade_off",
    "tune",
    "utility_allocation",
    "utility_weights",
    "weights_for_means",
]
