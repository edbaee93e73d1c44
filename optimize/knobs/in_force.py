"""The policy and weights that are really in force, given a knob."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models import InputError, Model, Policy, Simulation
from ...models.evaluation.protocol import takes_cpus, takes_pools, traits_of
from ...models.evaluation.registry import named_model
from ...models.policies.policy import (
    LONE_POOLS,
    as_policy,
    implied_policy,
    is_implied,
    one_pool,
    order_as_weights,
    with_run_queues,
)
from ...models.policies.pools import ALL, membership
from ...models.support.arrays import Floats
from ...models.workloads.names import PerClass, per_class, weight_vector
from .knob import Knob
from .trees import settings_in_tree, tree_in_force


class InForce(NamedTuple):
    """Today's system. `settings` are empty without a knob, or if no pool has a use for weights.

    `rounding` warns if the knob cannot give the weights, and `warnings` are about the model.
    `group_settings` are the knob's values for the groups of a tree.
    """

    policy: Policy
    weights: Floats
    settings: Sequence[int]
    model: Model | str
    warnings: list[str]
    rounding: list[str]
    group_settings: Mapping[str, int]


def in_force(
    names: Sequence[str],
    policy: Policy,
    weights: PerClass | None,
    knob: Knob | None,
    settings: PerClass | None,
    max_ratio: float,
    model: Model | str = "auto",
    group_weights: Mapping[str, float] | None = None,
) -> InForce:
    """From a policy that `resolve_policy` gave. The `model` comes back as one that covers it."""
    if knob and knob.in_force:
        given = np.full(len(names), knob.default) if settings is None else settings
        values = _legal_settings(names, knob, given)
        own_weights, own = knob.in_force(dict(zip(names, values, strict=True)), policy)
        weights = weights if own_weights is None else own_weights
        found = in_force(names, own or policy, weights, None, None, max_ratio, model, group_weights)
        return found._replace(settings=values)
    cpus = policy.cpus
    vector, values, rounding = weights_in_force(names, weights, knob, settings, max_ratio)
    groups: Mapping[str, int] = {}
    if cpus.groups and group_weights is not None:
        own = settings if settings is not None else weights
        local = np.ones(len(names)) if own is None else per_class("weight", names, own)
        given = dict(zip(names, local.tolist(), strict=True))
        are_settings = settings is not None
        vector, classes, groups = tree_in_force(cpus, given, group_weights, knob, are_settings)
        values, rounding = list(classes.values()), []
    elif cpus.groups and knob:
        classes, groups = settings_in_tree(knob, cpus, dict(zip(names, values, strict=True)))
        values = list(classes.values())
    elif knob and knob.cpus and knob.cpus.arrange:
        policy, shares, requests = knob.cpus.arrange(dict(zip(names, values, strict=True)), policy)
        vector, values = weight_vector(names, shares), list(requests.values())
    real = with_knobs_pools(with_knobs_cores(policy, knob), knob, names, vector)
    real, model, warnings = _covered(policy, real, knob, model)
    if real.pools:
        membership(names, real.pools)
        if real.ignores_weights and real.name != LONE_POOLS["weights"]:
            vector, values, rounding = order_as_weights(real, names), (), []
    return InForce(real, vector, values, model, warnings, rounding, groups)


def _covered(
    asked: Policy, real: Policy, knob: Knob | None, model: Model | str
) -> tuple[Policy, Model | str, list[str]]:
    """The user did not ask for the knob's pools or run queues, so they must end in no refusal."""
    chosen = named_model(model)
    lacks_pools = real.has_pool_rules and not asked.has_pool_rules and not takes_pools(chosen)
    lacks_cores = real.cpus.run_queues and not asked.cpus.run_queues and not takes_cpus(chosen)
    if knob is None or not (lacks_pools or lacks_cores):
        return real, model, []
    if lacks_cores and not real.has_run_queues:
        return asked, model, []
    lack = f"Model {chosen.name!r} does not know how {knob.name} takes its jobs"
    if lacks_cores:
        lack = f"Model {chosen.name!r} does not know that Linux has a queue for each core"
    if traits_of(chosen).plain_queue:
        return real, Simulation.name, [f"{lack}, so it was simulated instead."]
    if lacks_cores:
        return asked, model, [f"{lack}, which can add 20% or more to an urgent class's latency."]
    if asked.is_weighted:
        return asked, model, [f"{lack}, so these latencies leave out workers' sleep between polls."]
    return real, model, [lack]


