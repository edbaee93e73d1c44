"""What a planner asks after `tune`, in one result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...models import InputError
from ...models.latencies import json_number
from ..results import Tuning
from .curve import TradeOff, trade_off
from .sensitivity import Leeway, Loosening, binding_slas, leeway, loosening

_MOST_CLASSES = 12
_MOST_SLAS = 6


@dataclass(frozen=True, eq=False)
class Plan:
    """`leeway` is empty unless the SLAs are met, and `trade_off` is `None` if no weight can move.

    Attributes
    ----------
    binding, loosenings
        The SLAs that hold the answer where it is, and what 10% more would buy on the first six.
    unloosened
        The same calculation with no target raised, to set `loosenings` against.
    """

    tuning: Tuning
    leeway: tuple[Leeway, ...]
    binding: tuple[tuple[str, str], ...]
    loosenings: tuple[Loosening, ...]
    unloosened: Loosening | None
    trade_off: TradeOff | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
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
        """In the objective and in `speed_needed`, as shares: -0.02 is 2% lower."""
        assert self.unloosened is not None
        value, speed = self.unloosened.value, self.unloosened.speed_needed
        # The old weights still do for a looser target, so a rise is only a search's noise.
        gain = min((each.value - value) / (abs(value) or 1.0), 0.0)
        return gain, min(each.speed_needed / speed - 1, 0.0)


def plan(
    tuning: Tuning,
    first: str | Sequence[str] | None = None,
    second: str | Sequence[str] | None = None,
) -> Plan:
    """`first` and `second` are the sides of `trade_off`. `leeway` covers the 12 busiest classes."""
    names = tuning.workload.names
    has_no_weights = tuning.policy.pools and tuning.policy.ignores_weights
    if has_no_weights and (first or second):
        raise InputError("A trade-off moves weights, and these pools have none. Name no sides.")
    is_drawn = (len(names) > 1 or first) and not has_no_weights
    curve = trade_off(tuning, first, second) if is_drawn else None
    busiest = sorted((-tuning.workload.loads).argsort(kind="stable")[:_MOST_CLASSES].tolist())
    room = leeway(tuning, [names[int(k)] for k in busiest]) if tuning.status == "met" else ()
    binding = binding_slas(tuning)
    loosenings = tuple(loosening(tuning, *each) for each in binding[:_MOST_SLAS])
    unloosened = loosening(tuning, *binding[0], share=0) if binding else None
    return Plan(tuning, room, binding, loosenings, unloosened, curve, tuning.warnings)
