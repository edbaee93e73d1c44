"""What each moment and length of an unknown log is to a job, by its title and its values."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...files.quantities import UNITS
from ...text import UnusableLogError, listed
from .. import titles
from ..formats import known_formats
from .columns import Columns
from .guess import Guess

UNKNOWN_UNIT = "?"
"""In place of a unit that neither the title nor the cells give."""

_ROLES = {"arrival": "time", "start": "started", "end": "finished"}
_MOSTLY = 0.95
_COUNTED_CLOCKS = ("seconds", "second", "sec", "offset", "clock")


def guess_times(columns: Columns, guess: Guess) -> dict[str, Any]:
    """The keys that give a job's times. `time_marks` is left out if the titles do not tell."""
    moments = _moments(columns, guess)
    if not moments:
        raise UnusableLogError(
            "no column holds dates and times, or rising numbers. A study needs a time for each "
            f"job. The columns are {listed(list(columns.cells) or ['none'], most=20)}."
        )
    lengths = _lengths(columns, moments, guess)
    if "start" in moments and "arrival" not in moments and "wait" not in lengths:
        _require_no_job_queue(columns, moments["start"], lengths)
        moments = {"arrival": moments.pop("start"), **moments}
    keys: dict[str, Any] = {}
    for role, title in moments.items():
        key = {"start": "started", "end": "finished" if keys else "time"}.get(role, "time")
        keys[key] = [columns.pairs[title], title] if title in columns.pairs else title
    if len(moments) == 1 and (role := next(iter(moments))) in ("arrival", "end"):
        keys["time_marks"] = "start" if role == "arrival" else "end"
    first = next(iter(moments.values()))
    if first not in columns.moments and titles.unit_in(first) not in (None, "s"):
        keys["time_unit"] = titles.unit_in(first)
    for key, title in lengths.items():
        unit = titles.unit_in(title) or ("s" if columns.has_own_unit(title) else None)
        keys[key] = {title: f"1 {unit}" if unit else UNKNOWN_UNIT}
    if not lengths and not {"end"} < set(moments):
        keys["size"] = _tokens(columns, guess)
    return keys


def _moments(columns: Columns, guess: Guess) -> dict[str, str]:
    """Titles by role, in a job's order: "arrival", "start", "end"; or one that is "unknown"."""
    times = {t: each for t, each in columns.moments.items() if _is_filled(t, each)}
    times = times or _counted_times(columns)
    times = {t: v for t, v in times.items() if not titles.has(t, titles.NOT_A_JOB_TIME)} or times
    roles: dict[str, str] = {}
    for role, words in (("end", titles.END), ("start", titles.START), ("arrival", titles.ARRIVAL)):
        named = [t for t in times if titles.has(t, words) and t not in roles.values()]
        if named:
            roles[role] = min(named, key=lambda title, words=words: titles.rank(title, words))
    rest = sorted(set(times) - set(roles.values()), key=lambda t: (titles.rank(t, titles.TIME), t))
    plain = [t for t in rest if not titles.has(t, (*titles.ARRIVAL, *titles.START, *titles.END))]
    roles = _placed_by_order(times, roles, plain, guess)
    if not roles:
        return {"unknown": plain[0]} if plain else {}
    return {role: roles[role] for role in _ROLES if role in roles}


def _placed_by_order(
    times: dict[str, np.ndarray], roles: dict[str, str], plain: list[str], guess: Guess
) -> dict[str, str]:
    """Columns whose titles say nothing fill the open roles, if that puts all three in order."""
    open_roles = [role for role in _ROLES if role not in roles]
    for chosen in itertools.permutations(plain[:4], len(open_roles)):
        found = roles | dict(zip(open_roles, chosen, strict=True))
        ordered = [times[found[role]] for role in _ROLES]
        if all(itertools.starmap(_precedes, itertools.pairwise(ordered))):
            for role in open_roles:
                guess.doubts[_ROLES[role]] = f"taken for the {role}, by the order of the times"
            return found
    return roles


def _is_filled(title: str, values: np.ndarray) -> bool:
    return bool(np.isnan(values).mean() < (0.5 if titles.has(title, ("scheduled",)) else 0.95))


