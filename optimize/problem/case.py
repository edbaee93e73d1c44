"""One scenario with nothing left out, and the latencies that any weights give in it."""

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...models import Differentiable, Latencies, Model, Policy, Simulation, Trace, Workload
from ...models.asking import ask, overloads
from ...models.forecast.blocks import LEAST_BLOCKS, Blocks, blocks_of
from ...models.measures import MEAN
from ...models.policy import utilisation
from ...models.protocol import Traits, traits_of
from ...models.simulation.replayed import Replays
from ...models.support.arrays import Floats, Integers
from ...models.support.tasks import stop_if_cancelled
from .forecast import Forecast, forecast_of
from .slas import Slas

log = logging.getLogger("queuetune")


@dataclass(frozen=True, eq=False)
class Case:
    """No weights are evaluated twice. `dataclasses.replace` gives a variant with a fresh memory.

    Attributes
    ----------
    traffic
        With its sizes at speed 1.
    costs
        Of each of its classes, per job and second in the system.
    members
        The positions of its classes among all the weights.
    activity
        What the progress line calls its evaluations; empty if the caller reports them.
    """

    name: str
    traffic: Workload | Trace
    policy: Policy
    slas: Slas
    speed: float
    costs: Floats
    members: Integers
    model: Model = field(default_factory=Simulation)
    activity: str = "Searching for weights"
    seen: dict[bytes, Latencies] = field(default_factory=dict, init=False)
    forecasts: dict[bytes, Forecast] = field(default_factory=dict, init=False)

    @cached_property
    def workload(self) -> Workload | Trace:
        """The traffic as servers of this speed see it."""
        return self.traffic.at_speed(self.speed)

    @cached_property
    def traits(self) -> Traits:
        """What its model declares."""
        return traits_of(self.model)

    @cached_property
    def is_overloaded(self) -> bool:
        """Whether the backlog grows without end, by its model."""
        return overloads(self.model, self.workload, self.policy, np.ones(self.members.size))

    @cached_property
    def is_replay(self) -> bool:
        """Whether it is a log that the simulator replays, so that every job's time is known."""
        return isinstance(self.traffic, Trace) and type(self.model) is Simulation

    @cached_property
    def blocks(self) -> Blocks:
        """Of its log."""
        assert isinstance(self.traffic, Trace)
        return blocks_of(self.traffic, utilisation(self.workload, self.policy))

    @property
    def is_too_busy_to_tell(self) -> bool:
        """Whether its log has too few blocks for a forecast, and would have enough if idle."""
        if not self.is_replay or self.blocks.number >= LEAST_BLOCKS:
            return False
        assert isinstance(self.traffic, Trace)
        return blocks_of(self.traffic, 0.01).number >= LEAST_BLOCKS

    def serving(
        self, workload: Workload | Trace, speed: float, model: Model, activity: str
    ) -> "Case":
        """The case at another speed, whose `workload` has been worked out already."""
        case = replace(self, speed=speed, model=model, activity=activity)
        vars(case)["workload"] = workload
        return case

    def own(self, weights: Floats) -> Floats:
        """Those of all the `weights` that are its classes', with the least as 1."""
        return weights[self.members] / weights[self.members].min()

    def latencies(self, weights: Floats) -> Latencies:
        """For the weights of all classes. They are infinite in overload."""
        weights = self.own(weights)
        if (key := _key(weights)) not in self.seen:
            self._announce()
            self.seen[key] = self._evaluate(weights)
        return self.seen[key]

    def forecast(self, weights: Floats) -> Forecast | None:
        """For the weights of all classes; `None` without SLAs and a log long enough to tell."""
        if not (self.is_replay and self.slas.rows and self.blocks.number >= LEAST_BLOCKS):
            return None
        if (key := _key(self.own(weights))) not in self.forecasts:
            self._announce()
            assert isinstance(self.model, Simulation)
            replays = self.replays(weights)
            if key not in self.seen:
                self.seen[key] = self.model.latencies_in(replays, self.policy, self.slas.measures)
            self.forecasts[key] = forecast_of(replays, self.blocks, self.slas)
        return self.forecasts[key]

    def replays(self, weights: Floats) -> Replays:
        """Every job's times in a case that `is_replay`. They are not remembered."""
        assert isinstance(self.model, Simulation) and isinstance(self.workload, Trace)
        return self.model.replays(self.workload, self.policy, self.own(weights))

    def _announce(self) -> None:
        stop_if_cancelled()
        if self.activity:
            log.info(f"{self.activity} ({self.policy.name}): {len(self.seen)} tried")

    def mean_slopes(self, weights: Floats) -> Floats:
        """Entry (k, j) is d(mean of its class k) / d(log of weight j)."""
        assert isinstance(self.model, Differentiable)
        own, slopes = self.own(weights), np.zeros((self.members.size, weights.size))
        slopes[:, self.members] = self.model.mean_derivatives(self.workload, self.policy, own) * own
        return slopes

    def _evaluate(self, weights: Floats) -> Latencies:
        if not self.is_overloaded:
            return ask(self.model, self.workload, self.policy, weights, self.slas.measures)
        keys = [MEAN, *(each.key for each in self.slas.measures)]
        endless = dict.fromkeys(keys, np.full(weights.size, np.inf))
        return Latencies(self.workload.names, endless, self.model.name)


def _key(weights: Floats) -> bytes:
    return np.log(weights).round(12).tobytes()
