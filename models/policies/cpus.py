"""How Linux shares its cores: groups in a tree, budgets of CPU time, and a queue for each core."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ..errors import InputError, require_between, suggest
from ..support.arrays import Floats, Integers
from ..support.frozen import FrozenDict

PERIOD = 0.1
"""Seconds. A limit of 0.5 cores is a budget of 50 ms of CPU time in each such period."""

LEAST_LIMIT, MOST_LIMIT = 0.001, 100_000
MOST_RUN_QUEUES = 1024
_LEAST_BUDGET = 0.01  # cores: the kernel takes no quota under 1 ms


@dataclass(frozen=True)
class Group:
    """A cgroup that holds classes or other groups. `Cpus` gives it its name and its members.

    Parameters
    ----------
    group : str, optional
        The name of the group that holds this one. By default it sits at the root.
    cpu_limit : float, optional
        The most cores that everything in it may use together. By default there is no limit.

    Examples
    --------
    >>> from queuetune.models import Cpus, Group
    >>> groups = {"shop": Group(cpu_limit=2), "web": Group("shop")}
    >>> Cpus(members={"api": "web"}, groups=groups).limit_on("api")
    2
    """

    group: str | None = None
    cpu_limit: float | None = None


@dataclass(frozen=True)
class Cpus:
    """CPU limits, cgroups and run queues: how a Linux machine differs from ideal sharing.

    Give it to `Policy` as `cpus`. The latencies are then simulated.

    With groups, `evaluate` still takes one weight for each class: its share of the machine while
    all classes are busy. A group weighs as much as its classes together, and the share of an idle
    class goes to the rest of its group first. `weights_in_tree` converts a tree's own weights, such
    as `cpu.weight`, to these.

    Parameters
    ----------
    limits : dict of str to float, optional
        CPU limits by class, in cores. A limit of 0.5 is a budget of 50 ms of CPU time in each
        period of 100 ms. The class runs at full speed until its budget is spent, and then stops
        until the next period. The first period starts with the first job.
    members : dict of str to str, optional
        The group of each class. A class that is left out sits at the root.
    groups : dict of str to Group, optional
        The groups, by name.
    run_queues : bool, default False
        Whether each core has its own queue of jobs, as in Linux. It matters from two cores, and is
        ignored above 1,024.

    Examples
    --------
    A job needs 80 ms. It runs for 50 ms, stops for 50 ms, and then does its last 30 ms.

    >>> from queuetune.models import Cpus, Policy, Trace, response_times
    >>> limited = Policy("gps-ps", cpus=Cpus(limits={"api": 0.5}))
    >>> response_times(Trace([0], ["api"], [0.08]), limited).round(3)
    array([0.13])
    """

    limits: Mapping[str, float] = field(default_factory=dict, hash=False)
    members: Mapping[str, str] = field(default_factory=dict, hash=False)
    groups: Mapping[str, Group] = field(default_factory=dict, hash=False)
    run_queues: bool = False

    def __post_init__(self) -> None:
        for key in ("limits", "members", "groups"):
            object.__setattr__(self, key, FrozenDict(getattr(self, key)))
        for name, limit in self.limits.items():
            require_between(f"The cpu_limit of class {name!r}", limit, LEAST_LIMIT, MOST_LIMIT)
        for name, group in self.groups.items():
            if not isinstance(group, Group):
                raise InputError(f"Group {name!r} is {group!r}; write it as Group().")
            if group.cpu_limit is not None:
                what = f"The cpu_limit of group {name!r}"
                require_between(what, group.cpu_limit, LEAST_LIMIT, MOST_LIMIT)
        for group in [*self.members.values(), *self.groups]:
            self.path_from(group)

    @property
    def has_limits(self) -> bool:
        """Whether any class or group has a CPU limit."""
        return bool(self.limits) or any(each.cpu_limit for each in self.groups.values())

    def path_from(self, group: str | None) -> list[str]:
        """List a group, the group that holds it, and so on up to the root.

        Parameters
        ----------
        group : str or None
            The name of a group; `None` for the root.

        Returns
        -------
        list of str
            The names, innermost first. The root has no name and is left out.
        """
        path: list[str] = []
        while group is not None:
            if group not in self.groups:
                hint = suggest(group, self.groups) if self.groups else "Define it, or remove it."
                raise InputError(f"There is no group {group!r}. {hint}")
            if group in path:
                circle = " in ".join(map(repr, [*path[path.index(group) :], group]))
                raise InputError(
                    f"The groups form a circle: {circle}. Remove group from the outermost one."
                )
            path.append(group)
            group = self.groups[group].group
        return path

    def limit_on(self, name: str) -> float:
        """Give the most cores that a class may use, by its own limit and those of its groups.

        Parameters
        ----------
        name : str
            The class.

        Returns
        -------
        float
            Cores; infinity if nothing limits it. It is at least 0.01, since Linux takes no budget
            under 1 ms.
        """
        above = (self.groups[each].cpu_limit for each in self.path_from(self.members.get(name)))
        least = min(filter(None, [self.limits.get(name), *above]), default=math.inf)
        return max(least, _LEAST_BUDGET)

    def only(self, names: Sequence[str]) -> Self:
        """Make a copy for a workload that has only some of the classes.

        Parameters
        ----------
        names : sequence of str
            The classes to keep.

        Returns
        -------
        Cpus
            Without the limits and memberships of the other classes. All the groups stay.
        """
        limits = {name: self.limits[name] for name in names if name in self.limits}
        members = {name: self.members[name] for name in names if name in self.members}
        return replace(self, limits=limits, members=members)

    def unlimited_for(self, name: str) -> Self:
        """Make a copy in which nothing limits one class.

        Parameters
        ----------
        name : str
            The class.

        Returns
        -------
        Cpus
            Without the limit of that class, or those of the groups that hold it.
        """
        freed = self.path_from(self.members.get(name))
        groups = {**self.groups, **{each: Group(self.groups[each].group) for each in freed}}
        limits = {other: limit for other, limit in self.limits.items() if other != name}
        return replace(self, limits=limits, groups=groups)


class Tree(NamedTuple):
    """The nodes are the classes, then the `groups`, then the root. Each comes before its parent.

    `limits` are in cores, and infinite where there is none. The root's parent is -1.
    """

    groups: tuple[str, ...]
    parents: Integers
    limits: Floats

    @classmethod
    def of(cls, names: Sequence[str], cpus: Cpus) -> Tree:
        """For the classes of these `names`."""
        groups = sorted(cpus.groups, key=lambda name: -len(cpus.path_from(name)))
        places = {name: len(names) + index for index, name in enumerate([*groups, None])}
        holders = [*map(cpus.members.get, names), *(cpus.groups[each].group for each in groups)]
        given = [*map(cpus.limits.get, names), *(cpus.groups[each].cpu_limit for each in groups)]
        limits = np.array([each or math.inf for each in [*given, None]])
        parents = np.array([*(places[each] for each in holders), -1])
        return cls(tuple(groups), parents, np.maximum(limits, _LEAST_BUDGET))

    def totals(self, by_class: Floats) -> Floats:
        """For every node, the sum over the classes that it is or holds."""
        sums = np.r_[by_class, np.zeros(len(self.groups) + 1)]
        for node, parent in enumerate(self.parents[:-1].tolist()):
            sums[parent] += sums[node]
        return sums

    def shares(self, weights: Floats, is_busy: Floats) -> Floats:
        """Each class's share of one core, from a weight for every node but the root."""
        claims = weights * (self.totals(is_busy)[:-1] > 0)
        among_siblings = np.bincount(self.parents[:-1], claims)
        shares = np.ones(self.parents.size)
        for node in reversed(range(claims.size)):
            parent = self.parents[node]
            shares[node] = claims[node] and shares[parent] * claims[node] / among_siblings[parent]
        return shares[: is_busy.size]


