"""What a planner asks after `tune`, in one result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...models import InputError
from ...models.evaluation.latencies import json_number
from ...models.support.shown import Shown
from ..results import Tuning, has_free_weights
from .curve import TradeOff, trade_off
from .sensitivity import Leeway, Loosening, binding_slas, leeway, loosening

_MOST_CLASSES = 12
_MOST_SLAS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Shown):
    """What `plan` returns: how much room an answer has, and what holds it back.

    `to_frame()` has a row for each class, and `plot()` draws the trade-off.

    Attributes
    ----------
    tuning
        The answer that the rest is about.
    leeway
        For each class, how far its weight can move, or its traffic grow, before a target is missed.
        It is empty unless the targets are met.
    binding
        The targets that hold the answer where it is, as (class, measure).
    loosenings
        For the first six of those, the answer if that target were 10% looser.
    unloosened
        The same calculation with no target changed, to set `loosenings` against.
    trade_off
        The `TradeOff` between two sides; `None` if no weight can move.
    warnings
        Reasons to doubt the answer, as sentences.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> from queuetune.optimize import plan
    >>> tuning = tune(work, {"A": {"mean": 2.5}, "B": {"mean": 8}})
    >>> plan(tuning).binding
    (('A', 'mean'), ('B', 'mean'))
    """

    tuning: Tuning
    leeway: tuple[Leeway, ...]
    binding: tuple[tuple[str, str], ...]
    loosenings: tuple[Loosening, ...]
    unloosened: Loosening | None
    trade_off: TradeOff | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `queuetune plan --json` prints.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
        result = self.tuning.to_dict()
        for name, least, most, growth in self.leeway:
            result["classes"][name]["weight_range"] = [least, json_number(most)]
            result["classes"][name]["traffic_growth"] = json_number(growth)
        result["binding"] = [{"class": name, "metric": metric} for name, metric in self.binding]
        for entry, each in zip(result["binding"], self.loosenings, strict=False):
            value, speed = self.changes(each)
            entry |= {"loosened_by": each.share, "objective_change": json_number(value)}
            entry["speed_needed_change"] = json_number(speed)
        result["trade_off"] = self.trade_off and self.trade_off.to_dict()
        return {**result, "warnings": list(self.warnings)}

    def changes(self, each: Loosening) -> tuple[float, float]:
        """What loosening one target gains.

        Parameters
        ----------
        each : Loosening
            One of `loosenings`.

        Returns
        -------
        tuple of two floats
            The change in the objective and in `speed_needed`, as shares: -0.02 is 2% lower.
        """
        assert self.unloosened is not None
        value, speed = self.unloosened.value, self.unloosened.speed_needed
        # The old weights still do for a looser target, so a rise is only a search's noise.
        gain = min((each.value - value) / (abs(value) or 1.0), 0.0)
        return gain, min(each.speed_needed / speed - 1, 0.0)

    def _headline(self) -> dict[str, Any]:
        return {"tuning": self.tuning, "binding": [" ".join(each) for each in self.binding]}


def plan(
    tuning: Tuning,
    first: str | Sequence[str] | None = None,
    second: str | Sequence[str] | None = None,
) -> Plan:
    """Find how much room an answer has, which targets bind it, and what looser ones would gain.

    Parameters
    ----------
    tuning : Tuning
        What `tune` returned.
    first, second : str or sequence of str, optional
        The classes on the two sides of the trade-off. By default, the class with the largest
        weight against all the others.

    Returns
    -------
    Plan
        Its `leeway` covers the 12 busiest classes.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> from queuetune.optimize import plan
    >>> tuning = tune(work, {"A": {"mean": 2.5}, "B": {"mean": 8}})
    >>> room = plan(tuning).leeway[0]
    >>> room.name, round(room.least_weight, 1), round(room.growth, 2)
    ('A', 2.1, 0.06)
    """
    names = tuning.workload.names
    has_no_weights = not has_free_weights(tuning)
    if has_no_weights and (first or second):
        raise InputError("A trade-off moves weights, and this answer has none. Name no sides.")
    is_drawn = (len(names) > 1 or first) and not has_no_weights
    curve = trade_off(tuning, first, second) if is_drawn else None
    busiest = sorted((-tuning.workload.loads).argsort(kind="stable")[:_MOST_CLASSES].tolist())
    room = leeway(tuning, [names[int(k)] for k in busiest]) if tuning.status == "met" else ()
    binding = binding_slas(tuning)
    loosenings = tuple(loosening(tuning, *each) for each in binding[:_MOST_SLAS])
    unloosened = loosening(tuning, *binding[0], share=0) if binding else None
    return Plan(tuning, room, binding, loosenings, unloosened, curve, tuning.warnings)