def _counted_times(columns: Columns) -> dict[str, np.ndarray]:
    """Times that count from the start of the log, and so look like any number."""
    lengths = (*titles.WAIT, *titles.SIZE, *titles.RESPONSE[:-2], *titles.NOT_A_LENGTH)
    words = (*titles.ARRIVAL, *titles.START, *titles.END, *titles.TIME, *_COUNTED_CLOCKS)
    plain = {t: each for t, each in columns.numbers.items() if not titles.has(t, lengths)}
    rising = {t: v for t, v in plain.items() if (np.diff(v) >= 0).all() and np.ptp(v) > 0}
    named = {t: each for t, each in plain.items() if titles.has(t, words)}
    return named or dict(itertools.islice(rising.items(), 1))


def _precedes(earlier: np.ndarray, later: np.ndarray) -> bool:
    """Whether it is hardly ever later, and sometimes earlier."""
    return bool(np.mean(earlier > later + 0.1) < 1 - _MOSTLY and (earlier < later).any())


def _lengths(columns: Columns, moments: dict[str, str], guess: Guess) -> dict[str, str]:
    """Titles by key: only as many of wait, size and response as the moments leave open."""
    if len(moments) == 3:
        return {}
    usable = [t for t in columns.numbers if t not in moments.values() and _may_be_time(columns, t)]
    wait = _best(usable, titles.WAIT)
    size = _best([t for t in usable if t != wait], titles.SIZE)
    total = _best([t for t in usable if t not in (wait, size)], titles.RESPONSE)
    if not (size or total):
        total = next((t for t in usable if t != wait and _shows_unit(columns, t)), None)
        if total and "end" not in moments:
            guess.doubts["response"] = "taken to include waiting; if it is pure work, write size"
    if {"arrival", "start"} == set(moments):
        return _one("size", size or total)
    if len(moments) == 2 and "arrival" in moments:
        return _one("wait", wait) or _one("size", size)
    if len(moments) == 2:
        return _one("wait", wait or _best(usable, ("latency", "delay")))
    if wait and (size or total):
        return _with_wait(columns, wait, size, total, guess)
    if size and total:
        if _exceeds(columns, size, total) and titles.has(total, ("latency",)):
            return {"wait": total, "size": size}  # a job queue's "latency" is its wait
        if not _exceeds(columns, size, total):
            return {"size": size, "response": total}
        return {"response": total}
    return _one("size", size) or _one("response", total)


def _with_wait(
    columns: Columns, wait: str, size: str | None, total: str | None, guess: Guess
) -> dict[str, str]:
    if size or not total or _exceeds(columns, wait, total):
        return {"wait": wait, "size": size or str(total)}
    # Had it been the work alone, some wait would surely have been longer.
    if not titles.has(total, ("total", "response", "sojourn", "turnaround")):
        guess.doubts["response"] = "taken to include the wait; if it does not, write size"
    return {"wait": wait, "response": total}


def _one(key: str, title: str | None) -> dict[str, str]:
    return {key: title} if title else {}


def _shows_unit(columns: Columns, title: str) -> bool:
    return bool(titles.unit_in(title)) or columns.has_own_unit(title)


def _may_be_time(columns: Columns, title: str) -> bool:
    words = titles.words_of(title)
    is_count = titles.has(title, titles.NOT_A_LENGTH) or "size" in words or "per" in words
    if is_count and not (_shows_unit(columns, title) and words[0] == "size"):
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


def _exceeds(columns: Columns, first: str, second: str) -> bool:
    """Whether the first length is clearly the longer in a fair share of the rows."""
    units = [titles.unit_in(t) or ("s" if columns.has_own_unit(t) else "") for t in (first, second)]
    scales = [UNITS[unit] for unit in units] if all(units) else [1, 1]
    one, other = (
        columns.numbers[t] * scale for t, scale in zip((first, second), scales, strict=True)
    )
    return bool(np.mean(one > 1.1 * other + 0.002) > 0.01)


def _tokens(columns: Columns, guess: Guess) -> dict[str, str]:
    counts = [t for t in columns.numbers if titles.has(t, titles.TOKENS)]
    counts = [t for t in counts if not titles.has(t, ("total", "max", "id", "per"))] or counts[:1]
    if not counts:
        raise UnusableLogError(
            "no column says how long each job took. Counts of bytes, ids and numbers with neither "
            "a telling name nor a unit are not taken for work. The columns are "
            f"{listed(list(columns.cells), most=20)}. Add a column such as duration_ms to the log; "
            "or, if one of these is a duration, put its unit in its title."
        )
    guess.doubts["size"] = "the work in a token is made up, to give a load of 50%: measure it"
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
