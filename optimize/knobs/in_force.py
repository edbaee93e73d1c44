"""The policy and weights that are really in force, given a knob."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models import InputError, Model, Policy, Simulation
from ...models.policy import (
    LONE_POOLS,
    as_policy,
    implied_policy,
    is_implied,
    one_pool,
    order_as_weights,
)
from ...models.pools import ALL, membership
from ...models.protocol import takes_pools, traits_of
from ...models.registry import named_model
from ...models.support.arrays import Floats
from ...models.workloads.classes import PerClass, per_class, weight_vector
from .knob import Knob


class InForce(NamedTuple):
    """Today's system. `settings` are empty without a knob, or if no pool has a use for weights.

    `rounding` warns if the knob cannot give the weights, and `warnings` are about the model.
    """

    policy: Policy
    weights: Floats
    settings: Sequence[int]
    model: Model | str
    warnings: list[str]
    rounding: list[str]


def in_force(
    names: Sequence[str],
    policy: Policy,
    weights: PerClass | None,
    knob: Knob | None,
    settings: PerClass | None,
    max_ratio: float,
    model: Model | str = "auto",
) -> InForce:
    """From a policy that `resolve_policy` gave. The `model` comes back as one that covers it."""
    vector, values, rounding = weights_in_force(names, weights, knob, settings, max_ratio)
    real, warnings = with_knobs_pools(policy, knob, names, vector), []
    if knob and policy.is_plain and not real.is_plain and not takes_pools(named_model(model)):
        # The user asked for no pools, so the knob's own must not end in a refusal.
        asked = named_model(model)
        lack = f"Model {asked.name!r} does not know how {knob.name} takes its jobs"
        if traits_of(asked).plain_queue:
            model, lack = Simulation.name, f"{lack}, so it was simulated instead."
        elif policy.is_weighted:
            real, lack = policy, f"{lack}, so any idle sleep comes on top of these latencies."
        warnings.append(lack)
    if real.pools:
        membership(names, real.pools)
        if real.ignores_weights and real.name != LONE_POOLS["weights"]:
            vector, values, rounding = order_as_weights(real, names), (), []
    return InForce(real, vector, values, model, warnings, rounding)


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
    return implied_policy(own[0], policy.servers, policy.limits)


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
            raise InputError("settings stand in for weights and need a knob; give a knob alone.")
        given = per_class("setting", names, settings).tolist()
        values = [int(each) if each.is_integer() else each for each in given]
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
