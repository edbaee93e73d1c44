"""`tune` beside 1,000 trials of Optuna's default sampler, on ten classes and the same model.

queuetune's figures include all that `tune` does: speed_needed, and a log's check of its halves.
"""

import time
from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np
import optuna
from timing import W10, W10_WEIGHTS, cpu_seconds

from queuetune.models import Exact, Simulation, evaluate, sample_trace
from queuetune.optimize import tune

TRIALS = 1000
optuna.logging.set_verbosity(optuna.logging.ERROR)


def by_optuna(score: Callable[[list[float]], tuple[float, float]]) -> tuple[float, float]:
    """The best value within the constraint, and the CPU seconds."""

    def objective(trial: optuna.Trial) -> float:
        value, excess = score([trial.suggest_float(k, 1, 1000, log=True) for k in W10.names])
        trial.set_constraint("slas", excess)
        return value

    start, study = (
        time.process_time(),
        optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0)),
    )
    study.optimize(objective, n_trials=TRIALS)
    return study.best_value, time.process_time() - start


rng = np.random.default_rng(0)
slack, costs = rng.uniform(1.1, 1.5, 10), 10 ** rng.uniform(-1, 1, 10)
targets = evaluate(W10, "dps", W10_WEIGHTS).means * slack
slas = {name: {"mean": each} for name, each in zip(W10.names, targets, strict=True)}


def on_means(objective: str, weights: list[float]) -> tuple[float, float]:
    means = Exact().evaluate(W10, "dps", weights).means
    worst = float((means / targets).max())
    return (worst, 0) if objective == "headroom" else (costs * W10.rates @ means, worst - 0.95)


for name in ("headroom", "cost"):
    ours = partial(tune, W10, slas, objective=name, costs=costs)
    seconds, (theirs, their_seconds) = cpu_seconds(ours), by_optuna(partial(on_means, name))
    print(
        f"means, {name}: {ours().objective.value:.4f} in {seconds:.3f} CPU s; Optuna {theirs:.4f} "
        f"in {their_seconds:.1f} s, {their_seconds / seconds:,.0f} times as long",
        flush=True,
    )

trace = sample_trace(W10, 100_000)
tails = evaluate(trace, "dps", W10_WEIGHTS, [99]).percentile(99) * slack
slas = {name: {"p99": each} for name, each in zip(W10.names, tails, strict=True)}
with mock.patch.object(Simulation, "replays", autospec=True, side_effect=Simulation.replays) as spy:
    result = tune(trace, slas, confidence=0)
replays = sum(len(call.args[1]) for call in spy.call_args_list) / len(trace)
theirs, _ = by_optuna(lambda g: ((evaluate(trace, "dps", g, [99]).percentile(99) / tails).max(), 0))
print(
    f"log, p99: {result.worst_ratio:.4f} in {replays:.0f} replays; Optuna {theirs:.4f} in {TRIALS}"
)
