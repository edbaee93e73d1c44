"""What an answer's settings cost the classes that they slow, in figures."""

import math
from collections.abc import Sequence

from ...models.evaluation.measures import SECONDS, unit_of
from ...optimize import Tuning
from ...optimize.evidence.effects import NOTABLE, Change
from ..files.quantities import format_duration
from ..text import counted, listed

_MOST_NAMED = 3


def effects_sentence(result: Tuning) -> str:
    """For classes with no target; and for the others too, if they did not need the change."""
    sentences = []
    if needless := _slowed_needlessly(result):
        sentences.append(f"Changing to these settings has a cost: {changes_phrase(needless)}.")
    if untargeted := result._effects.untargeted:
        sentences.append(
            f"Classes with no target pay for these settings: {changes_phrase(untargeted)}."
        )
    return " ".join(sentences)


def changes_phrase(changes: Sequence[Change]) -> str:
    """Such as "the p95 of 'batch' goes from 3 s to 2.1 h". The `changes` come worst first."""
    parts = []
    for name, metric, before, after in changes[:_MOST_NAMED]:
        change = "grows without end"
        if math.isfinite(after):
            change = f"goes from {format_duration(before)} to {format_duration(after)}"
        parts.append(f"the {metric} of {listed([name])} {change}")
    if rest := len(changes) - len(parts):
        parts.append(f"{counted(rest, 'more figure')} rise{'s' * (rest == 1)} by less")
    return ", and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _slowed_needlessly(result: Tuning) -> list[Change]:
    before, after = result.before, result.latencies
    if not (before and after and result.status == "met" and all(result.slas.outcomes(before))):
        return []
    changes = [
        Change(name, metric, before[name][metric], after[name][metric])
        for name, metric, _ in result.slas.rows
        if unit_of(metric) == SECONDS
    ]
    notable = [each for each in changes if each.after > NOTABLE * each.before]
    return sorted(notable, key=lambda each: each.before / each.after)
