"""Policies side by side, each at its best weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..models import InputError, NotCoveredError, Policy, Simulation, Trace, Workload
from ..models.evaluation.latencies import SCHEMA, json_number
from ..models.evaluation.protocol import takes_cpus, traits_of
from ..models.evaluation.registry import named_model
from ..models.policies.policy import POOLS, RULES, as_policy, as_pool_like, cpus_refusal
from ..models.policies.pools import ALL, longest_poll
from ..models.support.frozen import Frozen
from ..models.support.shown import Shown
from ..models.workloads.classes import require_workload
from .evidence.remedies import POOLS_TO_TRY
from .evidence.warnings import merged_warnings
from .knobs import Knob, get_knob
from .knobs.in_force import weights_in_force, with_knobs_cores, with_knobs_pools
from .problem.layouts import MOST_POOLS
from .problem.slas import Targets
from .results import Tuning, is_contradicted
from .tuning import MAX_RATIO, tune

EQUAL_WEIGHTS = "equal-weights"
_ONE_POOL = ("fcfs", "priority-np", "wfq")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Frozen, Shown):
    """What `compare` returns: each policy at its own best weights.

    `to_frame()` has a row for each policy, and `plot()` draws the capacity that each needs.

    Attributes
    ----------
    policy
        The row of the policy that was asked about; "pools" for a question about pools of workers.
    rows
        A `Tuning` for each policy, by name. The row "equal-weights" is `policy` without tuning,
        and the row "pools" is the best layout of pools.
    warnings
        Reasons to doubt a row, and why any policy was left out.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, compare
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> found = compare(work, {"A": {"mean": 2.5}, "B": {"mean": 8}}, policies=["fcfs"])
    >>> {name: row.status for name, row in found.rows.items()}
    {'dps': 'met', 'equal-weights': 'not_found', 'fcfs': 'infeasible'}
    """

    policy: str
    rows: Mapping[str, Tuning]
    warnings: tuple[str, ...]

    @property
    def reference(self) -> str:
        """The row that capacities are measured from: `policy` if it is tuned, else the best."""
        tuned = [name for name, row in self.rows.items() if name in RULES and _is_tuned(row)]
        if self.policy in (*tuned, POOLS):
            return self.policy
        return min(tuned or self.rows, key=lambda name: self.rows[name].speed_needed)

    def extra_capacity(self, row: str) -> float:
        """How much more speed a policy needs than the `reference` does, to meet the same targets.

        Parameters
        ----------
        row : str
            A key of `rows`.

        Returns
        -------
        float
            A share: 0.25 is 25% more, and a negative figure is less.
        """
        return self.rows[row].speed_needed / self.rows[self.reference].speed_needed - 1

    def to_dict(self) -> dict[str, Any]:
        """What `queuetune compare --json` prints.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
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

    def _headline(self) -> dict[str, Any]:
        if is_contradicted(own := self.rows[self.policy]):
            return {"backtest": own.backtest}
        if not own.slas.rows:
            return {own.objective.name: _scores(self.rows)}
        speeds = {name: row.speed_needed for name, row in self.rows.items()}
        return {"speed_needed": dict(sorted(speeds.items(), key=lambda each: each[1]))}


def _is_tuned(row: Tuning) -> bool:
    return row.policy.name != "fcfs" if row.policy.pools else not row.policy.ignores_weights


