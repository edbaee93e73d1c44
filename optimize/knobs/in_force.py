"""The policy and weights that are really in force, given a knob."""

from collections.abc import Sequence

import numpy as np

from ...models import InputError, Policy
from ...models.policy import as_policy, implied_policy, is_implied
from ...models.support.arrays import Floats
from ...models.workloads.classes import PerClass, per_class, weight_vector
from .knob import Knob


def resolve_policy(policy: Policy | str | None, knob: Knob | None) -> Policy:
    """The policy that was asked for; by default the knob's own, or ``dps``."""
    policy = with_knobs_policy(implied_policy() if policy is None else as_policy(policy), knob)
    if knob is not None:
        knob.require_policy(policy)
    return policy


def with_knobs_policy(policy: Policy, knob: Knob | None) -> Policy:
    """The knob's own policy on the same servers, if nobody chose the one that there is."""
    if knob is None or not is_implied(policy) or policy.name in knob.policies:
        return policy
    return implied_policy(knob.policies[0], policy.servers, policy.limits)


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
