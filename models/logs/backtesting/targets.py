"""Whether a log bears out the figures that have targets, and not only mean and p95 responses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...evaluation.measures import MEAN, THROUGHPUT, parse_measure
from ...workloads.logged_run import LoggedRun
from .result import Backtest
from .waits import TOLERANCE

_NOTABLE = 0.05  # of the target


def with_targets(
    found: Backtest, run: LoggedRun, targets: Mapping[str, Mapping[str, float]]
) -> Backtest:
    """With each targeted figure as logged and as predicted. If one differs, it does not agree."""
    keys = {key for each in targets.values() for key in each} - {THROUGHPUT}
    measures = {key: parse_measure(key) for key in keys | {MEAN}}
    gaps, by_class, differing = run.gaps(measures.values()), {}, []
    for name, own in targets.items():
        for key, target in own.items():
            if key in measures and (gap := gaps[measures[key]].get(name)):
                by_class.setdefault(name, {})[measures[key].key] = gap
                is_far = gap.excess > max(TOLERANCE * gap.predicted, _NOTABLE * target)
                if is_far or gap.predicted <= target < gap.logged:
                    differing.append((name, measures[key].key))
    return with_differing(replace(found, targets=by_class), differing)


def with_differing(found: Backtest, figures: Sequence[tuple[str, str]]) -> Backtest:
    """Where these figures, by class and measure, are higher in the log by enough to matter."""
    if not figures or found.agrees is False:
        return found
    differing = tuple(dict.fromkeys([*found._differing, *figures]))
    return replace(found, agrees=None, _differing=differing)
