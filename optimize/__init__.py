"""Which scheduler weights to choose, and what no weights can reach.

Times are in seconds and rates are per second. Describe the traffic with a `Workload` or a `Trace`
from `queuetune.models`, and then ask:

- `tune`: which weights, or pools of workers, meet the SLAs?
- `assess`: do these weights meet them?
- `compare`: how much capacity would each scheduling policy need?
- `plan`: how much can change before an SLA breaks?

For theory on one server, `Polytope` is the set of mean latencies within reach of a scheduler
that cannot see job sizes,
`weights_for_means` goes from means back to weights, and `minimise_convex` takes any convex
objective. To extend `tune`, see `Knob`, `Space` and `Search`.

Examples
--------
>>> from queuetune.models import Exponential, JobClass, Workload
>>> from queuetune.optimize import assess, tune
>>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
>>> slas = {"A": {"mean": 2.4}, "B": {"mean": 4.1}}
>>> assess(work, slas).slas_met  # at equal weights
False
>>> found = tune(work, slas)
>>> found.status, round(found.weights["A"], 1)
('met', 2.9)
"""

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
from .search.methods.protocol import GradientSearch, Search
from .search.methods.tpe import OptunaSearch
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
