"""Policies side by side, each at its best weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..models import InputError, NotCoveredError, Policy, Trace, Workload
from ..models.latencies import SCHEMA, json_number
from ..models.policy import RULES, as_policy
from ..models.support.frozen import Frozen
from .evidence.warnings import merged_warnings
from .knobs import get_knob
from .knobs.in_force import weights_in_force
from .problem.slas import Targets
from .results import Tuning
from .tuning import MAX_RATIO, tune

EQUAL_WEIGHTS = "equal-weights"


@dataclass(frozen=True, eq=False)
class Comparison(Frozen):
    """One `Tuning` for each policy. The row "equal-weights" is `policy` without tuning."""

    policy: str
    rows: Mapping[str, Tuning]
    warnings: tuple[str, ...]

    @property
    def reference(self) -> str:
        """The row that capacities are measured from: `policy` if it is tuned, else the best."""
        tuned = [name for name, row in self.rows.items() if name in RULES and _is_tuned(row)]
        if self.policy in tuned:
            return self.policy
        return min(tuned or self.rows, key=lambda name: self.rows[name].speed_needed)

    def extra_capacity(self, row: str) -> float:
        """How much more speed a row needs than `reference` does: 0.25 is 25% more."""
        return self.rows[row].speed_needed / self.rows[self.reference].speed_needed - 1

    def to_dict(self) -> dict[str, Any]:
        policies = {
            name: {**row.to_dict(), "extra_capacity": json_number(self.extra_capacity(name))}
            for name, row in self.rows.items()
        }
        return {
            "schema": SCHEMA,
            "policy": self.policy,
            "reference": self.reference,
            "policies": policies,
            "warnings": list(self.warnings),
        }


def _is_tuned(row: Tuning) -> bool:
    return not row.policy.ignores_weights


def compare(
    workload: Workload | Trace,
    slas: Targets,
    *,
    policy: Policy | str = "dps",
    policies: Sequence[str] | None = None,
    max_ratio: float = 1000,
    **options: Any,
) -> Comparison:
    """Tune `policy`, and each of `policies` on the same servers.

    By default these are all of them; ``mps`` and ``mros`` only if `policy` has limits. One that
    `model` does not cover is left out, with a warning. `options` go to `tune`; a knob among them
    applies to the policies that it can give.
    """
    own = as_policy(policy)
    if policies is None:
        policies = [name for name, rule in RULES.items() if rule.window is not None or own.limits]
    if isinstance(policies, str):
        raise InputError(f"policies is {policies!r}; give a list of names.")
    plan = {name: (replace(own, name=name), max_ratio) for name in [own.name, *policies]}
    if own.is_weighted:
        plan = {own.name: plan[own.name], EQUAL_WEIGHTS: (own, 1), **plan}
    if not any(slas.values()):
        raise InputError(
            "No class has an SLA, so there is no capacity to compare; give one a target."
        )
    rows: dict[str, Tuning] = {}
    warnings: dict[str, Sequence[str]] = {}
    for name, (variant, ratio) in plan.items():
        try:
            rows[name] = tune(
                workload,
                slas,
                policy=variant,
                max_ratio=ratio,
                **_for(variant, workload.names, options),
            )
            warnings[name] = rows[name].warnings
        except NotCoveredError as error:
            if name == own.name:
                raise
            warnings[name] = [f"Left out. {error}"]
    return Comparison(own.name, rows, tuple(merged_warnings(warnings)))


def _for(policy: Policy, names: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
    """The options for one row. Without its knob, today's settings stand as their weights."""
    own = {"holdout": False, **options}
    if own.get("knob") and policy.name not in (knob := get_knob(own["knob"])).policies:
        today = (own.get("baseline"), knob, own.pop("settings", None), MAX_RATIO)
        own |= {"knob": None, "baseline": weights_in_force(names, *today)[0]}
    return own
