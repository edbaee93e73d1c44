"""From target means to the weights that give them.

With the means fixed, the mean equations are the likelihood equations of the Bradley-Terry model of
paired comparisons. In log-weights they are the stationary point of a convex function, which damped
Newton steps find.
"""

from __future__ import annotations

import numpy as np

from ...models import InputError, Policy, Workload
from ...models.formulas.exact.mean_equations import MeanEquations
from ...models.policies.policy import as_policy
from ...models.support.arrays import Floats
from ...models.workloads.names import PerClass
from .polytope import Polytope

_CONSERVED = 1e-4  # lets means that were printed to four or five digits through
_MOST_STEPS = 100


class UnreachableError(InputError):
    """No finite weights give these mean response times. The message says why."""


def weights_for_means(workload: Workload, means: PerClass, policy: Policy | str = "dps") -> Floats:
    """Find the weights that give exactly these mean response times.

    Weights only move delay from one class to another, so most sets of means cannot be reached: they
    must lie strictly inside the `Polytope`. If your figures are upper limits, use `tune`.

    Parameters
    ----------
    workload : Workload
        The classes, with steady rates.
    means : dict or sequence of float
        The mean response time of every class, in seconds, by name or in the order of the classes.
        The sum of load times mean is the same under all weights, and these must match it to one
        part in 10,000.
    policy : Policy or str, default "dps"
        On one server: "dps" with exponential sizes, or "dros" with sizes of finite variance.

    Returns
    -------
    ndarray of shape (classes,)
        The weights in the order of the classes, with the smallest as 1.

    Raises
    ------
    UnreachableError
        If no finite weights give these means.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> from queuetune.optimize import weights_for_means
    >>> weights_for_means(work, {"A": 2.34568, "B": 4.07407}).round(3)
    array([3., 1.])
    """
    policy = as_policy(policy)
    if not policy.weighs_every_job:
        raise InputError(
            f"Means can be inverted for dps and dros only; use tune for {policy.name}."
        )
    polytope = Polytope(workload, policy)
    vector = polytope.mean_vector(means)
    everyone = polytope.constraint(np.arange(vector.size), vector)
    if not abs(everyone.factor - 1) <= _CONSERVED:
        raise UnreachableError(
            f"Load times mean adds up to {everyone.given:.6g} s over all classes, but any weights "
            f"give {everyone.needed:.6g} s. Scale the means to match, or use tune for upper limits."
        )
    vector = vector * everyone.factor
    if violated := polytope.most_violated(vector):
        raise UnreachableError(
            f"No scheduler gives classes {list(violated.classes)} means this low, unless it sees "
            "job sizes; raise them by "
            f"{violated.factor - 1:.2%} or more, and lower the others."
        )
    weights = _invert(polytope.equations, vector)
    if weights is None:
        raise UnreachableError(
            "These means are on the edge of what can be reached, where some classes have strict "
            "priority over the rest. Move them slightly inside, or use a priority policy."
        )
    return weights


def _invert(equations: MeanEquations, means: Floats) -> Floats | None:
    from scipy.special import expit

    loads, delays = equations.loads, means - equations.offsets
    losses = loads * (delays - equations.constants)
    if means.size == 1:
        return np.ones(1)
    if (losses <= 0).any():
        return None
    contests = np.outer(loads, loads) * (delays[:, None] + delays)
    # Rounding lands in the equation that is left out, so leave out the largest.
    free = np.arange(means.size) != losses.argmax()

    def residual(strength: Floats) -> tuple[Floats, Floats, float]:
        overtaken = expit(strength - strength[:, None])
        gradient = losses - (contests * overtaken).sum(axis=1)
        return overtaken, gradient, float(np.linalg.norm((gradient / losses)[free]))

    strength = -np.log(delays - equations.constants)
    overtaken, gradient, error = residual(strength)
    for _ in range(_MOST_STEPS):
        coupling = contests * overtaken * overtaken.T
        np.fill_diagonal(coupling, 0)
        hessian = np.diag(coupling.sum(axis=1)) - coupling
        step = np.zeros(means.size)
        try:
            step[free] = -np.linalg.solve(hessian[np.ix_(free, free)], gradient[free])
        except np.linalg.LinAlgError:
            return None
        if (length := np.abs(step).max()) < 1e-11:
            break
        for damping in min(1, 3 / length) * 0.5 ** np.arange(12):
            if (trial := residual(strength + damping * step))[2] < error:
                strength, (overtaken, gradient, error) = strength + damping * step, trial
                break
        else:
            break  # near load 1 the residual stalls at rounding level
    log_weights = strength - np.log(equations.urgency_per_weight)
    # On a face the strengths part without end, until rounding hides the difference.
    if error > 1e-8 or np.diff(np.sort(strength)).max() > np.log(1e12):
        return None
    return np.exp(log_weights - log_weights.min())
