"""Search by Optuna's trials, for goals that are noisy, discrete or unknown."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ....models.errors import require_integer, require_positive
from ....models.support.arrays import Floats
from ...problem.goal import Goal


@dataclass(frozen=True)
class OptunaSearch:
    """A search by trial and error, with Optuna's TPE sampler. It is `search="optuna"`.

    It needs no gradients, so it suits objectives that are noisy or that jump. The SLAs are its
    constraints. It is much slower than `GradientSearch`.

    Parameters
    ----------
    trials : int, default 300
        How many sets of weights to try in one search, beyond the starting points. One call of
        `tune` may run several searches.
    seed : int, default 0
        The same seed gives the same trials.
    radius : float, optional
        Keep the natural logarithm of each weight within this distance of the best starting point.
        By default the whole range is searched.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> from queuetune.optimize import OptunaSearch
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> slas = {"A": {"mean": 2.5}, "B": {"mean": 4.5}}
    >>> tune(work, slas, search=OptunaSearch(trials=20)).status
    'met'
    """

    trials: int = 300
    seed: int = 0
    radius: float | None = None

    name = "optuna"

    def __post_init__(self) -> None:
        require_integer("trials", self.trials, most=1_000_000)
        require_integer("seed", self.seed, least=0)
        if self.radius is not None:
            require_positive("radius", self.radius)

    def minimise(self, goal: Goal, starts: Sequence[Floats]) -> Floats:
        """Find log-weights with a low `goal.score`, trying `starts` first. See `Search`."""
        span, best = goal.problem.span, min(starts, key=goal.score)
        reach = span if self.radius is None else self.radius
        low, high = np.maximum(best - reach, 0), np.minimum(best + reach, span)
        found = run_trials(goal.score, low, high, starts, self.trials, self.seed)
        # Half an SLA's noise is not worth undoing the balance among the others.
        gain = 0 if self.radius is None else goal.problem.resolution(goal.problem.weights_at(best))
        excess, level = goal.score(found)
        return found if (excess, level + gain) < goal.score(best) else best


def run_trials(
    score: Callable[[np.ndarray], tuple[float, float]],
    low: np.ndarray,
    high: np.ndarray,
    starts: Sequence[np.ndarray],
    trials: int,
    seed: int,
) -> np.ndarray:
    """The best point in a box, of floats or of integers. `score` gives a violation and a value."""
    import optuna
    from optuna.distributions import FloatDistribution, IntDistribution

    kind = IntDistribution if low.dtype.kind == "i" else FloatDistribution
    space = {
        str(k): kind(*ends) for k, ends in enumerate(zip(low.tolist(), high.tolist(), strict=True))
    }
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        sampler = optuna.samplers.TPESampler(
            seed=seed % 2**32, n_startup_trials=min(trials // 3, 10)
        )
        study = optuna.create_study(sampler=sampler)
        for start in starts:
            study.enqueue_trial(dict(zip(space, np.clip(start, low, high).tolist(), strict=True)))
        # Optuna's own best_trial fails when none is feasible, so the points are ranked here.
        points = list(starts)
        for _ in range(len(starts) + trials):
            trial = study.ask(dict(space))
            points.append(np.array([trial.params[name] for name in space]))
            violation, value = score(points[-1])
            trial.set_constraint("slas", violation)
            study.tell(trial, value)
    finally:
        optuna.logging.set_verbosity(verbosity)
    return min(points, key=score)
