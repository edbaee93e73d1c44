"""Everything that `tune` was asked, checked and in one place."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from ...models import Cpus, Model, Simulation, Workload
from ...models.policies.load import is_overloaded
from ...models.policies.policy import MAX_SERVERS
from ...models.support.arrays import Floats
from ...models.workloads.names import weight_vector
from ..knobs import Knob
from .case import Case
from .confidence import DEFAULT_AIM, raised_for_draws
from .layouts import Layouts
from .objectives import Objective
from .spaces import Space


class Settled(NamedTuple):
    """The point that was chosen from a space, its weights, and the cases under today's policy."""

    point: Hashable
    weights: Floats
    cases_today: tuple[Case, ...]


@dataclass(frozen=True, eq=False)
class Request:
    """The first of `cases` is the base. A speed is that of the base; the others move in proportion.

    `today` are the weights in force. `search` is a name or a `Search`. Once a point of the `space`
    is `settled`, the cases have its policy and no other weights are tried. `confidence` is the
    chance that a log's SLAs must have to count as met, if one was asked for. `cpus_today` is
    today's tree, if the answer will have another.
    """

    cases: tuple[Case, ...]
    objective: Objective
    space: Space | Layouts
    max_ratio: float
    knob: Knob | None
    margin: float
    today: Floats
    search: Any
    model: Model | str
    simulation: Simulation
    settled: Settled | None = None
    confidence: float | None = None
    cpus_today: Cpus | None = None

    @property
    def aim(self) -> float:
        """The chance that a log's settings are chosen for."""
        return DEFAULT_AIM if self.confidence is None else self.confidence

    @property
    def search_aim(self) -> float:
        """The same for a search, which sees other draws than the final check."""
        return raised_for_draws(self.aim, self.cases[0].policy)

    @property
    def speed(self) -> float:
        """Today's."""
        return self.cases[0].speed

    @cached_property
    def overload_speed(self) -> float:
        """At or below this speed some scenario has no steady state."""
        loads = [
            case.needed_speed / case.speed
            for case in self.cases
            if isinstance(case.traffic, Workload) and not _gains_with_load(case)
        ]
        return self.speed * max(loads, default=0.0)

    @property
    def is_overloaded(self) -> bool:
        """At today's speed."""
        return self.overload_speed >= self.speed * (1 - 1e-12)

    @property
    def busy_servers(self) -> float:
        """How many servers the work keeps busy in the busiest scenario, as servers of the base."""
        served = [c.workload.only(c.shielded) if c.shielded else c.workload for c in self.cases]
        pairs = zip(served, self.cases, strict=True)
        loads = [float(workload.loads.sum()) / case.policy.servers for workload, case in pairs]
        busy = max(loads) * self.cases[0].policy.servers
        return busy if math.isfinite(busy) else 0.0

    def on_servers(self, servers: int) -> Self:
        """With that many in the base. Scenarios keep their proportion, and so do pools."""
        factor, cases = servers / self.cases[0].policy.servers, []
        for case in self.cases:
            own = min(max(math.floor(round(case.policy.servers * factor, 9)), 1), MAX_SERVERS)
            cases.append(replace(case, policy=replace(case.policy, servers=own)))
        return replace(self, cases=tuple(cases))

    def at_point(self, point: Any) -> Self:
        """The request with a point of its space settled. A scenario keeps servers of its own."""
        base, (weights, policy) = self.cases[0], self.space.decode(point)
        cases = []
        for case in self.cases:
            own = (policy or base.policy).only(case.traffic.names)
            if case.policy.servers != base.policy.servers:
                own = replace(own, servers=case.policy.servers)
            cases.append(replace(case, policy=own))
        settled = Settled(point, weight_vector(base.traffic.names, weights), self.cases)
        return replace(self, cases=tuple(cases), settled=settled)


def _gains_with_load(case: Case) -> bool:
    """Whether its model copes with a load at which the plain queue would not."""
    if case.traits.plain_queue:
        return False
    return is_overloaded(case.workload, case.policy) and not case.is_overloaded
