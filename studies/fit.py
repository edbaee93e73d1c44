"""A study with its logs replaced by rates and distributions, and how well those stand for them."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models import (
    ClosedLoop,
    InputError,
    JobClass,
    Policy,
    Trace,
    Workload,
    evaluate,
    fit_size,
)
from ..models.evaluation.latencies import SCHEMA, json_number
from ..models.logs.inference.fitting import SizeFit
from ..models.policies.load import is_overloaded
from ..models.policies.pools import listed_queues
from ..models.support.arrays import Floats
from ..models.support.frozen import Frozen
from ..models.support.shown import Shown
from ..models.workloads.trace import record_of
from .files.document import toml_key, toml_lines
from .files.quantities import format_duration, format_share
from .files.writer import size_table
from .text import counted, listed

_FEW_JOBS = 30
_WORTH_A_WARNING = 1.25

log = logging.getLogger("queuetune")


@dataclass(frozen=True, eq=False)
class ClassFit:
    """Mean response times are at today's weights.

    Attributes
    ----------
    gap_scv
        The squared coefficient of variation of the gaps between arrivals; 1 for Poisson traffic.
    logged_mean, poisson_mean, fitted_mean
        On replay of the log; of the same jobs at random times; and under the fitted study, which
        is `None` if that is overloaded or has a class too rare to sample.
    """

    jobs: int
    rate: float
    size: SizeFit
    gap_scv: float | None
    logged_mean: float
    poisson_mean: float
    fitted_mean: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Frozen, Shown):
    """What `Study.fit` returns: rates and size distributions that stand in for a log.

    `to_frame()` has a row for each class, and `plot()` sets the fitted means beside the log's.

    Attributes
    ----------
    workload
        The fitted classes, with Poisson arrivals.
    classes
        For each class, how well the fit matches the log.
    text
        The fitted study file.
    warnings
        Where the fit is a poor stand-in, as sentences.
    """

    workload: Workload
    classes: Mapping[str, ClassFit]
    text: str
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        classes = {
            name: {
                **vars(each),
                "size": size_table(each.size.size),
                "distance": each.size.distance,
                "distance_by_chance": each.size.noise,
                "fitted_mean": each.fitted_mean and json_number(each.fitted_mean),
            }
            for name, each in self.classes.items()
        }
        return {
            "schema": SCHEMA,
            "classes": classes,
            "study": self.text,
            "warnings": list(self.warnings),
        }

    def _headline(self) -> dict[str, Any]:
        return {"rates": {name: each.rate for name, each in self.classes.items()}}


def fit_logs(
    trace: Trace,
    policy: Policy,
    weights: Mapping[str, float],
    speed: float,
    content: Mapping[str, Any],
    seed: int,
) -> Fit:
    """`content` is that of the study file, which is kept but for its logs."""
    loops, trace = trace.loops, trace.without_loops
    whole, policy = policy, policy.only(trace.names)
    weights = {name: weights[name] for name in trace.names}
    if trace.duration == 0 or not trace.mean_sizes.all():
        raise InputError(
            "Nothing can be fitted if all jobs arrive at once, or a class has only sizes of 0."
        )
    fits = []
    for k, name in enumerate(trace.names):
        log.info(f"Fitting class {name}")
        fits.append(fit_size(trace.sizes[trace.classes == k]))
    lost = record_of(trace).lost
    offered = trace.counts + record_of(trace).lost_counts(trace.names)
    rates = offered / trace.duration / trace.mean_hosts
    workload = Workload(map(JobClass, trace.names, rates.tolist(), (each.size for each in fits)))
    served, fitted = trace.at_speed(speed), [None] * len(fits)
    logged = evaluate(served, policy, weights, seed=seed).means
    shuffled = _at_random_times(served, policy, weights, seed)
    warnings = _arrival_warnings(trace.names, logged, shuffled)
    if is_overloaded(workload.at_speed(speed), policy):
        warnings.append("The fitted study is overloaded, so it has no steady latencies.")
    elif trace.counts.min() * 50_000 > len(trace):  # a rarer class would be missing from a sample
        fitted = evaluate(workload.at_speed(speed), policy, weights, seed=seed).means.tolist()
    classes = {}
    for k, name in enumerate(trace.names):
        gaps = np.diff(trace.arrivals[trace.classes == k])
        scv = float(gaps.var() / gaps.mean() ** 2) if gaps.size > 1 and gaps.any() else None
        means = (float(logged[k]), float(shuffled[:, k].mean()), fitted[k])
        classes[name] = ClassFit(int(trace.counts[k]), float(rates[k]), fits[k], scv, *means)
    if few := [name for name, each in classes.items() if each.jobs < _FEW_JOBS]:
        warnings.append(f"With under {_FEW_JOBS} jobs, the fit is a rough guess for {listed(few)}.")
    if poor := [name for name, each in classes.items() if not each.size.is_good]:
        warnings.append(f"No distribution fits the sizes of {listed(poor)} well; prefer the log.")
    if lost:
        warnings.append(
            f"The log has {counted(sum(map(len, lost.values())), 'lost job')}. The rates include "
            "those of each class that has served jobs too, and the fitted study serves them all."
        )
    if trace.host_count > 1:
        warnings.append(f"The rates are those of an average one of the {trace.host_count} hosts.")
    if any("logs" in each for each in content.get("scenarios", {}).values()):
        warnings.append("Scenarios with logs of their own are left out; fit each as a study.")
    if "confidence" in content:
        warnings.append(
            "The fitted study leaves out confidence, which needs a log. It judges the SLAs over "
            "the long run and without the log's bursts, so its settings may often miss them. For "
            "settings to apply, tune the study that has the log."
        )
    if loops:
        warnings.append("The latencies in the comments are without the classes that have clients.")
    text = _study_text(content, classes, whole, loops)
    return Fit(Workload([*workload.classes, *loops]), classes, text, tuple(warnings))


def _at_random_times(
    trace: Trace, policy: Policy, weights: Mapping[str, float], seed: int
) -> Floats:
    """The classes' means on several replays of the same jobs, arriving as a Poisson process."""
    rng, means = np.random.default_rng(seed), []
    for _ in range(int(np.clip(2e6 / len(trace), 2, 40))):
        arrivals = rng.uniform(0, trace.duration, len(trace))
        shuffled = Trace(arrivals, trace.classes, trace.sizes, trace.names, hosts=trace.hosts)
        means.append(evaluate(shuffled, policy, weights, seed=seed).means)
    return np.array(means)


