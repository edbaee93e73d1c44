"""What one class, or group of classes, pays for another's gain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...models import InputError, Latencies
from ...models.errors import require_integer
from ...models.evaluation.latencies import json_number
from ...models.evaluation.measures import MEAN
from ...models.support.arrays import Flags, Floats, frozen_floats
from ...models.support.frozen import Frozen
from ...models.support.shown import Shown
from ...models.workloads.names import class_indices
from ..evidence.log_limits import says_nothing_of_capacity
from ..problem.evaluator import Evaluator
from ..problem.objectives import arrival_rates
from ..problem.slas import ROUNDING
from ..results import Tuning
from .sensitivity import weights_of

WORST_RATIO = "worst ratio"


class Side(NamedTuple):
    """One axis of the curve.

    `metric` is a class's tightest measure. For a group it is "worst ratio" of latency to target, or
    the mean over its jobs if it has no SLA.
    """

    classes: tuple[str, ...]
    metric: str
    target: float | None
    values: Floats


@dataclass(frozen=True, eq=False, repr=False)
class TradeOff(Frozen, Shown):
    """How two sides' latencies move as one side is given more weight.

    The second side's weights stay as tuned, and any other classes keep midway. The latencies are
    those of the base scenario. `to_frame()` has a row for each point, and `plot()` draws the curve.

    Attributes
    ----------
    first, second
        Each side's `classes`, the `metric` shown and its `target`, and its `values` at each point.
        Values are in seconds, or for the metric "worst ratio" are latency over target.
    factors
        Of shape (points,): what the first side's tuned weights are multiplied by.
    met
        Of shape (points,): whether every target of every scenario holds there.
    chosen
        The position of the tuned weights among the points.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> from queuetune.optimize import trade_off
    >>> tuning = tune(work, {"A": {"mean": 2.5}, "B": {"mean": 8}})
    >>> curve = trade_off(tuning)
    >>> float(curve.factors[curve.chosen]), bool(curve.met[curve.chosen])
    (1.0, True)
    """

    first: Side
    second: Side
    factors: Floats
    met: Flags
    chosen: int

    def to_dict(self) -> dict[str, Any]:
        """The `trade_off` key of the JSON of `plan`.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
        sides = {
            key: {
                **side._asdict(),
                "classes": list(side.classes),
                "values": list(map(json_number, side.values)),
            }
            for key, side in (("first", self.first), ("second", self.second))
        }
        lists = {"factors": self.factors.tolist(), "met": self.met.tolist()}
        return {**sides, **lists, "chosen": self.chosen}

    def _headline(self) -> dict[str, Any]:
        sides = {"first": self.first.classes, "second": self.second.classes}
        return {**sides, "points": self.factors.size, "met_at": int(self.met.sum())}


def trade_off(
    tuning: Tuning,
    first: str | Sequence[str] | None = None,
    second: str | Sequence[str] | None = None,
    points: int = 25,
) -> TradeOff:
    """Trace what one side pays for the other's gain, over the whole range of weights.

    Parameters
    ----------
    tuning : Tuning
        What `tune` returned.
    first, second : str or sequence of str, optional
        The classes on the two sides of the trade-off. By default, the class with the largest
        weight against all the others.
    points : int
        About how many sets of weights to try. A few are added near the tuned ones.

    Returns
    -------
    TradeOff
        Both sides' latencies at each point.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> from queuetune.optimize import trade_off
    >>> tuning = tune(work, {"A": {"mean": 2.5}, "B": {"mean": 8}})
    >>> curve = trade_off(tuning, "A", "B")
    >>> curve.first.values[[0, -1]].round(2)  # from served last to served first
    array([7.76, 1.43])
    """
    weights, names = weights_of(tuning), tuning.workload.names
    one = _members(names, names[weights.argmax()] if first is None else first)
    two = ~one if second is None else _members(names, second)
    if not one.any() or not two.any() or (one & two).any():
        raise InputError("A trade-off needs two sides, with no class on both; name other classes.")
    reach = math.log(max(tuning.max_ratio, 2))
    now = float(np.log(weights[one]).mean() - np.log(weights[two]).mean())
    grid = np.linspace(-reach, reach, require_integer("points", points, 3, 1000)) - now
    # Closer together near the answer, where the SLAs' edges are.
    steps = np.unique(np.r_[grid[np.abs(grid) > 0.45], -0.3, -0.1, 0, 0.1, 0.3])
    problem = Evaluator.of(tuning.question).problem()
    moved = [weights * np.exp(step * np.where(one, 1, np.where(two, 0, 0.5))) for step in steps]
    moved = [np.maximum(each, each.max() / 1e12) for each in moved]
    curve = [problem.base.latencies(each) for each in moved]
    chosen = int(np.abs(steps).argmin())
    can_hold = not any(map(says_nothing_of_capacity, problem.cases))
    return TradeOff(
        _side(tuning, one, curve, chosen),
        _side(tuning, two, curve, chosen),
        frozen_floats("factors", np.exp(steps)),
        np.array([can_hold and problem.worst(each) <= 1 + ROUNDING for each in moved]),
        chosen,
    )


def _members(names: Sequence[str], side: str | Sequence[str]) -> Flags:
    return np.isin(
        range(len(names)), class_indices(names, [side] if isinstance(side, str) else side)
    )


def _side(tuning: Tuning, members: Flags, curve: list[Latencies], chosen: int) -> Side:
    slas = tuning.slas
    classes = tuple(name for name, is_in in zip(slas.names, members, strict=True) if is_in)
    rows = np.flatnonzero(members[slas.classes])
    if not rows.size:
        rates = arrival_rates(tuning.workload)[members]
        counted = rates if rates.all() else None  # a closed loop has no rate
        means = [np.average(each.means[members], weights=counted) for each in curve]
        return Side(classes, MEAN, None, np.array(means))
    ratios = np.array([slas._search_ratios(each)[rows] for each in curve])
    if len(classes) > 1 or any(slas.rows[row].measure.of_loops for row in rows):
        return Side(classes, WORST_RATIO, 1.0, ratios.max(axis=1))
    tightest = int(ratios[chosen].argmax())
    _, metric, target = slas.rows[rows[tightest]]
    return Side(classes, metric, target, ratios[:, tightest] * target)
