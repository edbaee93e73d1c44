"""What `tune` and `assess` return, and their JSON."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, Self, TypeVar

import numpy as np

from ..models import Backtest, Latencies, Policy, Trace, Workload
from ..models.evaluation.latencies import SCHEMA, json_number
from ..models.evaluation.measures import MEAN
from ..models.logs.backtesting.logged_run import with_differing
from ..models.policies.cpus import weights_of_groups
from ..models.policies.overload import Growth
from ..models.support.frozen import Frozen
from ..models.support.shown import Shown
from ..models.support.text import printable
from ..models.workloads.names import weight_vector
from ..models.workloads.trace import lost_shares_of
from .evidence.bottleneck import Bottleneck
from .evidence.effects import Effects
from .evidence.holdout import LogCheck
from .evidence.hours import ByWindow
from .evidence.log_limits import rows_lost_to_gaps, rows_ruled_by_losses
from .evidence.outlook import Outlook
from .evidence.proofs import Proof
from .evidence.throttling import Throttling
from .knobs import Knob, Snippet, get_knob
from .knobs.in_force import by_name
from .problem.request import Request
from .problem.slas import Slas, all_hold
from .problem.spaces import Configuration, Weights
from .region.bounds import Achieved
from .search.speed import SpeedNeeded

Status = Literal["met", "infeasible", "not_found"]


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Frozen, Shown):
    """The latencies that some weights give, beside the targets.

    `assess` and `Study.evaluate` return this. `to_frame()` has a row for each class in each
    scenario, and `plot()` draws each latency against its target.

    Attributes
    ----------
    workload
        The jobs, with their sizes divided by `speed`.
    policy
        The policy, with its servers and any pools or CPU limits.
    speed
        How fast the servers are, as a multiple of those on which the sizes were measured.
    slas
        The targets. `slas.rows` lists them as (class, measure, target).
    weights
        By class; the smallest is 1.
    knob, settings
        The knob's name, and the value to give it for each class. Without a knob, `None` and empty.
    model
        The name of the model that gave the latencies, such as "exact" or "simulation".
    latencies
        The `Latencies` at `weights`; `None` if the servers are overloaded, so that there are none.
    warnings
        Reasons to doubt the answer, as sentences. Read them before you use it.
    scenarios
        If there are several, each one's own result, the base first. `slas_met` and `worst_ratio`
        then cover them all, and the other attributes are the base's.
    backtest, guessed
        From a `Study`: whether it explains its log, and the keys that are still guesses.
    group_settings
        The knob's value for each group of classes.
    throttling
        For each class under a CPU limit: what that costs it, and how low its limit could be.
    growing
        If the servers are overloaded, but the classes with SLAs still get enough of them: how fast
        each backlog grows at these weights. The latencies of classes that fall behind are infinite.
    by_window
        For a log of two hours or more: in how many hours a target is missed (`missed` of `count`),
        the same for each day's busiest hour (`peaks_missed` of `peaks`), and the `worst` hours.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> from queuetune.optimize import assess
    >>> result = assess(work, {"A": {"mean": 2.5}}, weights={"A": 4, "B": 1})
    >>> result.slas_met, round(result.worst_ratio, 2)
    (True, 0.82)
    """

    workload: Workload | Trace
    policy: Policy
    speed: float
    slas: Slas
    weights: Mapping[str, float]
    knob: str | None
    settings: Mapping[str, int]
    model: str
    latencies: Latencies | None
    warnings: tuple[str, ...]
    scenarios: Mapping[str, Self] = field(default_factory=dict, kw_only=True)
    backtest: Backtest | None = field(default=None, kw_only=True)
    guessed: tuple[str, ...] = field(default=(), kw_only=True)
    group_settings: Mapping[str, int] = field(default_factory=dict, kw_only=True)
    throttling: Mapping[str, Throttling] = field(default_factory=dict, kw_only=True)
    growing: Growth | None = field(default=None, kw_only=True)
    by_window: ByWindow | None = field(default=None, kw_only=True)
    _knob: Knob | None = field(default=None, kw_only=True)

    @property
    def group_weights(self) -> dict[str, float]:
        """The weight of each group of a tree, on the scale of `weights`."""
        return weights_of_groups(self.policy.cpus, self.weights)

    @property
    def falling_behind(self) -> list[str]:
        """The classes with no SLA whose backlog grows without end at these weights."""
        if self.latencies is None:
            return []
        promised = [*(row.name for row in self.slas.rows), *(c.name for c in self.workload.loops)]
        pairs = zip(self.workload.names, self.latencies.means, strict=True)
        return [name for name, mean in pairs if mean == math.inf and name not in promised]

    @property
    def slas_met(self) -> bool | None:
        """Whether every target holds.

        It is `None` if there are none, a sample is too close to call, or the log contradicts the
        study or shows something that the model leaves out and that could change the verdict.
        """
        if is_contradicted(self):
            return None
        outcomes = []
        for each in self.scenarios.values() or [self]:
            outcomes += [False] if each.latencies is None else each.slas.outcomes(each.latencies)
        return all_hold(outcomes)

    @property
    def worst_ratio(self) -> float:
        """The largest ratio of a latency to its target. Up to 1, every target holds."""
        if self.scenarios:
            return max(each.worst_ratio for each in self.scenarios.values())
        if self.latencies is None:
            return float("inf")
        return float(self.slas.ratios(self.latencies).max(initial=0))

    def to_dict(self) -> dict[str, Any]:
        """What `queuetune evaluate --json` prints.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
        result = {
            "schema": SCHEMA,
            "policy": self.policy.name,
            "knob": self.knob,
            **({"groups": self._groups()} if self.policy.cpus.groups else {}),
            **self._verdict(),
        }
        if self.scenarios:
            result["scenarios"] = {name: each._verdict() for name, each in self.scenarios.items()}
        if self.backtest:
            result["backtest"] = self.backtest.to_dict()
        return {**result, "guessed": list(self.guessed), "warnings": list(self.warnings)}

    def _verdict(self) -> dict[str, Any]:
        """What each scenario has of its own."""
        return {
            "servers": int(self.policy.servers),
            **({"pools": _pools_json(self.policy)} if self.policy.pools else {}),
            **({"run_queues": True} if self.policy.has_run_queues else {}),
            **({"backlog_growth_exact": self.growing.exact} if self.growing else {}),
            "speed": self.speed,
            "model": self.model,
            "exact": self.latencies is None or bool(self.latencies.exact),
            "details": dict(self.latencies.details) if self.latencies else {},
            "classes": self._classes(),
            "slas_met": self.slas_met,
            "worst_ratio": json_number(self.worst_ratio) if self.slas.rows else None,
            **({"by_window": self.by_window.to_dict()} if self.by_window else {}),
        }

    def _classes(self) -> dict[str, dict[str, Any]]:
        unbounded = dict.fromkeys([MEAN, *self.slas.keys])
        figures = self.latencies.to_dict() if self.latencies else {}
        classes: dict[str, dict[str, Any]] = {}
        for name, load in zip(self.workload.names, self.workload.loads, strict=True):
            classes[name] = {
                "weight": self.weights[name],
                **({"setting": self.settings[name]} if self.settings else {}),
                "load": json_number(load / self.policy.servers),
                **figures.get(name, unbounded),
                "sla": {},
            }
        if isinstance(self.workload, Trace):
            for figures, share in zip(classes.values(), lost_shares_of(self.workload), strict=True):
                figures["lost"] = float(share)
        for name, metric, target in self.slas.rows:
            classes[name]["sla"][metric] = target
        for key, values in (
            ("group", self.policy.cpus.members),
            ("cpu_limit", self.policy.cpus.limits),
        ):
            for name in values.keys() & classes.keys():
                classes[name][key] = values[name]
        for name, each in self.throttling.items():
            classes[name] |= each.to_dict()
        for figures, rate in zip(
            classes.values(), self.growing.rates if self.growing else (), strict=False
        ):
            figures["backlog_growth"] = float(rate)
        return classes

    def _groups(self) -> dict[str, dict[str, Any]]:
        return {
            name: {
                "weight": weight,
                **({"setting": self.group_settings[name]} if self.group_settings else {}),
                **asdict(self.policy.cpus.groups[name]),
            }
            for name, weight in self.group_weights.items()
        }

    def _headline(self) -> dict[str, Any]:
        is_no_weight = self._knob and self._knob.in_force
        chosen = {"settings": self.settings} if is_no_weight else {"weights": self.weights}
        figures = {"slas_met": self.slas_met, **chosen, "model": self.model}
        return {"backtest": self.backtest} if is_contradicted(self) else figures


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Assessment):
    """The weights that `tune` chose, and whether they meet the targets.

    Read `status` and `warnings` first, then `weights`, or `settings` if you named a knob. It also
    has every attribute of an `Assessment`, such as `latencies`. `to_frame()` has a row for each
    class in each scenario, and `plot()` draws each latency against its target, before and after.

    Attributes
    ----------
    status
        "met" if every target holds. "infeasible" if it is proved that no weights can meet them.
        "not_found" if the search failed, which proves nothing, or if the log contradicts the study.
        Unless it is "met", `weights` are the nearest miss.
    proofs
        If the targets are infeasible, each `Proof` of that.
    bottleneck
        Where nothing is proved: a class that misses its target even when it is served first.
    max_ratio
        The widest ratio of weights that was searched. If the repr of a failed search shows it, the
        weights reached that ratio, and a larger `max_ratio` may meet the targets.
    baseline, before
        The weights in force today, and their `Latencies`.
    least_speed
        `speed_needed` as its `value`, with its 95% `interval` if sampled, and `weights` for it.
    objective
        What was minimised, with its `value` and the `bound` that no scheduler can pass unless it
        sees job sizes.
    search
        The name of the search method.
    question
        All that `tune` was asked, which `plan` needs in order to ask again.
    log_check
        For a log: whether weights tuned on one half hold on the other.
    growth
        If the servers are overloaded, how fast each class's backlog grows at today's weights.
    point
        With a `Space` of your own, the point that was chosen; `policy` and `weights` are its own.
    outlook
        For a log with SLAs: the chance that they hold in another period, class by class.
    confidence
        The chance that "met" needed, if one was asked for. `speed_needed` and `servers_needed` are
        then for that chance.
    servers_needed
        The fewest servers, at today's speed, with which settings were found that meet the SLAs;
        `None` if no number was found, or there are no SLAs.
    layout_needed
        With `max_pools`: the pools and weights for `servers_needed`, unless that is today's number.
    poll_needed
        If the workers poll and the SLAs are missed: a poll, in seconds, at which they are not.
    with_pools
        If a miss might be cured by dividing the threads anew: the answer with `max_pools`.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> result = tune(work, {"A": {"mean": 2.5}, "B": {"mean": 8}}, knob="nice")
    >>> result
    Tuning(status='met', settings={'A': 0, 'B': 5}, speed_needed=0.9793, model='exact')
    >>> result.to_frame()["within_targets"].to_list()
    [True, True]
    """

    status: Status
    max_ratio: float
    baseline: Mapping[str, float]
    before: Latencies | None
    proofs: tuple[Proof, ...]
    bottleneck: Bottleneck | None
    least_speed: SpeedNeeded
    objective: Achieved
    search: str
    question: Request
    growth: Growth | None = None
    log_check: LogCheck | None = None
    point: Any = field(default=None, kw_only=True)
    outlook: Outlook | None = field(default=None, kw_only=True)
    confidence: float | None = field(default=None, kw_only=True)
    servers_needed: int | None = field(default=None, kw_only=True)
    layout_needed: Configuration | None = field(default=None, kw_only=True)
    poll_needed: float | None = field(default=None, kw_only=True)
    with_pools: "Tuning | None" = field(default=None, kw_only=True)
    _effects: Effects = field(default_factory=Effects, kw_only=True)

    @property
    def conflict(self) -> tuple[str, ...]:
        """The classes that provably cannot all meet their SLAs."""
        named = {name for proof in self.proofs for name in proof.classes}
        return tuple(name for name in self.workload.names if name in named)

    @property
    def chance(self) -> float | None:
        """The chance, from 0 to 1, that every target holds in another period like the log.

        With several logs it is the least. It is `None` without a log, or if the log cannot tell or
        contradicts the study.
        """
        parts = self.scenarios.values() or [self]
        chances = [each.outlook.chance for each in parts if each.outlook]
        return None if None in chances else min((each or 0.0 for each in chances), default=None)

    @property
    def speed_needed(self) -> float:
        """The least speed at which weights were found that meet the SLAs.

        1.2 means servers 20% faster than those on which the sizes were measured.
        """
        return self.least_speed.value

    def to_dict(self) -> dict[str, Any]:
        """What `queuetune tune --json` prints.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
        result = {"schema": SCHEMA, "status": self.status, **super().to_dict()}
        result["objective"], result["search"] = self.objective.to_dict(), self.search
        if has_own_space(self):
            result["point"] = _as_json(self.point)
        result["speed_needed"] = json_number(self.speed_needed)
        if self.least_speed.interval:
            result["speed_needed_ci"] = list(map(json_number, self.least_speed.interval))
        result["speed_needed_model"] = self.least_speed.model
        result["servers_needed"], result["confidence"] = self.servers_needed, self.confidence
        snippet = None if is_contradicted(self) else snippet_of(self)
        result["snippet"] = snippet and snippet.code
        if self.layout_needed:
            result["layout_needed"] = _layout_json(self.workload.names, self.layout_needed)
        if self.poll_needed:
            result["poll_needed"] = self.poll_needed
        if self.with_pools:
            result["with_pools"] = self.with_pools.to_dict()
        if self.log_check:
            result["log_check"] = self.log_check.to_dict()
        return result

    def _verdict(self) -> dict[str, Any]:
        result = {"status": self.status, **super()._verdict()}
        for name, figures in (self.before.to_dict() if self.before else {}).items():
            result["classes"][name]["before"] = figures
        if self.growth and not self.growing:
            for figures, rate in zip(result["classes"].values(), self.growth.rates, strict=True):
                figures["backlog_growth"] = float(rate)
            result["backlog_growth_exact"] = self.growth.exact
        if any(isinstance(each.workload, Trace) for each in self.scenarios.values() or [self]):
            result["chance"] = self.chance
            result["outlook"] = self.outlook and self.outlook.to_dict()
            for name, figures in result["classes"].items():
                figures["chance"] = self.outlook and self.outlook.by_class.get(name)
        result["conflict"] = list(self.conflict)
        result["proofs"] = [proof.to_dict() for proof in self.proofs]
        result["bottleneck"] = asdict(self.bottleneck) if self.bottleneck else None
        result["shortfall"] = json_number(0 if self.slas_met else max(self.worst_ratio - 1, 0))
        return result

    def _headline(self) -> dict[str, Any]:
        if is_contradicted(self):
            return {"status": self.status, "backtest": self.backtest}
        figures: dict[str, Any] = {"status": self.status}
        if has_own_space(self):
            figures["point"] = _as_json(self.point)
        if self.settings:
            figures["settings"] = self.settings
        elif "point" not in figures or max(self.weights.values()) > 1:
            figures["weights"] = self.weights
        if self.policy.pools:
            figures["pools"] = {name: pool.servers for name, pool in self.policy.pools.items()}
        if self.proofs:
            figures |= {"conflict": self.conflict, "proved_by": self.proofs[0].kind}
        if self.status == "not_found" and self.latencies:
            figures["worst_ratio"] = self.worst_ratio
            if is_at_max_ratio(self):
                figures["max_ratio"] = self.max_ratio
        if self.outlook:
            figures["chance"] = self.chance
        return {**figures, "speed_needed": self.speed_needed, "model": self.model}


def _as_json(point: Any) -> Any:
    """Numbers, text and tuples stay what they are, and fields keep their names. Else it is text."""
    if isinstance(point, np.generic):
        point = point.item()
    if point is None or isinstance(point, str | int | float):
        return json_number(point) if isinstance(point, float) else point
    if names := getattr(point, "_fields", None) or getattr(point, "__dataclass_fields__", None):
        return {name: _as_json(getattr(point, name)) for name in names}
    if isinstance(point, frozenset):
        return sorted(map(_as_json, point), key=repr)
    return list(map(_as_json, point)) if isinstance(point, tuple) else repr(point)


def _pools_json(policy: Policy) -> dict[str, Any]:
    return {name: pool.to_dict() for name, pool in policy.pools.items()}


def _layout_json(names: Sequence[str], layout: Configuration) -> dict[str, Any]:
    assert layout.policy is not None
    weights = by_name(names, weight_vector(names, layout.weights))
    return {"pools": _pools_json(layout.policy), "weights": weights}


Result = TypeVar("Result", bound=Assessment)


def has_own_space(result: Tuning) -> bool:
    """Whether its `point` is one of a user's `Space`."""
    return not isinstance(result.question.space, Weights)


