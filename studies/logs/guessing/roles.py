"""What each length of an unknown log is to a job, by its title and its values."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....models.support.arrays import Floats
from ...files.quantities import UNITS
from ...text import UnusableLogError, listed
from .. import titles
from ..formats import known_formats
from .columns import LADDER, Columns, unit_spanning
from .guess import UNIT_DOUBT, Guess
from .moments import guess_moments, last_update
from .workers import handover_gap

_IN_SERVICE = ("io", "lock", "disk", "network", "pool", "conn", "connection")  # while it runs
_SUM_DOUBT = "these are added up; check their units, and remove any that is no wait for a worker"


class UnknownUnit(NamedTuple):
    """In place of a unit that neither the title nor the cells give.

    `steps` is how far up the `LADDER` it lies from the unit of the job's other length.
    """

    steps: int = 0


def guess_times(columns: Columns, guess: Guess) -> dict[str, Any]:
    """The keys that give a job's times. `time_marks` is left out if the titles do not tell."""
    moments = guess_moments(columns, guess)
    if not moments:
        raise UnusableLogError(
            "no column holds dates and times, or rising numbers. A study needs a time for each "
            f"job. The columns are {listed(list(columns.cells) or ['none'], most=20)}."
        )
    usable = [t for t in columns.numbers if t not in moments.values() and _may_be_time(columns, t)]
    if len(moments) == 3 and (keys := _by_logged_wait(columns, moments, usable, guess)):
        return keys
    if set(moments) == {"start", "end"} and _spans_the_wait(columns, moments, usable):
        moments = {"arrival": moments["start"], "end": moments["end"]}
    if set(moments) == {"arrival", "end"} and (keys := _by_parts(columns, moments, usable, guess)):
        return keys
    lengths = _lengths(columns, moments, usable, guess)
    is_open = set(moments) == {"arrival", "start"} and not lengths
    if is_open and (end := last_update(columns, moments["start"])):
        moments["end"] = end
        guess.doubts["finished"] = (
            "assumed to be when the job ended, though its row may have been updated later"
        )
    if "start" in moments and "arrival" not in moments and "wait" not in lengths:
        _require_no_job_queue(columns, moments["start"], lengths)
        moments = {"arrival": moments.pop("start"), **moments}
    keys = _moment_keys(columns, moments)
    for key, title in lengths.items():
        unit = columns.unit(title)
        keys[key] = {title: f"1 {unit}" if unit else UnknownUnit()}
    if (wait := lengths.get("wait")) and not columns.unit(wait):
        keys["wait"] = {wait: _unit_of_wait(columns, moments, lengths)}
        guess.doubts["wait"] = UNIT_DOUBT
    if wait and len(waits := _waits_with(columns, usable, wait)) > 1:
        unit = keys["wait"][wait]
        keys["wait"] = {t: f"1 {columns.unit(t)}" if columns.unit(t) else unit for t in waits}
        guess.doubts["wait"] = _SUM_DOUBT
    if wait and not np.nansum(columns.numbers[wait]):
        guess.doubts["wait"] = "it is 0 in every row; check that it is the wait for a worker"
    if not lengths and not {"end"} < set(moments):
        keys["size"] = _tokens(columns, guess)
    return keys


def work_of(columns: Columns, keys: dict[str, Any]) -> Floats:
    """In any unit, the length that is nearest to each job's work, by the keys of `guess_times`."""
    if length := keys.get("size") or keys.get("response"):
        return columns.numbers[next(iter(length))]
    ends = (keys.get("started") or keys["time"], keys["finished"])
    return _between(columns, *(each if isinstance(each, str) else each[-1] for each in ends))


