"""Which weights to choose, and what no weights can reach. Times are in seconds."""

from .assessment import assess
from .comparison import Comparison, compare
from .evidence.outlook import Outlook
from .evidence.proofs import Proof
from .knobs import JobQueue, Knob, Ladder, SharedCpus, get_knob, register_knob
from .planning.curve import TradeOff, trade_off
from .planning.sensitivity import binding_slas, leeway, loosening
from .planning.summary import Plan, plan
from .problem.goal import Goal
from .problem.scenarios import Scenario
from .problem.spaces import Configuration, Space, Weights
from .region.convex import ConvexOptimum, minimise_convex
from .region.inversion import UnreachableError, weights_for_means
from .region.polytope import Polytope
from .region.utility import gain_over_equal_sharing, utility_allocation, utility_weights
from .results import Assessment, Tuning
from .search.protocol import GradientSearch, Search
from .search.tpe import OptunaSearch
from .tuning import tune

__all__ = [
    "Assessment",
    "Comparison",
    "Configuration",
    "ConvexOptimum",
    "Goal",
    "GradientSearch",
    "JobQueue",
    "Knob",
    "Ladder",
    "OptunaSearch",
    "Outlook",
    "Plan",
    "Polytope",
    "Proof",
    "Scenario",
    "Search",
    "SharedCpus",
    "Space",
    "TradeOff",
    "Tuning",
    "UnreachableError",
    "Weights",
    "assess",
    "binding_slas",
    "compare",
    "gain_over_equal_sharing",
    "get_knob",
    "leeway",
    "loosening",
    "minimise_convex",
    "plan",
    "register_knob",
    "trade_off",
    "tune",
    "utility_allocation",
    "utility_weights",
    "weights_for_means",
]
