"""From a request to its problem at any speed, with a model chosen for each case."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from ...models import Model, Sampled, Simulation
from ...models.evaluation.measures import percentiles_in
from ...models.evaluation.protocol import traits_of
from ...models.evaluation.registry import choose_model
from .drafts import drafted
from .problem import Problem
from .request import Request


class _Pin(NamedTuple):
    """A case's model, or its name; and the simulator for it to fall back on."""

    model: Model | str
    simulation: Simulation


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Its samples keep their size and their random numbers throughout a search."""

    request: Request
    pins: tuple[_Pin, ...]

    @classmethod
    def of(cls, request: Request, speed: float | None = None) -> Self:
        """With samples that suit a `speed`; by default today's."""
        pins, factor = [], 1 if speed is None else speed / request.speed
        for case in request.cases:
            system = (case.traffic.at_speed(factor * case.speed), case.policy)
            percentiles = percentiles_in(case.slas.measures, None)
            model, simulation = request.model, request.simulation.pinned(*system, percentiles)
            if model not in ("auto", simulation.name):
                model = choose_model(model, *system, case.slas.measures, simulation)
                model = model.pinned(*system, percentiles) if isinstance(model, Sampled) else model
            pins.append(_Pin(model, simulation))
        return cls(request, tuple(pins))

    def changed(self, **changes: Any) -> Self:
        """For a request that differs in these fields, on the same samples."""
        return replace(self, request=replace(self.request, **changes))

    def draft(self, problem: Problem) -> Problem:
        """What the search works on. A user's own search or objective sees only real figures."""
        return drafted(problem) if self.request.is_all_ours else problem

    def problem(
        self,
        speed: float | None = None,
        for_speed: bool = False,
        activity: str = "Searching for weights",
    ) -> Problem:
        """At a `speed`; by default today's. `for_speed` says that it is only being tried.

        `activity` is for the progress line.
        """
        request, cases = self.request, []
        speed = request.speed if speed is None else speed
        activity = f"Trying speed {speed:.4g}" if for_speed else activity
        for case, (model, simulation) in zip(request.cases, self.pins, strict=True):
            own_speed = speed / request.speed * case.speed
            if for_speed and traits_of(model).grows_with_load:
                model = "auto"  # which keeps to it only while it is quick
            model = simulation if case.shielded else model
            workload = case.traffic.at_speed(own_speed)
            model = choose_model(model, workload, case.policy, case.slas.measures, simulation)
            cases.append(case.serving(workload, own_speed, model, activity))
        return Problem(tuple(cases), request.max_ratio)
