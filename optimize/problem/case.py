"""One scenario with nothing left out, and the latencies that any weights give in it."""

import copy
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...models import Cpus, Differentiable, Latencies, Model, Policy, Simulation, Trace, Workload
from ...models.errors import NotCoveredError
from ...models.evaluation.asking import ask, completed, overloads
from ...models.evaluation.latencies import with_throughputs
from ...models.evaluation.measures import MEAN
from ...models.evaluation.protocol import Traits, traits_of
from ...models.evaluation.shielding import Shield
from ...models.logs.forecast.blocks import LEAST_BLOCKS, Blocks, blocks_of
from ...models.policies.cpus import Tree, weights_among
from ...models.policies.load import is_overloaded, utilisation
from ...models.simulation.outcomes import Outcomes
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
    whole_tree
        If there are groups and it lacks some classes: the tree of all, whose weights it is given.
    shielded
        If today's servers are overloaded: the classes with SLAs, which weights may keep steady.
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
    whole_tree: Tree | None = None
    shielded: tuple[str, ...] = ()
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
        """Whether the backlog grows without end, by its model, whatever is shielded."""
        if self.shielded:
            return self.needed_speed >= self.speed * (1 - 1e-12)
        return overloads(self.model, self.workload, self.policy, np.ones(self.members.size))

    @property
    def needed_speed(self) -> float:
        """The least at which the servers keep up with all the work, or with that of `shielded`."""
        if not self.shielded:
            return utilisation(self.traffic, self.policy)
        return utilisation(self.traffic.only(self.shielded), self.policy.only(self.shielded))

    @property
    def is_simulated(self) -> bool:
        """Whether its model is the simulator."""
        return type(self.model) is Simulation

    @cached_property
    def is_replay(self) -> bool:
        """Whether it is a log that the simulator replays, so that every job's time is known."""
        return isinstance(self.traffic, Trace) and self.is_simulated

    @cached_property
    def has_derivatives(self) -> bool:
        """Whether `mean_slopes` gives the slopes of all its targets."""
        are_means = all(each.follows_from_mean for each in self.slas.measures)
        if not (are_means and isinstance(self.model, Differentiable)) or self.is_overloaded:
            return False
        try:
            self.model.mean_derivatives(self.workload, self.policy, np.ones(self.members.size))
        except NotCoveredError:
            return False
        return True

    @cached_property
    def blocks(self) -> Blocks:
        """Of its log."""
        assert isinstance(self.traffic, Trace)
        return blocks_of(self.traffic.without_loops, utilisation(self.workload, self.policy))

    @cached_property
    def is_too_busy_to_tell(self) -> bool:
        """Whether its log has too few blocks for a forecast, and would have enough if idle."""
        if not self.is_replay or self.blocks.number >= LEAST_BLOCKS:
            return False
        assert isinstance(self.traffic, Trace)
        return blocks_of(self.traffic.without_loops, 0.01).number >= LEAST_BLOCKS

    def serving(
        self, workload: Workload | Trace, speed: float, model: Model, activity: str
    ) -> "Case":
        """The case at another speed, whose `workload` has been worked out already."""
        case = replace(self, speed=speed, model=model, activity=activity)
        vars(case)["workload"] = workload
        return case

    def forked(self) -> "Case":
        """With a copy of its memory."""
        case = copy.copy(self)
        vars(case).update(seen=dict(self.seen), forecasts=dict(self.forecasts))
        return case

    def on_cpus(self, cpus: Cpus, all_names: Sequence[str]) -> "Case":
        """The case under other groups and limits, which are for the classes of all the weights."""
        lacks_some = cpus.groups and self.members.size < len(all_names)
        policy = replace(self.policy, cpus=cpus.only(self.traffic.names))
        return replace(
            self, policy=policy, whole_tree=Tree.of(all_names, cpus) if lacks_some else None
        )

    def own(self, weights: Floats) -> Floats:
        """Those of all the `weights` that are its classes', with the least as 1."""
        own = weights[self.members]
        if self.whole_tree:
            own = weights_among(self.whole_tree, weights, self.members)
        return own / own.min()

    def latencies(self, weights: Floats) -> Latencies:
        """For the weights of all classes. They are infinite in overload."""
        weights = self.own(weights)
        if (key := _key(weights)) not in self.seen:
            self._announce()
            self.seen[key] = self._evaluate(weights)
        return self.seen[key]

    def forecast(self, weights: Floats, replays: Outcomes | None = None) -> Forecast | None:
        """For the weights of all classes; `None` without SLAs and a log long enough to tell.

        A caller that has the `replays` at these weights saves their being run again.
        """
        if not (self.is_replay and self.slas.rows and self.blocks.number >= LEAST_BLOCKS):
            return None
        if (key := _key(self.own(weights))) not in self.forecasts:
            self._announce()
            replays = replays or self.replays(weights)
            if key not in self.seen:
                self.seen[key] = self.latencies_in(replays)
            self.forecasts[key] = forecast_of(replays, self.blocks, self.slas)
        return self.forecasts[key]

    def replays(self, weights: Floats) -> Outcomes:
        """Every job's times in a case that `is_replay`. They are not remembered."""
        assert isinstance(self.model, Simulation) and isinstance(self.workload, Trace)
        return self.model.replays(self.workload, self.policy, self.own(weights))

    def latencies_in(self, replays: Outcomes) -> Latencies:
        """For what `replays` returned."""
        assert isinstance(self.model, Simulation)
        found = self.model.latencies_in(replays, self.policy, self.slas.measures)
        return completed(found, self.workload, self.slas.measures)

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
        if self._shield and not self.is_overloaded:
            return self._shield.latencies(self.model, weights, self.slas.measures)
        if not self.is_overloaded:
            return ask(self.model, self.workload, self.policy, weights, self.slas.measures)
        keys = [MEAN, *(each.key for each in self.slas.measures)]
        endless = dict.fromkeys(keys, np.full(weights.size, np.inf))
        return with_throughputs(
            Latencies(self.workload.names, endless, self.model.name), self.workload
        )

    @cached_property
    def _shield(self) -> Shield | None:
        workload = self.workload
        if (
            self.shielded
            and isinstance(workload, Workload)
            and is_overloaded(workload, self.policy)
        ):
            return Shield(workload, self.policy, self.shielded)
        return None


def _key(weights: Floats) -> bytes:
    return np.log(weights).round(12).tobytes()