def with_knobs_cores(policy: Policy, knob: Knob | None) -> Policy:
    """Under a knob of Linux, a policy that shares the cores has a run queue for each."""
    is_linux = knob and knob.cpus and policy.rule.service == "shared"
    return with_run_queues(policy) if is_linux else policy


def with_knobs_pools(
    policy: Policy, knob: Knob | None, names: Sequence[str], weights: Floats
) -> Policy:
    """A job queue's policy as its workers really run it: from a list, and with their idle sleep."""
    if knob is None or (rules := knob.job_queue) is None:
        return policy
    if not (pools := policy.pools):
        if policy.is_weighted and not rules.poll:
            return policy
        pool = one_pool(policy, names, weights)
        pools = {ALL: replace(pool, pick=rules.picks[0]) if is_implied(policy) else pool}
    if rules.poll:
        pools = {
            name: replace(pool, poll=pool.poll or rules.poll, wakes=rules.wakes)
            for name, pool in pools.items()
        }
    return Policy.of_pools(pools)


def resolve_policy(
    policy: Policy | str | None, knob: Knob | None, has_pools: bool = False
) -> Policy:
    """The policy that was asked for; by default the knob's own, or ``dps``.

    Where the answer `has_pools`, that default is ``wfq``.
    """
    policy = implied_policy() if policy is None else as_policy(policy)
    policy = with_knobs_policy(policy, knob, has_pools)
    if knob is not None:
        knob.require_policy(policy)
    return policy


def with_knobs_policy(policy: Policy, knob: Knob | None, has_pools: bool = False) -> Policy:
    """The knob's own policy on the same servers, if nobody chose the one that there is."""
    own = knob.policies if knob else (LONE_POOLS["weights"],) if has_pools else ()
    if not own or not is_implied(policy) or policy.name in own:
        return policy
    return implied_policy(own[0], policy.servers, policy.limits, policy.cpus)


def by_name(names: Sequence[str], weights: Floats) -> dict[str, float]:
    """The weights by class, with the least as 1."""
    return dict(zip(names, (weights / weights.min()).tolist(), strict=True))


def weights_in_force(
    names: Sequence[str],
    weights: PerClass | None,
    knob: Knob | None,
    settings: PerClass | None,
    max_ratio: float,
) -> tuple[Floats, Sequence[int], list[str]]:
    """The weights that the knob really gives, its values, and any warning."""
    vector, values, warnings = weight_vector(names, weights), (), []
    if settings is not None:
        if knob is None or weights is not None:
            raise InputError(
                "settings stand in for weights and need a knob; give settings with a knob, and no "
                "weights."
            )
        values = _legal_settings(names, knob, settings)
        vector = knob.weights(values)
    elif knob is not None:
        values = knob.nearest(vector, max_ratio)
        wanted, vector = vector, knob.weights(values)
        if (change := np.expm1(np.ptp(np.log(vector / wanted)))) > 1e-6:
            warnings.append(
                f"These weights cannot be set exactly with {knob.name} within max_ratio "
                f"{max_ratio:g}. The latencies are those of the nearest settings, whose ratios "
                f"differ by up to {change:.1%}."
            )
    return vector, values, warnings


def _legal_settings(names: Sequence[str], knob: Knob, settings: PerClass) -> list[int]:
    given = per_class("setting", names, settings).tolist()
    values = [int(each) if each.is_integer() else each for each in given]
    knob.weights(values)  # it checks them
    return values
