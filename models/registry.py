"""Find a model by name, and choose one for a question."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.metadata import entry_points
from typing import Any, TypeVar

from .asking import ask, measures_refusal, overloads
from .decomposition import Decomposition
from .errors import InputError, NotCoveredError, ToleranceError, suggest
from .exact.model import Exact
from .interpolation import Interpolation
from .latencies import Latencies
from .load import require_room_under_limits, require_stable
from .markov import MarkovChain
from .measures import Measure, measures_of, percentiles_in
from .policy import Policy, as_policy
from .protocol import Model
from .simulation import Simulation
from .workloads.classes import PerClass, Trace, Workload, class_indices, weight_vector

ENTRY_POINT_GROUP = "queuetune.models"
_EXACT_MODELS = (Exact(), MarkovChain())

Result = TypeVar("Result")


def _built_in(simulation: Simulation) -> dict[str, Model]:
    approximations = (Interpolation(), Decomposition(), Decomposition(improved=True))
    return {model.name: model for model in (*_EXACT_MODELS, simulation, *approximations)}


def model_names() -> list[str]:
    """The built-in models, then those installed under the entry point ``queuetune.models``."""
    installed = sorted(entry_points(group=ENTRY_POINT_GROUP).names)
    return list(dict.fromkeys([*_built_in(Simulation()), *installed]))


def get_model(name: str, simulation: Simulation | None = None) -> Model:
    """The model of that name. An entry point may name a model, or a class that makes one."""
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
    """Mean response times, and `percentiles` (0 to 100), of each class.

    `weights` are equal by default. `jobs`, `seed` and `workers` are those of `Simulation`.
    `measures` are further ones by name, such as "wait_mean" and "wait_p95".

    >>> from queuetune.models import Exponential, JobClass, Workload
    >>> size = Exponential(mean=1.0)
    >>> workload = Workload([JobClass("A", 0.3, size), JobClass("B", 0.4, size)])
    >>> evaluate(workload, "dps", {"A": 3, "B": 1}).means.round(4)
    array([2.3457, 4.0741])
    """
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
