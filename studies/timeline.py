"""A study through time: real jobs window by window, and the diffusion approximation beside them."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models import NotCoveredError, Policy, Trace, Workload
from ..models.errors import require_integer, require_positive
from ..models.evaluation.latencies import SCHEMA, json_number
from ..models.support.arrays import Floats
from ..models.support.frozen import Frozen
from ..models.support.shown import Shown
from ..models.transient import TransientQueue, Windows, latencies_by_window
from ..models.workloads.rates import expected_arrivals
from ..optimize.problem.slas import Slas

MOST_WINDOWS = 1000
_PROBES = 240
_DEFAULT_EVENTS = 2e7

log = logging.getLogger("queuetune")


@dataclass(frozen=True, eq=False)
class PooledJob(Frozen):
    """A job of the mean size, if all shared one server equally and sizes were exponential.

    `approximate`, `virtual` and `real` hold a mean and a standard deviation for each window; the
    last two are simulated, and add the half-width of the mean's 95% interval.
    """

    size: float
    overload_periods: tuple[tuple[float, float], ...]
    fluid_backlogs: Floats
    approximate: Floats
    virtual: Floats
    real: Floats
    critical_periods: tuple[tuple[float, float], ...] = ()

    def in_window(self, index: int) -> dict[str, Any]:
        figures: dict[str, Any] = {"fluid_backlog": float(self.fluid_backlogs[index])}
        for kind in ("approximate", "virtual", "real"):
            mean, deviation, *error = getattr(self, kind)[index].tolist()
            figures[kind] = {"mean": mean, "deviation": deviation}
            if error:
                figures[kind]["mean_ci"] = [max(mean - error[0], 0), mean + error[0]]
        return figures


@dataclass(frozen=True, eq=False, repr=False)
class Timeline(Frozen, Shown):
    """What `Study.transient` returns: latencies by the time at which jobs arrive.

    `to_frame()` has a row for each class in each window, and `plot()` draws them through time.

    Attributes
    ----------
    workload, policy, weights, slas
        The study's, at today's settings.
    windows
        The simulated load, backlog and latencies of each window.
    pooled
        The fluid and diffusion approximation beside them; `None` where it does not apply.
    warnings
        Reasons to doubt the figures, as sentences.
    """

    workload: Workload | Trace
    policy: Policy
    weights: Mapping[str, float]
    slas: Slas
    windows: Windows
    pooled: PooledJob | None
    warnings: tuple[str, ...]

    def outcomes(self, window: int) -> dict[tuple[str, str], bool | None]:
        """By class and measure, whether the target holds for the window's own jobs."""
        if (latencies := self.windows.latencies[window]) is None:
            return {}
        slas = self.slas.only(latencies.names)
        return dict(zip((row[:2] for row in slas.rows), slas.outcomes(latencies), strict=True))

    def to_dict(self) -> dict[str, Any]:
        return {
            "schema": SCHEMA,
            "policy": self.policy.name,
            "model": "simulation",
            "runs": self.windows.runs,
            "classes": {name: {"weight": weight} for name, weight in self.weights.items()},
            "pooled_job_size": self.pooled and self.pooled.size,
            "overload_periods": self.pooled and list(map(list, self.pooled.overload_periods)),
            "critical_periods": self.pooled and list(map(list, self.pooled.critical_periods)),
            "windows": [self._window(index) for index in range(self.windows.loads.size)],
            "warnings": list(self.warnings),
        }

    def _window(self, index: int) -> dict[str, Any]:
        latencies = self.windows.latencies[index]
        return {
            "start": float(self.windows.edges[index]),
            "end": float(self.windows.edges[index + 1]),
            "load": json_number(self.windows.loads[index]),
            "backlog": float(self.windows.backlogs[index]),
            "classes": latencies.to_dict() if latencies else {},
            "pooled_job": self.pooled and self.pooled.in_window(index),
        }

    def _headline(self) -> dict[str, Any]:
        edges = self.windows.edges
        return {"policy": self.policy.name, "windows": edges.size - 1, "horizon": float(edges[-1])}


