"""Whether a log bears out the figures that have targets, and not only mean and p95 responses."""

from collections.abc import Mapping
from dataclasses import replace

from ..measures import MEAN, THROUGHPUT, parse_measure
from ..workloads.logged_run import Gap, LoggedRun
from .result import Backtest
from .waits import TOLERANCE

_NOTABLE = 0.05  # of the target


def with_targets(
    found: Backtest, run: LoggedRun, targets: Mapping[str, Mapping[str, float]]
) -> Backtest:
    """With each targeted figure as logged and as predicted. If one differs, it does not agree."""
    keys = {key for each in targets.values() for key in each} - {THROUGHPUT}
    measures = {key: parse_measure(key) for key in keys | {MEAN}}
    gaps, by_class, agrees = run.gaps(measures.values()), {}, found.agrees
    for name, own in targets.items():
        for key, target in own.items():
            if key in measures and (gap := gaps[measures[key]].get(name)):
                by_class.setdefault(name, {})[measures[key].key] = gap
                if agrees and differs(gap, target):
                    agrees = None
    return replace(found, agrees=agrees, targets=by_class)


def differs(gap: Gap, target: float) -> bool:
    """Whether the log is far above the replay, or on the other side of the target."""
    is_far = gap.excess > max(TOLERANCE * gap.predicted, _NOTABLE * target)
    return is_far or gap.predicted <= target < gap.logged
