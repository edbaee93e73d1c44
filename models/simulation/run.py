"""Run given jobs under a policy. This is the only place that chooses a kernel.

There are two general loops: `kernels/slots.py` gives jobs whole slots, and `kernels/cpus.py` shares
the servers. The other kernels are fast paths, which give the same times in the commonest cases.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..evaluation.measures import WAIT, Quantity
from ..policies.policy import Policy, levels_of
from ..policies.pools import membership
from ..policies.rules.priority import TURNS_IN_A_LEVEL
from ..support.arrays import Flags, Floats, Integers, read_only
from .crews import crews_of, sleeps_from

if TYPE_CHECKING:
    from .kernels.clients import Clients

# Beyond this ratio one virtual clock has too few digits for both the lightest and heaviest job.
_ONE_CLOCK_RATIO = 1e6

_Columns = tuple[Floats, Integers, Floats, Floats]


class Jobs(NamedTuple):
    """A kernel's input, in order of arrival."""

    arrivals: Floats
    classes: Integers
    sizes: Floats
    luck: Floats | None = None  # standard exponentials, for the policies that draw
    by_host: tuple[Integers, ...] | None = None  # positions, if each host is a queue of its own

    def at(self, positions: Integers | slice) -> Jobs:
        """Some of the jobs, as one queue."""
        luck = None if self.luck is None else self.luck[positions]
        return Jobs(self.arrivals[positions], self.classes[positions], self.sizes[positions], luck)


class Run(NamedTuple):
    """What became of each job, in seconds from its arrival.

    `starts` are when each took the worker that it then held to its end. They are `None` where jobs
    share the servers or are interrupted.
    """

    responses: Floats
    starts: Floats | None = None

    @property
    def are_served(self) -> Flags:
        """Each job's fate. One that is never served has an infinite response time."""
        return np.isfinite(self.responses)

    def at(self, positions: Integers | slice) -> Run:
        """For some of the jobs."""
        starts = None if self.starts is None else self.starts[positions]
        return Run(self.responses[positions], starts)

    def times(self, quantity: Quantity, sizes: Floats) -> Floats:
        """Each job's response time, wait or other quantity. A wait ends at the job's start."""
        if quantity is WAIT and self.starts is not None:
            return self.starts
        return quantity.of_jobs(self.responses, sizes)


def run(
    jobs: Jobs,
    policy: Policy,
    weights: Floats,
    names: Sequence[str],
    clients: Clients | None = None,
) -> Run:
    """Serve the jobs, from an empty system. `weights` and `names` are by class.

    With `clients`, which are changed, all arrays but the arrivals go on with the clients' jobs.
    """
    if jobs.by_host:
        parts = [run(jobs.at(own), policy, weights, names) for own in jobs.by_host]
        return merged(parts, jobs.by_host)
    if policy.pools:
        membership(names, policy.pools)  # a queue in no pool would never be emptied
    if not jobs.sizes.size:
        return Run(np.empty(0))
    columns, weights = _columns(jobs), policy._weights_used(weights)
    if policy.rule.service == "shared":
        if clients or policy.has_cpu_rules:
            from .cpu_setup import run_on_cpus

            return Run(run_on_cpus(policy, weights, names, columns, clients))
        return Run(_share(columns, policy, weights, policy.windows(names)))
    if clients or not policy._is_classic:
        return run_in_slots(jobs, policy, weights, names, clients)
    return _queue(columns, policy, weights, names)


def run_in_slots(
    jobs: Jobs,
    policy: Policy,
    weights: Floats,
    names: Sequence[str],
    clients: Clients | None = None,
) -> Run:
    """`run` by the general loop, for one queue of jobs that hold whole slots."""
    from .kernels.slots import NO_JOB, serve
    from .slot_setup import empty_slots, setup_of

    setup = setup_of(policy, names, _columns(jobs), clients)
    state = empty_slots(setup, policy._weights_used(weights))
    serve(state, setup, NO_JOB, NO_JOB)
    return Run(state.responses, state.starts if policy.runs_to_completion else None)


