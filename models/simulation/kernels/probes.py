"""A replay that also asks what some jobs would have met in another class.

Each such probe runs in a private copy of the system, made as the job arrives and dropped when it
ends. So it slows nobody in the replay itself. In its copy it does slow others, as a real job
would; under sharing that matters, since they then stay longer and slow it in turn.
"""

from typing import Any

import numpy as np

from ...support.arrays import Floats, Integers
from ...support.compiled import borrowing_kernel, inlined, kernel_part
from .heaps import NO_JOB
from .sharing import Shares, Sharing, share_by_class
from .slots import Setup, Slots, serve


@borrowing_kernel
def probe_slots(state: Slots, copy: Slots, setup: Setup, probes: Integers, probed: Floats) -> None:
    """Run all jobs, and fill in `probed`. A probe is a job and a class, and they come by job."""
    _probe(serve, _copy_slots, state, copy, setup, probes, probed)


@borrowing_kernel
def probe_shares(
    state: Shares, copy: Shares, setup: Sharing, probes: Integers, probed: Floats
) -> None:
    """The same where jobs share the servers."""
    _probe(share_by_class, _copy_shares, state, copy, setup, probes, probed)


@inlined
def _probe(
    run_on: Any, copy_to: Any, state: Any, copy: Any, setup: Any, probes: Integers, probed: Floats
) -> None:
    no_job: Any = np.int64(NO_JOB)  # as a constant, it would have the loop compiled again
    for row in range(len(probes)):
        job = probes[row, 0]
        run_on(state, setup, job, no_job)
        copy_to(state, copy)
        own, setup.classes[job] = setup.classes[job], probes[row, 1]
        run_on(copy, setup, no_job, job)
        probed[row], setup.classes[job] = copy.responses[job], own
    run_on(state, setup, no_job, no_job)


@kernel_part
def _copy_slots(state: Slots, copy: Slots) -> None:
    """Of a single crew that does not poll."""
    for heap in range(state.counts.size):
        copy.counts[heap] = state.counts[heap]
        for place in range(state.bases[heap], state.bases[heap] + state.counts[heap]):
            job = state.jobs[place]
            copy.keys[place], copy.jobs[place] = state.keys[place], job
            copy.progress[job] = state.progress[job]
    for k in range(state.queues.size):
        copy.queues[k], copy.active[k] = state.queues[k], state.active[k]
    copy.totals[0], copy.looks[0] = state.totals[0], state.looks[0]


@kernel_part
def _copy_shares(state: Shares, copy: Shares) -> None:
    first, busy, serving = state.lines[0], state.lines[3], state.service[0]
    for k in range(state.bases.size):
        for row in range(len(state.lines)):
            copy.lines[row, k], copy.service[row, k] = state.lines[row, k], state.service[row, k]
        job = first[k]
        while job != NO_JOB:
            copy.behind[job], job = state.behind[job], state.behind[job]
    for slot in range(state.totals[0].busy_count):
        base = state.bases[busy[slot]]
        for place in range(base, base + int(serving[slot])):
            copy.ends[place], copy.jobs[place] = state.ends[place], state.jobs[place]
    copy.totals[0] = state.totals[0]