def has_free_weights(result: Tuning) -> bool:
    """False if the answer is pools with no weights, or settings that a user's code interprets."""
    is_by_lists = result.policy.pools and result.policy.ignores_weights
    return not (is_by_lists or result.question.may_have_any_policy)


def has_slas(result: Assessment) -> bool:
    """Whether any class has a target, in any scenario."""
    return any(each.slas.rows for each in result.scenarios.values() or [result])


def loses_too_many(result: Assessment) -> bool:
    """Whether, in any scenario, the lost jobs of a log alone rule out or leave open some target."""
    parts = result.scenarios.values() or [result]
    return any(rows_ruled_by_losses(each.workload, each.slas).any() for each in parts)


def knob_of(result: Assessment) -> Knob | None:
    """The knob itself, which need not be registered under its name."""
    if result._knob and result._knob.name == result.knob:
        return result._knob
    return get_knob(result.knob) if result.knob else None


def snippet_of(result: Assessment) -> Snippet | None:
    """The settings as text to paste; `None` without a knob."""
    if (knob := knob_of(result)) is None:
        return None
    if result.group_settings and knob.cpus and knob.cpus.tree_snippet:
        return knob.cpus.tree_snippet(result.settings, result.group_settings, result.policy)
    if knob.snippet:
        return knob.snippet(result.settings, result.policy)
    lines = [f"{printable(name)}: {setting}" for name, setting in result.settings.items()]
    condition = (
        f"This holds when it schedules as {result.policy.name}: {result.policy.rule.summary}."
    )
    return Snippet(f"Set each class's {knob.title or knob.name}:", "\n".join(lines), condition)