def _arrival_warnings(names: Sequence[str], logged: Floats, shuffled: Floats) -> list[str]:
    typical, warnings = shuffled.mean(axis=0), []
    ratios, chance = logged / typical, 4 * np.log(shuffled).std(axis=0, ddof=1)
    errors = np.abs(np.log(ratios)) * (np.abs(np.log(ratios)) > chance)
    for k in map(int, np.argsort(-errors, kind="stable")[:3]):
        if errors[k] > np.log(_WORTH_A_WARNING):
            cause, error = ("bursty", "low") if ratios[k] > 1 else ("regular", "high")
            warnings.append(
                f"Arrivals are too {cause} for a Poisson model: it puts the mean of "
                f"{listed([names[k]])} at {format_duration(typical[k])}, where a replay of the log "
                f"gives {format_duration(logged[k])}. That is {np.exp(errors[k]):.3g} times too "
                f"{error}. Tune on the log itself."
            )
    return warnings


def _study_text(
    content: Mapping[str, Any],
    classes: Mapping[str, ClassFit],
    policy: Policy,
    loops: Sequence[ClosedLoop],
) -> str:
    plain = {key: value for key, value in content.items() if not isinstance(value, dict | list)}
    plain.pop("confidence", None)  # it is about a log
    plain.pop("fitted", None)
    if content.get("guessed"):
        plain["guessed"] = content["guessed"]
    text = [
        "# Fitted from logs. Arrivals are taken to be Poisson. Bare numbers are in seconds.",
        "fitted = true  # every answer warns that the log's bursts are left out",
        *toml_lines(plain),
    ]
    given = defaultdict(dict, content.get("classes", {}))
    for name, each in classes.items():
        own = {"rate": f"{each.rate:.8g}/s", "size": size_table(each.size.size)}
        kept = {key: value for key, value in given[name].items() if key != "match"}
        text += _table("classes", name, own | kept, _comments(each))
    for loop in loops:
        own = {"clients": loop.clients, "think": loop.think, "size": size_table(loop.size)}
        text += _table("classes", loop.name, own | given[loop.name])
    for name in listed_queues(policy.pools):
        if name not in [*classes, *(each.name for each in loops)]:
            kept = {key: given[name][key] for key in ("weight", "setting") if key in given[name]}
            text += _table("classes", name, kept, ["# The log has no such job."])
    for name, pool in policy.pools.items():
        text += _table("pools", name, {key: each for key, each in pool.to_dict().items() if each})
    for group in ("groups", "tiers", "scenarios"):
        for name, table in content.get(group, {}).items():
            if "logs" not in table:
                text += _table(group, name, table)
    if content.get("sweep"):
        text += ["", "[sweep]", *toml_lines(content["sweep"])]
    return "\n".join(text) + "\n"


def _table(group: str, name: str, keys: Mapping[str, Any], notes: Sequence[str] = ()) -> list[str]:
    return ["", f"[{group}.{toml_key(name)}]", *notes, *toml_lines(keys)]


def _comments(fit: ClassFit) -> list[str]:
    jobs = f"# {fit.jobs:,} jobs."
    if fit.gap_scv is not None:
        jobs += f" Gaps between arrivals have scv {fit.gap_scv:.3g}; Poisson's have 1."
    sizes = (
        f"# The sizes' distribution is off by at most {format_share(fit.size.distance)}; "
        f"chance alone gives up to {format_share(min(fit.size.noise, 1))}."
    )
    fitted = "" if fit.fitted_mean is None else f", {format_duration(fit.fitted_mean)} as fitted"
    return [jobs, sizes, f"# Mean latency: {format_duration(fit.logged_mean)} on the log{fitted}."]