def _moment_keys(columns: Columns, moments: dict[str, str]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for role, title in moments.items():
        key = {"start": "started", "end": "finished" if keys else "time"}.get(role, "time")
        keys[key] = [columns.pairs[title], title] if title in columns.pairs else title
    if len(moments) == 1 and (role := next(iter(moments))) in ("arrival", "end"):
        keys["time_marks"] = "start" if role == "arrival" else "end"
    first = next(iter(moments.values()))
    if first not in columns.moments and titles.unit_in(first) not in (None, "s"):
        keys["time_unit"] = titles.unit_in(first)
    return keys


def _between(columns: Columns, earlier: str, later: str) -> Floats:
    """The seconds from one moment to another."""
    return _seconds(columns, later) - _seconds(columns, earlier)


def _seconds(columns: Columns, moment: str) -> Floats:
    if moment in columns.moments:
        return columns.moments[moment]
    return columns.numbers[moment] * UNITS[titles.unit_in(moment) or "s"]


def _by_logged_wait(
    columns: Columns, moments: dict[str, str], usable: list[str], guess: Guess
) -> dict[str, Any] | None:
    """A job may be created long before it can run, and then only its time in the queue tells."""
    wait = _best([t for t in usable if np.nansum(columns.numbers[t])], titles.QUEUED)
    if not wait or not titles.has(moments["arrival"], ("created", "creation", "inserted", "added")):
        return None
    gaps, waits = _between(columns, moments["arrival"], moments["start"]), columns.numbers[wait]
    unit = columns.unit(wait) or _largest_unit_within(waits, gaps)
    if np.nansum(gaps - waits * UNITS[unit]) <= 0.05 * np.nansum(gaps):
        return None
    guess.doubts.pop("time", None)
    guess.doubts["wait"] = (
        f"check its unit; or write time = {moments['arrival']!a}, if a job could run from then on"
    )
    later = {role: moments[role] for role in ("start", "end")}
    return _moment_keys(columns, later) | {"wait": {wait: f"1 {unit}"}}


def _parts(columns: Columns, usable: list[str]) -> tuple[list[str], str | None]:
    """The columns that make up the wait, and that of the work."""
    wait = _wait_among(columns, usable)
    rest = [t for t in usable if not _best([t], titles.WAIT)]
    size = _best([t for t in rest if not titles.has(t, titles.CPU)], titles.SIZE)
    return _waits_with(columns, usable, wait) if wait else [], size or _best(rest, titles.SIZE)


def _spans_the_wait(columns: Columns, moments: dict[str, str], usable: list[str]) -> bool:
    """Whether the time from the "start" has room for the wait too, so that it is the arrival."""
    waits, size = _parts(columns, usable)
    if not (waits and size):
        return False
    gaps = _between(columns, *moments.values())
    work, wait, _ = _within(columns, size, waits, gaps)
    if unit_spanning(work, gaps) or not wait.any():
        return False
    # The rest of that time would be as long whether a job waited or not, if the wait lay outside.
    spare = (gaps - work)[wait > 0]
    fits = np.mean(spare >= 0.9 * wait[wait > 0]) > 0.95
    return bool(fits and np.nansum(wait) > 0.1 * np.nansum(spare))


def _within(
    columns: Columns, size: str, waits: list[str], gaps: Floats
) -> tuple[Floats, Floats, dict[str, str]]:
    """The seconds of work and of waiting that lie within the `gaps`, and each column's unit.

    Those with no unit are taken to share one.
    """
    bare = [columns.numbers[t] for t in (size, *waits) if not columns.unit(t)]
    shared = _largest_unit_within(np.nansum(bare, axis=0), gaps) if bare else ""
    units = {title: columns.unit(title) or shared for title in (size, *waits)}
    work, *waited = (columns.numbers[title] * UNITS[unit] for title, unit in units.items())
    return work, np.nansum(waited, axis=0), units


def _by_parts(
    columns: Columns, moments: dict[str, str], usable: list[str], guess: Guess
) -> dict[str, Any] | None:
    """If wait and work leave some of a job's time over, and that passed before it was queued."""
    waits, size = _parts(columns, usable)
    if not (waits and size) or titles.has(size, titles.CPU):
        return None
    gaps = _between(columns, *moments.values())
    work, wait, units = _within(columns, size, waits, gaps)
    rest, ends = gaps - wait - work, _seconds(columns, moments["end"])
    if not np.nansum(rest) > 0.01 * np.nansum(work) or np.nanmedian(rest) < 0.002:
        return None
    if_before = handover_gap(ends - work - wait, ends - work, ends)
    if_after = handover_gap(ends - gaps, ends - gaps + wait, ends)
    is_named = any(titles.has(title, titles.BEFORE_QUEUE) for title in columns.numbers)
    if not (if_before < if_after / 2 or (is_named and not if_after < if_before / 2)):
        return None
    guess.doubts.pop("time", None)
    guess.doubts["size"] = (
        f"the rest of the time from {moments['arrival']!a} seems to pass before a job is queued, "
        "and is not counted"
    )
    if len(waits) > 1 or not columns.unit(waits[0]):
        guess.doubts["wait"] = _SUM_DOUBT if len(waits) > 1 else UNIT_DOUBT
    lengths = {"wait": {t: f"1 {units[t]}" for t in waits}, "size": {size: f"1 {units[size]}"}}
    return _moment_keys(columns, {"end": moments["end"]}) | lengths


def _wait_among(columns: Columns, usable: list[str]) -> str | None:
    """A total before its parts. A column of zeros is the wait only if there is no other."""
    moving = [t for t in usable if np.nansum(columns.numbers[t])]
    named = _named_waits(moving)
    totals = [t for t in named if _is_total_of(columns, t, named)]
    return (
        _best(totals or named, titles.WAIT)
        or _best(moving, titles.WAIT)
        or _best(usable, titles.WAIT)
    )


def _named_waits(usable: list[str]) -> list[str]:
    return [t for t in usable if _best([t], titles.WAIT) and not titles.has(t, _IN_SERVICE)]


def _is_total_of(columns: Columns, title: str, waits: list[str]) -> bool:
    """Whether the other waits are this one again, or parts of it."""
    own, parts = columns.numbers[title], {}
    for other in (each for each in waits if each != title):
        first, second = _on_one_scale(columns, title, other)
        if not (unit_spanning(second, first) or unit_spanning(first, second)):
            own, parts[other] = first, second
    if not parts or unit_spanning(np.nansum(list(parts.values()), axis=0), own) == "s":
        return True
    # If only some of its parts are logged, its title must say that it is the whole.
    words = set(titles.words_of(title))
    return all(
        np.mean(part > own) < 0.01 and ("total" in words or words < set(titles.words_of(other)))
        for other, part in parts.items()
    )


def _waits_with(columns: Columns, usable: list[str], wait: str) -> list[str]:
    """The columns that add up to the wait: that one alone, if it holds the others."""
    named = _named_waits(usable)
    if wait not in named:
        return [wait]
    # One that is 0 in these first rows may not stay so.
    moving = [t for t in named if np.nansum(columns.numbers[t])]
    is_total = _is_total_of(columns, wait, moving)
    return [wait] if is_total and (len(moving) > 1 or titles.has(wait, ("total",))) else named


def _lengths(
    columns: Columns, moments: dict[str, str], usable: list[str], guess: Guess
) -> dict[str, str]:
    """Titles by key: only as many of wait, size and response as the moments leave open."""
    if len(moments) == 3:
        return {}
    wait = _wait_among(columns, usable)
    size = _parts(columns, usable)[1]
    rest = [t for t in usable if t != size and not titles.has(t, titles.CPU)]
    rest = [t for t in rest if not _best([t], titles.WAIT)]
    total = _best(rest, titles.RESPONSE)
    is_cpu = size is not None and titles.has(size, titles.CPU)
    if not total and (is_cpu or not size):
        total = _with_a_unit(columns, rest, is_cpu)
        if total and "end" not in moments:
            guess.doubts["response"] = (
                "assumed to be waiting plus work, only from its unit; if it is work alone, rename "
                "this key to size"
            )
    if total and titles.has(total, titles.PART) and size:
        total = None if is_cpu else total
    elif total and titles.has(total, titles.PART):
        guess.doubts["response"] = "this sounds like only a part of a job's time"
    if size and is_cpu and _misses_work(columns, moments, size, wait, total):
        size = None
    lengths = _needed(columns, moments, usable, (wait, size, total), guess)
    if "response" not in lengths and (doubt := guess.doubts.pop("response", None)):
        guess.doubts |= {"size": doubt.partition(";")[0]} if lengths.get("size") == total else {}
    return lengths


def _with_a_unit(columns: Columns, usable: list[str], whole_only: bool) -> str | None:
    """The longest of the columns that only a unit marks as durations."""
    means = {
        title: np.nanmean(columns.numbers[title]) * UNITS[unit]
        for title in usable
        if (unit := columns.unit(title)) and not (whole_only and titles.has(title, titles.PART))
    }
    return max(means, key=lambda t: (not titles.has(t, titles.PART), means[t]), default=None)


def _misses_work(
    columns: Columns, moments: dict[str, str], cpu: str, wait: str | None, total: str | None
) -> bool:
    """Whether jobs hold a server for longer than their CPU time, as they do during a query."""
    if total and (wait or {"arrival", "start"} <= set(moments)):
        return True
    if len(moments) == 2 and "end" in moments:
        walls = _between(columns, *moments.values())
        cpus = columns.numbers[cpu]
        cpus = cpus * UNITS[columns.unit(cpu) or _largest_unit_within(cpus, walls)]
    elif total:
        cpus, walls = _on_one_scale(columns, cpu, total)
    else:
        return False
    # If the rest were all waiting, the jobs that met no others would have none of it.
    return bool(np.mean(cpus >= 0.8 * walls) < 0.05)


def _needed(
    columns: Columns,
    moments: dict[str, str],
    usable: list[str],
    found: tuple[str | None, str | None, str | None],
    guess: Guess,
) -> dict[str, str]:
    """Of the wait, size and total that were `found`, those that the moments leave open."""
    wait, size, total = found
    if {"arrival", "start"} == set(moments):
        return _one("size", size or total)
    if len(moments) == 2 and "arrival" in moments:
        return _one("wait", wait) or _one("size", size)
    if len(moments) == 2:
        return _one("wait", wait or _best(usable, ("latency", "delay")))
    if wait and (size or total):
        return _with_wait(columns, wait, size, total, guess)
    if not (size and total):
        return _one("size", size) or _one("response", total)
    if _exceeds(columns, size, total):
        is_wait = titles.has(total, ("latency",))  # a job queue's "latency" is its wait
        return {"wait": total, "size": size} if is_wait else {"response": total}
    work, whole = _on_one_scale(columns, size, total)
    if work.size >= 100 and not (work >= 0.95 * whole).any():
        guess.doubts["response"] = (
            "by this, every job waited; if it is a limit and was not measured, remove it"
        )
    return {"size": size, "response": total}


def _with_wait(
    columns: Columns, wait: str, size: str | None, total: str | None, guess: Guess
) -> dict[str, str]:
    if size or not total:
        return {"wait": wait, "size": str(size)}
    if _exceeds(columns, wait, total, 1000.0 ** _steps_up(columns, wait, total)):
        return {"wait": wait, "size": total}
    # Had it been the work alone, some wait would surely have been longer.
    if not titles.has(total, ("total", "response", "sojourn", "turnaround", "e2e")):
        guess.doubts["response"] = (
            "assumed to include the wait; if it does not, rename this key to size"
        )
    return {"wait": wait, "response": total}


def _unit_of_wait(
    columns: Columns, moments: dict[str, str], lengths: dict[str, str]
) -> str | UnknownUnit:
    """For a wait that gives none, by how it compares with the rest of a job's time."""
    waits = columns.numbers[lengths["wait"]]
    if other := lengths.get("size") or lengths.get("response"):
        steps, unit = _steps_up(columns, lengths["wait"], other), columns.unit(other)
        if unit is None:
            return UnknownUnit(steps)
        return f"1 {LADDER[LADDER.index(unit) + steps] if steps else unit}"
    gaps = _between(columns, *moments.values())
    if "arrival" in moments:
        return f"1 {_largest_unit_within(waits, gaps)}"
    ratio = _typical(waits) / _typical(gaps)
    return f"1 {min(LADDER, key=lambda unit: abs(math.log(ratio * UNITS[unit])))}"


def _steps_up(columns: Columns, wait: str, other: str) -> int:
    """1 if a bare wait seems to be in a larger unit than the other length, -1 if in a smaller."""
    unit, waits, others = columns.unit(other), columns.numbers[wait], columns.numbers[other]
    if columns.unit(wait) or unit not in (None, *LADDER) or not np.nansum(waits):
        return 0
    # Whichever is in the larger unit needs decimals.
    ratio = _typical(waits) / _typical(others)
    if ratio < 0.01 and np.nansum(waits % 1) and unit != LADDER[-1]:
        return 1
    return -1 if ratio > 100 and np.nansum(others % 1) and unit != LADDER[0] else 0


def _typical(lengths: Floats) -> float:
    """The mean of those above 0."""
    return float(lengths[lengths > 0].mean()) if (lengths > 0).any() else 1.0


def _largest_unit_within(numbers: Floats, seconds: Floats) -> str:
    """For lengths that are a part of the `seconds`."""
    fitting = (u for u in LADDER[::-1] if np.nansum(numbers * UNITS[u] - 1.5 * seconds) <= 0)
    return next(fitting, LADDER[0])


def _one(key: str, title: str | None) -> dict[str, str]:
    return {key: title} if title else {}


def _may_be_time(columns: Columns, title: str) -> bool:
    words = titles.words_of(title)
    is_count = titles.has(title, titles.NOT_A_LENGTH) or "size" in words or "per" in words
    if is_count and not (columns.unit(title) and words[0] == "size"):
        return False
    if columns.is_a_limit(title):
        return False
    is_idle = titles.has(title, titles.WAIT) and not np.nansum(columns.numbers[title])
    return is_idle or not columns.is_not_a_length(title)


def _best(usable: Sequence[str], words: Sequence[str]) -> str | None:
    """A title with one of the words; the whole of a job's time is better than a part."""
    # "queue" or "service" alone names a queue or a service, even if by number.
    bare = (["queue"], ["request"], ["run"], ["total"])
    named = [t for t in usable if titles.has(t, words) and titles.words_of(t) not in bare]
    if words is not titles.RESPONSE:
        named = [t for t in named if not titles.has(t, titles.PART)]
    return min(
        named, key=lambda t: (titles.has(t, titles.PART), titles.rank(t, words)), default=None
    )


def _on_one_scale(columns: Columns, first: str, second: str) -> tuple[Floats, Floats]:
    """In seconds, or as they stand if either has no unit."""
    one, other = columns.unit(first), columns.unit(second)
    scales = (UNITS[one], UNITS[other]) if one and other else (1, 1)
    return columns.numbers[first] * scales[0], columns.numbers[second] * scales[1]


def _exceeds(columns: Columns, first: str, second: str, factor: float = 1) -> bool:
    """Whether the first length, times the factor, is clearly the longer in a fair share of rows."""
    one, other = _on_one_scale(columns, first, second)
    return bool(np.mean(factor * one > 1.1 * other + 0.002) > 0.01)


def _tokens(columns: Columns, guess: Guess) -> dict[str, str]:
    counts = [t for t in columns.numbers if titles.has(t, titles.TOKENS)]
    counts = [t for t in counts if not titles.has(t, ("total", "max", "id", "per"))] or counts[:1]
    if not counts:
        raise UnusableLogError(
            "no column says how long each job took. Byte counts and ids are not read as "
            "durations, and nor is a number whose title has no unit and no word such as duration. "
            f"The columns are {listed(list(columns.cells), most=20)}. Add a column such as "
            "duration_ms to the log; or, if one of these is a duration, put its unit in its title."
        )
    guess.doubts["size"] = "this time per token is made up, to give a load of 50%; measure yours"
    guess.counts_tokens = True
    return dict.fromkeys(counts, "1 ms")


def _require_no_job_queue(columns: Columns, start: str, lengths: dict[str, str]) -> None:
    """A request's start is its arrival, but a background job's comes after its wait."""
    is_queue = any(titles.has(t, ("queue", "jid")) for t in columns.cells)
    if is_queue and len(lengths) < 2:
        formats = known_formats()
        raise UnusableLogError(
            f"{start!r} is when each job started, and no column says when it was enqueued or how "
            "long it waited. A study without the waiting would promise far too much. Log the time "
            "of enqueueing too.",
            f"For Sidekiq: {formats['sidekiq'].add}\nFor Celery: {formats['celery'].add}",
        )