def is_at_max_ratio(result: Tuning) -> bool:
    """Whether the weights are about as far apart as the search allowed."""
    return result.policy.is_weighted and max(result.weights.values()) >= 0.8 * result.max_ratio


def is_contradicted(result: Assessment) -> bool:
    """Whether the log shows that the study behind the result is wrong."""
    return result.backtest is not None and result.backtest.agrees is False


def _lost_to_gaps(result: Assessment) -> list[tuple[str, str]]:
    return [
        part.slas.rows[row][:2]
        for part in result.scenarios.values() or [result]
        if part.latencies
        for row in rows_lost_to_gaps(part.workload, part.slas, part.latencies)
    ]


def with_backtest(result: Result, backtest: Backtest | None, guessed: tuple[str, ...]) -> Result:
    """A study that its log contradicts shows nothing: the SLAs are neither met nor infeasible."""
    backtest = backtest and with_differing(backtest, _lost_to_gaps(result))
    changes: dict[str, Any] = {"backtest": backtest, "guessed": guessed}
    if backtest and backtest.agrees is False:
        changes["by_window"] = None
        parts = result.scenarios.items()
        changes["scenarios"] = {
            name: with_backtest(each, backtest, guessed) for name, each in parts
        }
        if isinstance(result, Tuning):
            changes |= {"status": "not_found", "proofs": (), "bottleneck": None}
            changes |= {"outlook": None, "servers_needed": None}
            changes |= {"layout_needed": None, "poll_needed": None, "with_pools": None}
    return replace(result, **changes)