def run_probed(
    jobs: Jobs, policy: Policy, weights: Floats, names: Sequence[str], probes: Integers
) -> tuple[Floats, Floats]:
    """Response times in seconds: of every job, and of every probe.

    Parameters
    ----------
    jobs
        Of one host. A job of class -1 does not come, and its response time is 0.
    policy
        A plain one: no pools, and no rules for CPUs.
    probes : shape (probes, 2)
        A job and a class, in order of job. The result is what that job would have met if it alone
        had gone there. Probes change neither the other results nor each other.
    """
    from .kernels.probes import probe_shares, probe_slots
    from .kernels.sharing import empty_shares
    from .slot_setup import empty_slots, setup_of

    arrivals, classes, sizes, luck = _columns(jobs)
    columns = (arrivals, classes.astype(np.int32), sizes, luck)  # a probe changes its job's class
    weights, probed = policy._weights_used(weights), np.empty(len(probes))
    probes = np.array(probes, np.int64)
    if policy.rule.service == "shared":
        sharing = _sharing(columns, policy, weights, policy.windows(names))
        probe_shares(state := empty_shares(sharing), empty_shares(sharing), sharing, probes, probed)
    else:
        setup = setup_of(policy, names, columns)
        state, copy = empty_slots(setup, weights), empty_slots(setup, weights)
        probe_slots(state, copy, setup, probes, probed)
    return state.responses, probed


def merged(parts: Sequence[Run], positions: Sequence[Integers | slice]) -> Run:
    """One run from those of separate queues, whose jobs have these `positions` in the whole."""
    total = sum(part.responses.size for part in parts)
    whole = Run(np.empty(total), None if parts[0].starts is None else np.empty(total))
    for part, own in zip(parts, positions, strict=True):
        whole.responses[own] = part.responses
        if whole.starts is not None:
            whole.starts[own] = part.starts
    return whole


def _columns(jobs: Jobs) -> _Columns:
    luck = np.empty(0) if jobs.luck is None else jobs.luck
    arrays: Any = (read_only(np.ascontiguousarray(each)) for each in (*jobs[:3], luck))
    return tuple(arrays)


def _sharing(columns: _Columns, policy: Policy, weights: Floats, windows: Floats) -> Any:
    from .kernels.sharing import Sharing

    per_class = policy.rule.weights == "per class"
    return Sharing(*columns[:3], weights, windows, per_class, int(policy.servers))


def _share(columns: _Columns, policy: Policy, weights: Floats, windows: Floats) -> Floats:
    """The fast paths of `kernels/cpus.py`."""
    from .kernels.sharing import NO_JOB, empty_shares, share_by_class, share_one_server

    setup = _sharing(columns, policy, weights, windows)
    if policy.servers == 1 and not setup.per_class and weights.max() <= _ONE_CLOCK_RATIO:
        return share_one_server(*columns[:3], weights, windows)
    state = empty_shares(setup)
    share_by_class(state, setup, NO_JOB, NO_JOB)
    return state.responses


def _queue(columns: _Columns, policy: Policy, weights: Floats, names: Sequence[str]) -> Run:
    """The fast paths of `kernels/slots.py`."""
    from .kernels.pools import run_pools
    from .kernels.queueing import run_preemptively, run_to_completion

    (arrivals, classes, sizes, luck), servers = columns, int(policy.servers)
    if policy.has_pool_rules:
        return Run(*run_pools(*columns, weights, *crews_of(names, policy.pools), sleeps_from(luck)))
    values = weights if policy.is_random else levels_of(weights) * TURNS_IN_A_LEVEL
    if policy.runs_to_completion:
        starts = run_to_completion(
            *columns, values, policy.windows(names), policy.is_random, servers
        )
        return Run(starts + sizes, starts)
    tickets = values[classes] + np.arange(classes.size)
    return Run(run_preemptively(arrivals, sizes, tickets, servers))
