"""Everything that `tune` was asked, checked and in one place."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from ...models import Model, Policy, Simulation, Workload
from ...models.policies.load import is_overloaded
from ...models.policies.policy import MAX_SERVERS
from ...models.support.arrays import Floats
from ..knobs import Knob
from .case import Case
from .confidence import DEFAULT_AIM, raised_for_draws
from .layouts import Layouts
from .objectives import Objective
from .spaces import Space, Weights


class Settled(NamedTuple):
    """The point that a search chose, its weights, the search's name, and a knob's values there.

    `tried` counts the unlike points that it is the best of, where so many could fit a log's luck.
    """

    point: Hashable
    weights: Floats
    search: str
    settings: Sequence[int] = ()
    group_settings: Mapping[str, int] = {}
    tried: int = 0


@dataclass(frozen=True, eq=False)
class Request:
    """The first of `cases` is the base. A speed is that of the base; the others move in proportion.

    Attributes
    ----------
    space, layouts
        What may change: the weights or a user's settings; and the pools, if they are searched.
    today, settings_today, cases_today
        The weights in force, the knob's values for them, and the cases under today's policy.
    search
        A name, or a `Search`.
    settled
        Once a point is chosen whose policy is its own. The cases then have that policy.
    confidence
        The chance that a log's SLAs must have to count as met, if one was asked for.
    """

    cases: tuple[Case, ...]
    objective: Objective
    space: Space
    max_ratio: float
    knob: Knob | None
    margin: float
    today: Floats
    settings_today: tuple[int, ...]
    cases_today: tuple[Case, ...]
    search: Any
    model: Model | str
    simulation: Simulation
    layouts: Layouts | None = None
    settled: Settled | None = None
    confidence: float | None = None

    @property
    def aim(self) -> float:
        """The chance that a log's settings are chosen for."""
        return DEFAULT_AIM if self.confidence is None else self.confidence

    @property
    def search_aim(self) -> float:
        """The same for a search, which sees other draws than the final check."""
        return raised_for_draws(self.aim, self.cases[0].policy)

    @property
    def may_have_any_policy(self) -> bool:
        """Whether a user's code says what the settings do, so that nothing is known of them."""
        return not isinstance(self.space, Weights) or bool(self.knob and self.knob.in_force)

    @property
    def is_all_ours(self) -> bool:
        """False if the search or the objective is a user's own."""
        return isinstance(self.search, str) and not self.objective.custom

    @property
    def policy_today(self) -> Policy:
        """The base's."""
        return self.cases_today[0].policy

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

    def under(self, policy: Policy) -> Self:
        """With this policy in the base. A scenario keeps servers of its own."""
        base, cases = self.cases[0], []
        for case in self.cases:
            own = policy.only(case.traffic.names)
            if case.policy.servers != base.policy.servers:
                own = replace(own, servers=case.policy.servers)
            cases.append(replace(case, policy=own).on_cpus(policy.cpus, base.traffic.names))
        return replace(self, cases=tuple(cases))


def _gains_with_load(case: Case) -> bool:
    """Whether its model copes with a load at which the plain queue would not."""
    if case.traits.plain_queue:
        return False
    return is_overloaded(case.workload, case.policy) and not case.is_overloaded
