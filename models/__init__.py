"""What a workload is, and what latency a policy gives it.

Times are in seconds and rates are per second.

- Traffic: a `Workload` of `JobClass`es, with sizes such as `Exponential`, `Erlang` or
  `Hyperexponential`; a `ClosedLoop` of clients; or a recorded `Trace`.
- Scheduling: `Policy`, which lists the rules.
- Latencies: `evaluate` picks a model, and `compare_models` asks them all.

The literature's results are in modules of their own:

- `dps`: exact means, moments and distributions under discriminatory processor sharing.
- `limits`: its bounds, heavy traffic, overload, heavy tails, and the closed model of many clients.
- `interpolation`: approximations between light and heavy traffic, and exact results for relative
  priorities.
- `decomposition`: queue lengths through permanent customers.
- `transient`: fluid and diffusion limits for rates that vary, for overload and for critical load.

Examples
--------
>>> from queuetune.models import Erlang, Exponential, JobClass, Workload, dps, evaluate
>>> work = Workload([JobClass("A", 0.3, Erlang(1, 2)), JobClass("B", 0.2, Exponential(2))])
>>> evaluate(work, "dps", {"A": 1, "B": 1}).means.round(2)
array([3.33, 6.67])
>>> dps.means_given_size(work, [1, 1], [3]).values.round(2).tolist()
[[10.0], [10.0]]
"""

from . import decomposition, dps, interpolation, limits, transient
from .decomposition import Decomposition
from .errors import InputError, NotCoveredError, OverloadError, ToleranceError
from .evaluation.comparison import ModelComparison, compare_models
from .evaluation.latencies import Latencies
from .evaluation.measures import Quantity, register_quantity
from .evaluation.protocol import CheckedModel, Differentiable, Model, RateAware, Sampled, Traits
from .evaluation.registry import evaluate, get_model, model_names
from .formulas.exact.model import Exact
from .formulas.markov import MarkovChain, equivalent_waiting_jobs, equivalent_waiting_tail
from .interpolation import Interpolation
from .logs.backtesting import Backtest
from .logs.inference.fitting import fit_size
from .logs.inference.recovery import recover_sizes
from .policies.cpus import Cpus, Group, weights_in_tree
from .policies.overload import backlog_growth
from .policies.policy import Policy
from .policies.pools import Pool
from .simulation import Simulation, response_times
from .simulation.streams import sample_trace
from .workloads.classes import JobClass, Workload
from .workloads.erlang_mixture import ErlangMixture
from .workloads.loops import ClosedLoop
from .workloads.phase_type import PhaseType
from .workloads.rates import Sinusoid, Steps
from .workloads.sizes import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Pareto,
    Size,
)
from .workloads.trace import Trace

__all__ = [
    "Backtest",
    "CheckedModel",
    "ClosedLoop",
    "Cpus",
    "Decomposition",
    "Deterministic",
    "Differentiable",
    "Empirical",
    "Erlang",
    "ErlangMixture",
    "Exact",
    "Exponential",
    "Gamma",
    "Group",
    "Hyperexponential",
    "InputError",
    "Interpolation",
    "JobClass",
    "Latencies",
    "Lognormal",
    "MarkovChain",
    "Model",
    "ModelComparison",
    "NotCoveredError",
    "OverloadError",
    "Pareto",
    "PhaseType",
    "Policy",
    "Pool",
    "Quantity",
    "RateAware",
    "Sampled",
    "Simulation",
    "Sinusoid",
    "Size",
    "Steps",
    "ToleranceError",
    "Trace",
    "Traits",
    "Workload",
    "backlog_growth",
    "compare_models",
    "decomposition",
    "dps",
    "equivalent_waiting_jobs",
    "equivalent_waiting_tail",
    "evaluate",
    "fit_size",
    "get_model",
    "interpolation",
    "limits",
    "model_names",
    "recover_sizes",
    "register_quantity",
    "response_times",
    "sample_trace",
    "transient",
    "weights_in_tree",
]
