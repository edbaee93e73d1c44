"""Find a model by name, and choose one for a question."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.metadata import entry_points
from typing import Any, TypeVar

from .decomposition import Decomposition
from .errors import InputError, NotCoveredError, ToleranceError, suggest
from .exact.model import Exact
from .interpolation import Interpolation
from .latencies import Latencies, checked_percentiles
from .markov import MarkovChain
from .policy import Policy, as_policy, require_stable
from .protocol import Model, refusal_of
from .simulation import Simulation
from .workloads.classes import PerClass, Trace, Workload, weight_vector

ENTRY_POINT_GROUP = "queuetune.models"
_EXACT_MODELS = (Exact(), MarkovChain())

Result = TypeVar("Result")


def _built_in(simulation: Simulation) -> dict[str, Model]:
    approximations = (Interpolation(), Decomposition(), Decomposition(improved=True))
    return {model.name: model for model in (*_EXACT_MODELS, simulation, *approximations)}


def is_built_in(model: Model) -> bool:
    """Only these are known to describe the plain queue, which proofs and bounds are about."""
    return type(model) in (Exact, MarkovChain, Simulation, Interpolation, Decomposition)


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
    percentiles: Sequence[float] = (),
    simulation: Simulation | None = None,
) -> Model:
    """The model that `model` stands for, if it covers the question.

    "auto" takes `Exact`, then the Markov chain, if they are quick, and otherwise `simulation`.
    It never takes an approximation.
    """
    simulation = simulation or Simulation()
    if model == "auto":
        quick = (m for m in _EXACT_MODELS if m.is_quick(workload, policy, percentiles))
        return next(quick, simulation)
    chosen = get_model(model, simulation) if isinstance(model, str) else _checked(model)
    if reason := refusal_of(chosen, workload, policy, percentiles):
        able = [
            name
            for name, other in _built_in(simulation).items()
            if other.refusal(workload, policy, percentiles) is None
        ]
        others = f" Models that can: {', '.join(able)}." * bool(able)
        raise NotCoveredError(f"Model {chosen.name!r} cannot answer: {reason}.{others}")
    return chosen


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
) -> Latencies:
    """Mean response times, and `percentiles` (0 to 100), of each class.

    `weights` are equal by default. `jobs`, `seed` and `workers` are those of `Simulation`.

    >>> from queuetune.models import Exponential, JobClass, Workload
    >>> size = Exponential(mean=1.0)
    >>> workload = Workload([JobClass("A", 0.3, size), JobClass("B", 0.4, size)])
    >>> evaluate(workload, "dps", {"A": 3, "B": 1}).means.round(4)
    array([2.3457, 4.0741])
    """
    policy, percentiles = as_policy(policy), checked_percentiles(percentiles)
    vector = weight_vector(workload.names, weights)
    require_stable(workload, policy)
    simulation = Simulation(jobs, seed, workers)

    def ask(name: Model | str) -> Latencies:
        chosen = choose_model(name, workload, policy, percentiles, simulation)
        return chosen.evaluate(workload, policy, vector, percentiles)

    return simulating_on_failure(ask, model)


def simulating_on_failure(ask: Callable[[Model | str], Result], model: Model | str) -> Result:
    """`ask(model)`, whose result is a dataclass with `warnings`. "auto" has a second try."""
    try:
        return ask(model)
    except ToleranceError as error:
        if model != "auto":
            raise ToleranceError(f"{error} Models that can answer: simulation.") from None
        result: Any = ask(Simulation.name)
        return replace(result, warnings=(f"{error} It was simulated instead.", *result.warnings))
