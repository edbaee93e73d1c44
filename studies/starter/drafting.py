"""From a log to a first study: read it, find the system that fits, and write both down."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...models import InputError, response_times
from ...models.logs.backtesting import Observed
from ...models.logs.backtesting.evidence import figures_by_class
from ...models.workloads.trace import part_of
from .. import findings
from ..files.document import toml_lines
from ..files.quantities import format_duration, format_roughly
from ..files.values import KeyedError
from ..logs import Reading, completed, read_logs, under_system
from ..logs.containers.files import matching
from ..logs.doubts import streams_in
from ..logs.formats.defaults import fullest, text_size
from ..logs.guessing import Guess, guess_keys
from ..logs.guessing.readings import settling
from ..text import UnusableLogError
from .summary import Summary
from .system import guess_system, hosts_are_queues, usual_policy
from .text import study_text

_HUGE, _MOST_BYTES = 1_000_000_000, 50_000_000  # of a huge log, only so much is read
_MOST_JOBS_FITTED = 200_000
_LOAD_OF_TOKENS = 0.5
_MOST_JOBS_PRESENT, _SHORTEST_JOB = 500, 2e-4  # beyond which a unit is in doubt


def draft(
    log: str, layout: dict[str, str]
) -> tuple[str, tuple[str, ...], tuple[str, ...], Summary]:
    """The fields of a `Starter`. `layout` has any keys that say how the log is written."""
    guess = _guess(log, layout)
    reading = _without_streams(guess, _read(guess))
    if guess.counts_tokens:
        reading = _at_half_load(guess, reading)
    policy = guess.policy or usual_policy(guess.keys)
    if reading.observed.jobs.host_count > 1:
        reading = _with_hosts_settled(guess, reading, policy)
    system, doubts = guess_system(_busiest(reading.observed), policy)
    try:
        logs = under_system(reading, system, speed=1, check=True)
    except InputError:  # some jobs finish before their turn, which sharing always allows
        system = system.under("dps")
        logs = under_system(reading, system, speed=1, check=True)
    guess.doubts = doubts | guess.doubts
    warnings = [*filter(None, [guess.note]), *guess.warnings, *logs.warnings]
    if found := logs.backtest:
        if found.agrees is False:
            outcome = "Until that is corrected, tune will give no answer."
            warnings.append(f"{findings.contradiction(found)} {outcome}")
            guess.doubts.setdefault(str(found.key), "the log does not fit this; tune says why")
        if found.agrees is None and found.slowdown:
            guess.doubts.setdefault("servers", "the most jobs let in at once; they may queue again")
        warnings += findings.doubts(found)
    summary = Summary.of(reading, guess.keys.get("time_marks", "start"))
    _doubt_absurd_lengths(guess, summary)
    responses = reading.observed.responses
    if responses is None:
        responses = response_times(logs.trace, *system)
    tails = figures_by_class(logs.trace, responses)[:, 1]
    text = study_text(guess, summary, system, logs.trace, tails)
    return text, tuple(warnings), tuple(guess.doubts), summary


def _guess(log: str, given: dict[str, str]) -> Guess:
    try:
        guess = guess_keys(fullest(matching(Path(), log)), given)
    except KeyedError as error:
        raise InputError(f"--{error.key.replace('_', '-')}: {error}") from None
    guess.keys = {"path": log, **guess.keys}
    return guess


def _read(guess: Guess) -> Reading:
    """All of the log; or if that is huge, the first part of its largest file."""
    paths = matching(Path(), guess.keys["path"])
    is_huge = sum(map(text_size, paths)) > _HUGE
    part = {"path": str(fullest(paths))} if is_huge else {}

    def attempt() -> Reading:
        table = completed(guess.keys | part, Path())
        return read_logs([table], Path(), guess.matches, _MOST_BYTES if is_huge else None)

    try:
        reading = settling(attempt, guess)
    except InputError as error:
        if "[[logs]]" not in str(error):
            raise
        # The remedy is a key, and there is no study yet to put it in.
        keys = "\n".join(toml_lines(guess.keys))
        hint = f"To do that, start a study file with these lines:\n\n[[logs]]\n{keys}"
        raise UnusableLogError(str(error), hint) from None
    return replace(reading, is_cut=True) if is_huge and len(paths) > 1 else reading


def _without_streams(guess: Guess, reading: Reading) -> Reading:
    if not (names := streams_in(reading.observed)) or "class" not in guess.keys:
        return reading
    values = [value for name in names for value in guess.matches.pop(name, [name])]
    reasons = {"seemingly streams": {guess.keys["class"]: values}}
    guess.keys["left_out"] = guess.keys.get("left_out", {}) | reasons
    guess.doubts["left_out"] = (
        "these last far longer than the rest; if they hold a worker, keep them"
    )
    return _read(guess)


def _busiest(observed: Observed) -> Observed:
    """Of a long log, the run of jobs that took longest, which shows the most queueing."""
    jobs, responses, count = observed.jobs, observed.responses, _MOST_JOBS_FITTED
    if len(jobs) <= count:
        return observed
    totals = np.cumsum(jobs.sizes if responses is None else responses)
    first = int(np.argmax(totals[count:] - totals[:-count]))
    chosen = np.zeros(len(jobs), bool)
    chosen[first : first + count] = True
    chosen[np.unique(jobs.classes, return_index=True)[1]] = True  # each class needs a weight
    part = part_of(jobs, chosen)
    return replace(observed, jobs=part, responses=None if responses is None else responses[chosen])


def _at_half_load(guess: Guess, reading: Reading) -> Reading:
    """Token counts say how jobs compare, but not how long any takes."""
    load = float(reading.observed.jobs.loads.sum())
    if not 0 < load < math.inf:
        return reading
    unit = format_roughly(1e-3 * _LOAD_OF_TOKENS / load, digits=2)
    guess.keys["size"] = dict.fromkeys(guess.keys["size"], unit)
    return _read(guess)


def _doubt_absurd_lengths(guess: Guess, summary: Summary) -> None:
    """A program can be set to log in another unit than its usual one."""
    key = next((each for each in ("response", "size") if each in guess.keys), None)
    length = summary.mean_response or summary.mean_size or 0
    present = length * summary.jobs / summary.duration / summary.hosts if summary.duration else 1
    if key and summary.jobs >= 20 and (present > _MOST_JOBS_PRESENT or length < _SHORTEST_JOB):
        guess.doubts[key] = f"jobs of {format_duration(length)} seem unlikely; check the unit"


def _with_hosts_settled(guess: Guess, reading: Reading, policy: str) -> Reading:
    """Unless the log shows otherwise, servers keep their own queues and workers share one."""
    column, separate = guess.keys["host"], hosts_are_queues(_busiest(reading.observed), policy)
    if separate is None:
        separate = reading.observed.logged != "waits"
        guess.doubts["host"] = (
            "each host has its own queue; if they share one, write false"
            if separate
            else f"the hosts share one queue; if each has its own, write {column!a}"
        )
    if separate:
        return reading
    guess.keys["host"] = False
    return replace(reading, observed=reading.observed.pooled())