def weights_in_tree(
    cpus: Cpus, weights: Mapping[str, float], group_weights: Mapping[str, float]
) -> dict[str, float]:
    """Convert the weights in a tree of cgroups to one weight for each class.

    Parameters
    ----------
    cpus : Cpus
        The tree: its `groups` and their `members`.
    weights, group_weights : dict of str to float
        The weight of every class and of every group. Each counts only against its siblings, as
        `cpu.weight` does.

    Returns
    -------
    dict of str to float
        Each class's share of a core while all are busy. The shares add up to 1, and are the weights
        to give to `evaluate`.

    Examples
    --------
    Group A and class B get half each, and A's half is split 1 to 3.

    >>> from queuetune.models import Cpus, Group, weights_in_tree
    >>> cpus = Cpus(members={"a1": "A", "a2": "A"}, groups={"A": Group()})
    >>> weights_in_tree(cpus, {"a1": 100, "a2": 300, "B": 100}, {"A": 100})
    {'a1': 0.125, 'a2': 0.375, 'B': 0.5}
    """
    tree = Tree.of(list(weights), cpus)
    if missing := [name for name in tree.groups if name not in group_weights]:
        raise InputError(f"Group {missing[0]!r} has no weight; give one for every group.")
    local = np.array([*weights.values(), *(group_weights[name] for name in tree.groups)], float)
    if not (np.isfinite(local) & (local > 0)).all():
        raise InputError("A class or a group has no proper weight; use finite numbers above 0.")
    return dict(zip(weights, tree.shares(local, np.ones(len(weights))).tolist(), strict=True))


def weights_of_groups(cpus: Cpus, weights: Mapping[str, float]) -> dict[str, float]:
    """The weight of each group that holds a class: the sum of its classes' `weights`."""
    sums: dict[str, float] = dict.fromkeys(cpus.groups, 0)
    for name, weight in weights.items():
        for group in cpus.path_from(cpus.members.get(name)):
            sums[group] += weight
    return {group: weight for group, weight in sums.items() if weight}


def weights_among(tree: Tree, weights: Floats, present: Integers) -> Floats:
    """The weights of the classes at the positions `present`, while the others are idle."""
    is_busy = np.isin(np.arange(weights.size), present).astype(float)
    return tree.shares(tree.totals(weights)[:-1], is_busy)[present]
