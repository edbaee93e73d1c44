"""Find a model by name, and choose one for a question."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.metadata import entry_points
from typing import Any, TypeVar

from ..decomposition import Decomposition
from ..errors import InputError, NotCoveredError, ToleranceError, suggest
from ..formulas.exact.model import Exact
from ..formulas.markov import MarkovChain
from ..interpolation import Interpolation
from ..policies.load import require_room_under_limits, require_stable
from ..policies.policy import Policy, as_policy
from ..simulation import Simulation
from ..workloads.classes import Workload, require_workload
from ..workloads.names import PerClass, class_indices, weight_vector
from ..workloads.trace import Trace
from .asking import ask, measures_refusal, overloads
from .latencies import Latencies
from .measures import Measure, measures_of, percentiles_in
from .protocol import Model

ENTRY_POINT_GROUP = "queuetune.models"
_EXACT_MODELS = (Exact(), MarkovChain())

Result = TypeVar("Result")


def _built_in(simulation: Simulation) -> dict[str, Model]:
    approximations = (Interpolation(), Decomposition(), Decomposition(improved=True))
    return {model.name: model for model in (*_EXACT_MODELS, simulation, *approximations)}


def model_names() -> list[str]:
    """List the names that `model=` and `get_model` accept, apart from "auto".

    Returns
    -------
    list of str
        The built-in models, then any installed under the entry point group `queuetune.models`.

    Examples
    --------
    >>> from queuetune.models import model_names
    >>> model_names()[:4]
    ['exact', 'ctmc', 'simulation', 'interpolation']
    """
    installed = sorted(entry_points(group=ENTRY_POINT_GROUP).names)
    return list(dict.fromkeys([*_built_in(Simulation()), *installed]))


def get_model(name: str, simulation: Simulation | None = None) -> Model:
    """Look up a model by its name.

    Another package may add one under the entry point group `queuetune.models`. The entry point
    names a model, or a class that makes one.

    Parameters
    ----------
    name : str
        One of `model_names()`. "auto" is not among them, since it depends on the question.
    simulation : Simulation, optional
        The simulator to return for the name "simulation"; by default `Simulation()`.

    Returns
    -------
    Model
        An object whose `evaluate` method gives latencies.

    Raises
    ------
    InputError
        If there is no such model, or it fails to load.

    Examples
    --------
    >>> from queuetune.models import get_model
    >>> get_model("exact").exact, get_model("interpolation").exact
    (True, False)
    """
    if model := _built_in(simulation or Simulation()).get(name):
        return model
    for entry in entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            loaded = entry.load()
            model = loaded() if callable(loaded) else loaded
        except Exception as error:
            raise InputError(
                f"Model {name!r} ({entry.value}) failed to load: {error!r}. Repair or reinstall "
                "the package that provides it."
            ) from error
        return _checked(model)
    if name == "auto":
        raise InputError("'auto' picks a model for each question; pass it as model= instead.")
    raise InputError(f"There is no model {name!r}. {suggest(name, ['auto', *model_names()])}")


def _checked(model: object) -> Model:
    if isinstance(model, type):
        raise InputError(f"{model.__name__} is a class; pass an instance, {model.__name__}().")
    if not isinstance(model, Model):
        raise InputError(f"{model!r} is not a model; it needs name, exact, refusal and evaluate.")
    return model


def choose_model(
    model: Model | str,
    workload: Workload | Trace,
    policy: Policy,
    measures: Sequence[Measure] = (),
    simulation: Simulation | None = None,
) -> Model:
    """The model that `model` stands for, if it covers the question.

    "auto" takes `Exact`, then the Markov chain, if they are quick, and otherwise `simulation`.
    It never takes an approximation.
    """
    simulation = simulation or Simulation()
    if model == "auto":
        for each in _EXACT_MODELS:
            percentiles = percentiles_in(measures, None)
            may_cover = policy.is_plain and (not workload.loops or isinstance(each, Exact))
            is_quick = may_cover and each.is_quick(workload, policy, percentiles)
            if is_quick and not measures_refusal(each, workload, policy, measures):
                return each
        return simulation
    chosen = named_model(model, simulation)
    if reason := measures_refusal(chosen, workload, policy, measures):
        able = [
            name
            for name, other in _built_in(simulation).items()
            if measures_refusal(other, workload, policy, measures) is None
        ]
        others = f" Models that can: {', '.join(able)}." if able else ""
        raise NotCoveredError(f"Model {chosen.name!r} cannot answer: {reason}.{others}")
    return chosen


def named_model(model: Model | str, simulation: Simulation | None = None) -> Model:
    """The model itself, whatever the question. "auto" gives the simulator, which covers any."""
    if isinstance(model, str):
        return get_model(Simulation.name if model == "auto" else model, simulation)
    return _checked(model)


def evaluate(
    workload: Workload | Trace,
    policy: Policy | str = "dps",
    weights: PerClass | None = None,
    percentiles: Sequence[float] = (),
    *,
    model: Model | str = "auto",
    jobs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    measures: Sequence[str] = (),
) -> Latencies:
    """Predict each class's latency under a scheduling policy and given weights.

    A job's response time runs from its arrival to its completion. Its wait is that time less its
    own size. To choose weights, use `tune`. To judge given weights against SLAs, use
    `queuetune.optimize.assess`.

    Parameters
    ----------
    workload : Workload or Trace
        The traffic: classes with arrival rates and job sizes, or recorded jobs.
    policy : Policy or str, default "dps"
        The scheduling rule. A name alone means one server; for more, write `Policy("dps", 4)`.
        `Policy` lists the names.
    weights : dict or sequence of float, optional
        A weight above 0 for every class, by name or in the order of the classes. Only their ratios
        matter. By default they are equal.
    percentiles : sequence of float, optional
        Percentiles of the response time to give beside the mean, each between 0 and 100, so write
        99 and not 0.99. For example, `[99, 99.9]` adds the measures "p99" and "p99.9".
    model : str or Model, default "auto"
        How to work the latencies out.

        - "auto" takes "exact" or "ctmc" where one applies and is quick, and otherwise "simulation".
          It never takes an approximation.
        - "exact" uses formulas, mostly for one server. `queuetune.models.Exact` says which.
        - "ctmc" solves a Markov chain, for a few classes with exponential sizes.
        - "simulation" draws jobs or replays a trace. It is the only model for traces and for rates
          that vary.
        - "interpolation", "decomposition" and "decomposition-improved" are approximations for one
          server. They can be far off when the weights are very unequal.
    jobs : int, optional
        How many jobs to measure if the answer is simulated, from 1,000 to 200 million. By default 1
        to 10 million. More jobs give narrower confidence intervals.
    seed : int, default 0
        The seed of any random numbers. The same seed gives the same answer.
    workers : int, optional
        How many threads to use; by default one for each core. The answer does not depend on it.
    measures : sequence of str, optional
        Further figures by name, such as "wait_mean", "wait_p95" or "p99".

    Returns
    -------
    Latencies
        The figures, in seconds. `result["A"]["p99"]` is one figure of one class, and `result.means`
        is an array of shape (classes,) in the order of `result.names`. `result.model` names the
        model that answered. For a sampled answer, `result.bounds("mean")` gives 95% confidence
        intervals. Read `result.warnings` too.

    Raises
    ------
    OverloadError
        If a workload brings work at least as fast as the servers can do it.
    NotCoveredError
        If the model that you named does not cover the question. The message names those that do.

    Examples
    --------
    Two classes of one-second jobs keep a server 70% busy. Class A has three times B's weight.

    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> from queuetune import evaluate
    >>> found = evaluate(work, "dps", {"A": 3, "B": 1}, percentiles=[99], measures=["wait_mean"])
    >>> found.model, found.means.round(4)
    ('exact', array([2.3457, 4.0741]))
    >>> {measure: round(seconds, 2) for measure, seconds in found["A"].items()}
    {'mean': 2.35, 'p99': 15.08, 'wait_mean': 1.35}
    """
    require_workload(workload)
    policy, asked = as_policy(policy), measures_of(percentiles, measures)
    class_indices(workload.names, [*policy.cpus.limits, *policy.cpus.members])
    vector, simulation = weight_vector(workload.names, weights), Simulation(jobs, seed, workers)
    if overloads(named_model(model), workload, policy, vector):
        require_room_under_limits(workload, policy)
        require_stable(workload, policy)

    def answer(name: Model | str) -> Latencies:
        chosen = choose_model(name, workload, policy, asked, simulation)
        return ask(chosen, workload, policy, vector, asked)

    return simulating_on_failure(answer, model)


def simulating_on_failure(answer: Callable[[Model | str], Result], model: Model | str) -> Result:
    """`answer(model)`, whose result is a dataclass with `warnings`. "auto" has a second try."""
    try:
        return answer(model)
    except ToleranceError as error:
        if model != "auto":
            raise ToleranceError(f"{error} Models that can answer: simulation.") from None
        result: Any = answer(Simulation.name)
        return replace(result, warnings=(f"{error} It was simulated instead.", *result.warnings))
