"""What a workload is, and what latency a policy gives it. Times are in seconds."""

from . import decomposition, dps, interpolation, limits, transient
from .accuracy import ModelComparison, compare_models
from .backtesting import Backtest
from .decomposition import Decomposition
from .erlang_mixture import ErlangMixture
from .errors import InputError, NotCoveredError, OverloadError, ToleranceError
from .exact import Exact
from .fitting import fit_size
from .interpolation import Interpolation
from .latencies import Latencies
from .markov import MarkovChain, equivalent_waiting_tail
from .overload import backlog_growth
from .phase_type import PhaseType
from .policy import Policy
from .rates import Sinusoid, Steps
from .recovery import recover_sizes
from .registry import evaluate, get_model, model_names
from .seam import CheckedModel, Differentiable, Model, RateAware, Sampled
from .simulation import Simulation, response_times
from .simulation.streams import sample_trace
from .sizes import (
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
from .workload import JobClass, Trace, Workload

__all__ = [
    "Backtest",
    "CheckedModel",
    "Decomposition",
    "Deterministic",
    "Differentiable",
    "Empirical",
    "Erlang",
    "ErlangMixture",
    "Exact",
    "Exponential",
    "Gamma",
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
    "RateAware",
    "Sampled",
    "Simulation",
    "Sinusoid",
    "Size",
    "Steps",
    "ToleranceError",
    "Trace",
    "Workload",
    "backlog_growth",
    "compare_models",
    "decomposition",
    "dps",
    "equivalent_waiting_tail",
    "evaluate",
    "fit_size",
    "get_model",
    "interpolation",
    "limits",
    "model_names",
    "recover_sizes",
    "response_times",
    "sample_trace",
    "transient",
]