def compare(
    workload: Workload | Trace,
    slas: Targets | None,
    *,
    policy: Policy | str = "dps",
    policies: Sequence[str] | None = None,
    max_ratio: float = 1000,
    max_pools: int | None = None,
    job_queue: Knob | str | None = None,
    **options: Any,
) -> Comparison:
    """Tune several policies on the same servers, to see how much capacity each one needs.

    Parameters
    ----------
    workload : Workload or Trace
        The jobs.
    slas : dict or None
        Each class's targets in seconds, as in `{"A": {"p99": 0.5}}`. With `costs` or an
        `objective` there need be none; the rows then differ in `objective.value`, and not in the
        capacity that they need.
    policy : Policy or str
        Today's policy. Its number of servers applies to every row.
    policies : sequence of str, optional
        The other policies to try. By default all of them, but "mps" and "mros" only if `policy`
        has limits. One that the model does not cover is left out, with a warning.
    max_ratio : float
        The widest ratio of weights to search.
    max_pools : int, optional
        Adds the row "pools", the best division of the threads into at most so many pools. The
        other rows are then by default one queue ("fcfs"), strict order and weights. The same goes
        for a `policy` that has pools, other than one named "all" that picks by weights.
    job_queue : Knob or str, optional
        A knob, such as "asynq", whose behaviour the rows should have while their weights stay
        free. A job queue's knob gives them its idle workers' sleep, and adds the row "pools". A
        knob of Linux gives the rows that share the cores a run queue for each core.
    **options
        Further arguments of `tune`. A `knob` applies only to the policies that it can give.

    Returns
    -------
    Comparison
        A `Tuning` for each policy.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, compare
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> found = compare(work, {"A": {"mean": 2.5}, "B": {"mean": 8}}, policies=["fcfs"])
    >>> round(found.extra_capacity("fcfs"), 2)
    0.26
    """
    require_workload(workload)
    if isinstance(policies, str):
        raise InputError(f"policies is {policies!r}; give a list of names.")
    has_targets = isinstance(slas, Mapping) and any(slas.values())
    if not (has_targets or _has_objective(options)):
        raise InputError(
            "No class has an SLA, so there is no capacity to compare; give one a target or a cost."
        )
    knob = get_knob(given) if (given := job_queue or options.get("knob")) else None
    any_knob, knob = knob, knob if knob and knob.job_queue else None
    today = as_policy(policy)
    # A knob adds such a pool by itself, to carry its poll or its queues that have no jobs.
    is_usual = not today.pools or (today.name == "wfq" and ALL in today.pools)
    is_about_pools = max_pools is not None or not is_usual
    own = POOLS if is_about_pools else today.name
    labels = _labels(today, policies, is_about_pools, knob)
    rows: dict[str, Tuning] = {}
    warnings: dict[str, Sequence[str]] = {}
    for label in labels:
        if label in RULES and (reason := cpus_refusal(RULES[label], today.cpus)):
            warnings[label] = [f"Left out, because {reason}."]
            continue
        row: dict[str, Any] = {"holdout": False, "try_pools": False, "max_ratio": max_ratio}
        if label == POOLS:
            most = max_pools or max(POOLS_TO_TRY, min(len(today.pools), MOST_POOLS))
            row |= {**options, "policy": today, "knob": knob, "max_pools": most}
        else:
            variant = replace(today, name=today.name if label == EQUAL_WEIGHTS else label, pools={})
            if takes_cpus(named_model(options.get("model", "auto"))):
                variant = with_knobs_cores(variant, any_knob)
            row |= _for(variant, workload.names, options)
            row |= _with_poll(variant, today, knob, workload.names, row)
        if label == EQUAL_WEIGHTS:
            row["max_ratio"] = 1
        try:
            rows[label] = tune(workload, slas, **row)
            warnings[label] = rows[label].warnings
        except NotCoveredError as error:
            if label == own:
                raise
            warnings[label] = [f"Left out. {error}"]
    notes = [] if has_targets else [_ranking(rows)]
    return Comparison(own, rows, (*notes, *merged_warnings(warnings)))


def _scores(rows: Mapping[str, Tuning]) -> dict[str, float]:
    """Each row's objective, the best first."""
    values = {name: row.objective.value for name, row in rows.items()}
    scores = {name: np.inf if value is None else value for name, value in values.items()}
    return dict(sorted(scores.items(), key=lambda each: each[1]))


def _ranking(rows: Mapping[str, Tuning]) -> str:
    objective = next(iter(rows.values())).objective.name
    scores = ", ".join(f"{name} {score:.4g}" for name, score in _scores(rows).items())
    return (
        f"No class has an SLA, so the capacities say nothing. Compare the objective, "
        f"{objective!r}, where less is better: {scores}."
    )


def _has_objective(options: Mapping[str, Any]) -> bool:
    """Whether there is something to minimise, even without targets."""
    costs = options.get("costs")
    costs = list(costs.values()) if isinstance(costs, Mapping) else costs
    return bool(options.get("objective") or (costs is not None and np.any(costs)))


def _labels(
    today: Policy, policies: Sequence[str] | None, is_about_pools: bool, knob: Knob | None
) -> list[str]:
    if is_about_pools:
        return list(dict.fromkeys([*(_ONE_POOL if policies is None else policies), POOLS]))
    if policies is None:
        policies = [name for name, rule in RULES.items() if rule.window is not None or today.limits]
        could_divide = knob and today.servers > 1 and today.name in _ONE_POOL
        policies += [POOLS] if could_divide else []
    untuned = [EQUAL_WEIGHTS] if today.is_weighted else []
    return list(dict.fromkeys([today.name, *untuned, *policies]))


def _with_poll(
    variant: Policy, today: Policy, knob: Knob | None, names: Sequence[str], row: Mapping[str, Any]
) -> dict[str, Any]:
    """The options that give a row its policy. One that a pool could run sleeps as today's do."""
    equal = np.ones(len(names))
    pools = with_knobs_pools(today, knob, names, equal).pools if today.runs_to_completion else {}
    if not (longest_poll(pools) and variant.name in _ONE_POOL):
        return {"policy": variant}
    policy = as_pool_like(variant, pools, names, equal)
    model = row.get("model", "auto")
    return {
        "policy": policy,
        "picks": None if variant.is_weighted else [policy.pools[ALL].pick],
        "model": Simulation.name if traits_of(named_model(model)).plain_queue else model,
    }


def _for(policy: Policy, names: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
    """The options for one row. Without its knob, today's settings stand as their weights."""
    own = dict(options)
    if own.get("knob") and policy.name not in (knob := get_knob(own["knob"])).policies:
        today = (own.get("baseline"), knob, own.pop("settings", None), MAX_RATIO)
        own |= {"knob": None, "baseline": weights_in_force(names, *today)[0]}
    return own
