"""The chance that settings hold in another period like a log, and what limits that judgement."""

from __future__ import annotations

import bisect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models import Trace
from ...models.logs.forecast.blocks import LEAST_BLOCKS, load_trend
from ...models.logs.forecast.periods import jobs_needed
from ...models.policies.load import utilisation
from ...models.support.arrays import Floats
from ...models.support.frozen import Frozen
from ...models.support.shown import Shown
from ..problem.case import Case
from ..problem.confidence import raised_for_draws
from ..problem.forecast import TOO_MANY_LOST, Forecast
from ..problem.slas import Sla
from .log_limits import rows_beyond_the_log

_ENOUGH_BLOCKS = 10
_FEW_BURSTS, _ENOUGH_BURSTS = 2.0, 8
_AT_RISK = 0.97  # above this chance, how well it is known does not matter
_TREND_WORTH_SAYING = 0.15


@dataclass(frozen=True, eq=False, repr=False)
class Outlook(Frozen, Shown):
    """The chance that the targets hold in another period as long as the log, with similar traffic.

    It is the `outlook` of a `Tuning` on a log. `to_frame()` has a row for each target.

    Attributes
    ----------
    chance
        That every SLA holds there, from 0 to 1; `None` if the log cannot tell for one of them.
    by_class, by_sla
        The same for each class that has an SLA, and for each SLA.
    period
        The length of the log, in seconds.
    aim
        The chance that was aimed for.
    safe_targets
        If the chance is lower: looser targets with which the same settings would reach it.
    safe_servers
        If the chance is lower: the fewest servers with which settings were found that reach it.
    log_needed
        If the log is too short to tell well: about how many seconds of log would do.
    trend
        If the load clearly rises or falls: its change from the log's first third to its last, as
        a share. 0.2 is 20% higher.

    Examples
    --------
    >>> from queuetune import load_study
    >>> outlook = load_study("examples/log.toml").tune().outlook
    >>> outlook.reaches_aim, round(outlook.period)
    (True, 600)
    """

    chance: float | None
    by_class: Mapping[str, float | None]
    by_sla: Mapping[Sla, float | None]
    period: float
    aim: float
    safe_targets: tuple[Sla, ...] = ()
    safe_servers: int | None = None
    log_needed: float | None = None
    trend: float = 0.0

    @property
    def reaches_aim(self) -> bool:
        """Whether `chance` is at least `aim`. An aim of 0 is always reached."""
        return (self.chance or 0.0) >= self.aim

    def to_dict(self) -> dict[str, Any]:
        """The `outlook` key of the JSON of `tune`, where the chances stand beside the classes.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
        targets: dict[str, dict[str, float]] = {}
        for name, metric, target in self.safe_targets:
            targets.setdefault(name, {})[metric] = target
        keys = ("period", "aim", "safe_servers", "log_needed", "trend")
        return {**{key: getattr(self, key) for key in keys}, "safe_targets": targets}

    def _headline(self) -> dict[str, Any]:
        return {"chance": self.chance, "by_class": self.by_class, "period": self.period}


def outlook_of(case: Case, weights: Floats, aim: float) -> tuple[Outlook | None, list[str]]:
    """The outlook and its warnings; `None` unless the case replays a log and has an SLA."""
    if not (case.is_replay and case.slas.rows):
        return None, []
    trace, rows, forecast = case.workload, case.slas.rows, case.forecast(weights)
    assert isinstance(trace, Trace)
    is_beyond = rows_beyond_the_log(trace, case.policy, case.slas)

    def chance_of(own: np.ndarray) -> float | None:
        if not forecast or not forecast.is_judged[own].all() or is_beyond[own].any():
            return None
        return forecast.chance(own)

    owners = case.slas.classes
    chance = chance_of(np.arange(len(rows)))
    by_class = {trace.names[k]: chance_of(np.flatnonzero(owners == k)) for k in np.unique(owners)}
    by_sla = {sla: chance_of(np.array([row])) for row, sla in enumerate(rows)}
    doubts = [_too_few_jobs(case), _too_few_blocks(case), _too_few_bursts(case, forecast, by_sla)]
    longer = max((times for times, _ in filter(None, doubts)), default=0)
    warnings = [text for _, text in filter(None, doubts)]
    trend = load_trend(trace.without_loops) if forecast else 0.0
    trend = trend if abs(trend) >= _TREND_WORTH_SAYING else 0.0
    is_low = forecast and chance is not None and chance < aim
    # Tuning again for the looser targets sees other random numbers, and must still reach the aim.
    safe_aim = raised_for_draws(aim, case.policy)
    outlook = Outlook(
        chance,
        by_class,
        by_sla,
        trace.duration,
        aim,
        safe_targets=_safe_targets(case, forecast, safe_aim) if forecast and is_low else (),
        log_needed=longer * trace.duration or None,
        trend=trend,
    )
    return outlook, warnings + ([_about_trend(trend)] if trend else [])


def _safe_targets(case: Case, forecast: Forecast, aim: float) -> tuple[Sla, ...]:
    """Each loosened target is passed equally seldom, and just seldom enough for all to hold."""
    ordered = np.maximum(np.sort(forecast.ratios, axis=1), 1)

    def is_enough(rank: int) -> bool:
        return bool((forecast.ratios <= ordered[:, rank, None]).all(axis=0).mean() >= aim)

    factors = ordered[:, bisect.bisect_left(range(ordered.shape[1] - 1), True, key=is_enough)]
    if factors.max() >= TOO_MANY_LOST:
        return ()
    pairs = zip(case.slas.rows, factors.tolist(), strict=True)
    return tuple(sla.loosened(factor) for sla, factor in pairs if factor > 1)


def _longer(times: float) -> tuple[int, str]:
    """A round factor, and the advice that goes with it."""
    step = 10 ** max(math.floor(math.log10(times)) - 1, 0)
    whole = max(math.ceil(times / step) * step, 2)
    return whole, f"A log about {whole:,} times as long would do."


def _too_few_jobs(case: Case) -> tuple[int, str] | None:
    assert isinstance(case.workload, Trace)
    jobs = case.workload.counts[case.slas.classes]
    needed = np.array([jobs_needed(sla.measure) for sla in case.slas.rows])
    jobs = np.where(jobs, jobs, needed)  # a closed loop has none in the log, and needs none
    if not (short := int((jobs < needed).sum())):
        return None
    row = int((needed / jobs).argmax())
    sla, (times, advice) = case.slas.rows[row], _longer(needed[row] / jobs[row])
    others = f" The same goes for {short - 1} more target{'s' if short > 2 else ''}." * (short > 1)
    return times, (
        f"Class {sla.name!r} has {jobs[row]:,} job{'s' if jobs[row] > 1 else ''} in the log, and "
        f"{needed[row]:,} are needed to tell the chance that its {sla.metric} target holds "
        f"again.{others} {advice}"
    )


def _too_few_blocks(case: Case) -> tuple[int, str] | None:
    if (blocks := case.blocks.number) >= _ENOUGH_BLOCKS:
        return None
    if 1 <= utilisation(case.workload, case.policy) < math.inf:
        return 0, (
            "The backlog would grow from one such period to the next, so the log cannot tell the "
            "chance that the SLAs hold again. Add servers, or log the calm hours too."
        )
    times, advice = _longer(2 * _ENOUGH_BLOCKS / blocks)
    result = "so the chance is a rough figure"
    if blocks < LEAST_BLOCKS:
        result = "so it cannot tell the chance that the SLAs hold again"
    stretches = "one independent stretch" if blocks == 1 else f"{blocks} independent stretches"
    return times, (
        "The log is short compared with how long its backlogs and busy spells last. It has only "
        f"{stretches} of time, {result}. {advice}"
    )


def _too_few_bursts(
    case: Case, forecast: Forecast | None, by_sla: Mapping[Sla, float | None]
) -> tuple[int, str] | None:
    if forecast is None or case.blocks.number < _ENOUGH_BLOCKS:
        return None
    at_risk = [each is not None and 0.05 < each < _AT_RISK for each in by_sla.values()]
    bursts = np.where(at_risk, forecast.bursts, np.inf)
    if bursts.min() >= _FEW_BURSTS:
        return None
    sla, (times, advice) = case.slas.rows[bursts.argmin()], _longer(_ENOUGH_BURSTS / bursts.min())
    return times, (
        f"One or two bursts decide the {sla.metric} of class {sla.name!r} in this log. That is too "
        f"few to tell how often such bursts come, so the chance is a rough figure. {advice}"
    )


def _about_trend(trend: float) -> str:
    way, outcome = ("rises", "worse") if trend > 0 else ("falls", "better")
    return (
        f"The load {way} through the log: its last third has {abs(trend):.0%} "
        f"{'more' if trend > 0 else 'less'} work than its first. The chance is for a period like "
        f"the whole log, and the next may be {outcome}. Log a whole cycle, such as a day, or only "
        "its busiest part."
    )