def timeline(
    workload: Workload | Trace,
    policy: Policy,
    weights: Mapping[str, float],
    slas: Slas,
    *,
    horizon: float | None,
    windows: int | None,
    backlog: int,
    percentiles: Sequence[float],
    jobs: int | None,
    seed: int,
    workers: int | None,
) -> Timeline:
    require_integer("backlog", backlog, least=0)
    count = require_integer("windows", 12 if windows is None else windows, most=MOST_WINDOWS)
    end = _default_horizon(workload, policy, backlog) if horizon is None else horizon
    edges = np.linspace(0, require_positive("horizon", end), count + 1)
    simulated = latencies_by_window(
        workload,
        policy,
        weights,
        edges,
        percentiles,
        measures=slas.keys,
        backlog=backlog,
        jobs=jobs,
        seed=seed,
        workers=workers,
    )
    pooled, warnings = None, simulated.warnings
    try:
        if isinstance(workload, Workload):
            pooled = _pooled_job(workload, policy, edges, backlog, jobs, seed)
    except NotCoveredError as error:
        warnings += (f"The approximation is left out. {error}".removesuffix(" Simulate instead."),)
    return Timeline(workload, policy, weights, slas, simulated, pooled, warnings)


def _default_horizon(workload: Workload | Trace, policy: Policy, backlog: int) -> float:
    if isinstance(workload, Trace):
        return workload.duration or 1.0
    if workload.loops:  # time for each client to send some jobs, though it waits for all others
        work = sum(each.clients * each.size.mean for each in workload.loops) / policy.servers
        cycle = work + max(each.think + each.size.mean for each in workload.loops)
        return workload.period or float(f"{24 * cycle:.1g}")
    load = workload.loads.sum()
    mean_size, spare = load / workload.rates.sum(), max(abs(policy.servers - load), 0.05)
    return workload.period or float(f"{max(2 * backlog / spare, 120 / load) * mean_size:.1g}")


def _pooled_job(
    workload: Workload, policy: Policy, edges: Floats, backlog: int, jobs: int | None, seed: int
) -> PooledJob:
    from scipy.special import stdtrit

    if policy.servers > 1 or workload.loops:
        raise NotCoveredError(f"It covers {'no clients' if workload.loops else 'one server only'}.")
    log.info("Following a job of the mean size")
    size, count = float(workload.loads.sum() / workload.rates.sum()), edges.size - 1
    # Each class counts by its work, so that the pooled queue is overloaded when the real one is.
    inflows = [each.rate * (each.size.mean / size) for each in workload.classes]
    queue = TransientQueue(inflows, 1 / size, backlog)
    probes = math.ceil(_PROBES / count)
    arrivals = (np.arange(count * probes) + 0.5) * edges[-1] / (count * probes)
    means = queue.response_mean(size, arrivals).reshape(count, probes)
    deviations = queue.response_deviation(size, arrivals).reshape(count, probes)
    spread = np.sqrt((deviations**2).mean(axis=1) + means.var(axis=1))
    spread[spread < 1e-6 * size] = 0  # rounding
    events = sum(expected_arrivals(rate, edges[-1]) for rate in inflows) + edges[-1] / size
    budget = 10 * jobs if jobs else _DEFAULT_EVENTS
    runs = int(np.clip(budget / (events + 2 * means.sum() / size), 5, 2000))

    def simulated(real: bool) -> Floats:
        times = queue.simulate(size, arrivals, real=real, runs=runs, seed=seed)
        times = times.reshape(runs, count, probes)
        error = times.mean(axis=2).std(axis=0, ddof=1) / math.sqrt(runs) * stdtrit(runs - 1, 0.975)
        return np.column_stack([times.mean(axis=(0, 2)), times.std(axis=(0, 2)), error])

    return PooledJob(
        size,
        tuple(queue.overload_periods(edges[-1])),
        queue.fluid_queue(edges[1:]),
        np.column_stack([means.mean(axis=1), spread]),
        simulated(real=False),
        simulated(real=True),
        tuple(queue.critical_periods(edges[-1])),
    )
