"""Which columns of an unknown log say when a job arrived, started and ended."""

import itertools

import numpy as np

from ....models.support.arrays import Floats
from .. import titles
from .columns import Columns, unit_spanning
from .guess import Guess
from .workers import busy_between, handover_gap

KEYS = {"arrival": "time", "start": "started", "end": "finished"}
"""The key of a study for each role, in a job's order."""

_MOSTLY = 0.95
_MOST_UNNAMED = 6
_HANDFUL = 20
_CLOCK_SKEW = 0.1  # seconds
_COUNTED_CLOCKS = ("seconds", "second", "sec", "offset", "clock")
_ENQUEUED = ("enqueued", "enqueue", "queued")
_FAILED = ("failed", "errored", "discarded", "cancelled", "canceled")

_Times = dict[str, Floats]


def guess_moments(columns: Columns, guess: Guess) -> dict[str, str]:
    """Titles by role, in a job's order: "arrival", "start", "end"; or one that is "unknown"."""
    times = {
        title: each
        for title, each in columns.moments.items()
        if np.isnan(each).mean() < _MOSTLY or titles.says_ready(title)  # few jobs may be put off
    }
    times = _without_constants(times) or _counted_times(columns)
    times = {t: v for t, v in times.items() if not titles.has(t, titles.NOT_A_JOB_TIME)} or times
    roles: dict[str, str] = {}
    for role, words in (("end", titles.END), ("start", titles.START)):
        named = [t for t in times if titles.has(t, words) and t not in roles.values()]
        if named := [t for t in named if not titles.says_ready(t)]:
            roles[role] = min(named, key=lambda title, words=words: titles.rank(title, words))
    roles |= _arrival(columns, times, roles, guess)
    telling = (*titles.ARRIVAL, *titles.START, *titles.END, *_FAILED)
    filled = [t for t in times if np.isnan(times[t]).mean() < _MOSTLY]
    plain = sorted(
        (t for t in filled if t not in roles.values() and not titles.has(t, telling)),
        key=lambda t: (titles.rank(t, titles.TIME), len(titles.words_of(t)), t),
    )
    roles = _placed_by_order(columns, times, roles, plain, guess)
    if "end" in roles:
        _fill(columns, roles["end"], [t for t in columns.moments if titles.has(t, _FAILED)], guess)
    if plain and set(roles) <= {"arrival"}:
        return _lone_moment(times, roles, plain, guess)
    return {role: roles[role] for role in KEYS if role in roles}


def _without_constants(times: _Times) -> _Times:
    """A moment with a handful of values, beside one with hundreds, dates a route or a release."""
    values = {title: np.unique(each).size for title, each in times.items()}
    most = max(values.values(), default=0)
    return {
        title: each
        for title, each in times.items()
        if values[title] > min(most / 100, _HANDFUL) or titles.says_ready(title)
    }


def last_update(columns: Columns, start: str) -> str | None:
    """A table of jobs that has no column of ends last changes a row as its job ends."""
    updates = (t for t in columns.moments if titles.has(t, titles.UPDATED))
    began = columns.moments.get(start)
    return next(
        (t for t in updates if began is not None and _precedes(began, columns.moments[t])), None
    )


def _arrival(
    columns: Columns, times: _Times, roles: dict[str, str], guess: Guess
) -> dict[str, str]:
    """The role "arrival", and perhaps "start", from the columns that could be either."""
    free = [t for t in times if t not in roles.values()]
    ready = [t for t in free if titles.says_ready(t)]
    made = [t for t in free if titles.has(t, titles.ARRIVAL) and t not in ready]
    made.sort(key=lambda title: titles.rank(title, titles.ARRIVAL))
    if not made:
        ready = [t for t in ready if np.isnan(times[t]).mean() < 0.5]
    if not made and not ready:
        return {}
    # A job that is put off is enqueued only when it is due. Otherwise a later moment would hide
    # some of the waiting.
    chosen = _earliest(times, [t for t in made if titles.has(t, _ENQUEUED)] or made or ready)
    if "start" in roles:  # without a start, "scheduled" may well be one
        for title in ready:
            is_in_time = np.mean(times[title] > times[roles["start"]] + _CLOCK_SKEW) < 1 - _MOSTLY
            if chosen in ready:
                is_later = _precedes(times[chosen], times[title])
            else:  # even if no job was put off in these first rows
                is_later = np.mean(times[chosen] > times[title] + _CLOCK_SKEW) < 1 - _MOSTLY
            if is_in_time and is_later:
                chosen = title
        if chosen in ready:
            _fill(columns, chosen, made, guess)
    found = {"arrival": chosen}
    rivals = [t for t in (*made, *ready) if _differ(times[t], times[chosen])]
    if rivals:
        guess.doubts["time"] = f"or {rivals[0]!a}, if that is when a job was ready to run"
    if "start" not in roles:
        taken = (t for t in rivals if titles.has(t, ("received", "accepted", "scheduled")))
        taken = (t for t in taken if np.isnan(times[t]).mean() < 0.5)
        later = next((t for t in taken if _precedes(times[chosen], times[t])), None)
        if later and not _is_a_logged_length(columns, times[later] - times[chosen]):
            found["start"] = later
            guess.doubts["started"] = "assumed to be the start, from the order of each row's times"
    return found


def _is_a_logged_length(columns: Columns, gaps: Floats) -> bool:
    """Whether the gaps are a job's whole time, as those from a request to its reply are."""
    wholes = (t for t in columns.numbers if not titles.has(t, titles.WAIT))
    return any(unit_spanning(columns.numbers[title], gaps) for title in wholes)


def _lone_moment(
    times: _Times, roles: dict[str, str], plain: list[str], guess: Guess
) -> dict[str, str]:
    """A collector adds moments of its own to a record, which come after the program's."""
    if roles and not _precedes(times[plain[0]], times[roles["arrival"]]):
        return roles
    if rivals := [t for t in (*roles.values(), *plain) if _differ(times[t], times[plain[0]])]:
        guess.doubts["time"] = (
            f"or {rivals[0]!a}, if that is the job's own time and not the log collector's"
        )
        guess.doubts["time_marks"] = '"start" if the time is when a job arrived, or else "end"'
    return {"unknown": plain[0]}


def _fill(columns: Columns, title: str, spares: list[str], guess: Guess) -> None:
    """Fill the column's gaps from the first spare that has values there, so as to keep its jobs."""
    if title not in columns.moments or title in columns.pairs:
        return
    gaps = np.isnan(columns.moments[title])
    for spare in spares:
        if spare not in columns.pairs and not np.isnan(columns.moments[spare][gaps]).all():
            guess.keys["fill"] = guess.keys.get("fill", {}) | {title: spare}
            return


def _placed_by_order(
    columns: Columns, times: _Times, roles: dict[str, str], plain: list[str], guess: Guess
) -> dict[str, str]:
    """Columns whose titles say nothing fill the open roles, if that puts all three in order."""
    open_roles = [role for role in KEYS if role not in roles]
    ways = (
        roles | dict(zip(open_roles, chosen, strict=True))
        for chosen in itertools.permutations(plain[:_MOST_UNNAMED], len(open_roles))
    )
    ordered = [
        way
        for way in ways
        if all(_precedes(times[way[a]], times[way[b]]) for a, b in itertools.pairwise(KEYS))
    ]
    if not ordered:
        return roles
    run = min(ordered, key=lambda way: _misfit_as_a_run(columns, times, way))
    arrivals = [w["arrival"] for w in ordered if all(w[r] == run[r] for r in ("start", "end"))]
    found = run | {"arrival": _first_waiting(times, arrivals, run["start"], run["end"])}
    for role in open_roles:
        rivals = [way[role] for way in ordered if way[role] not in found.values()]
        other = f"; {rivals[0]!a} could be too" if rivals else ""
        guess.doubts[KEYS[role]] = (
            f"assumed to be the {role}, from the order of each row's times{other}"
        )
    return found


def _misfit_as_a_run(columns: Columns, times: _Times, way: dict[str, str]) -> tuple[float, ...]:
    """Least if waiting jobs start as others end, and if a column holds the time between the two.

    Failing both, a job's run is taken to be its last step.
    """
    arrivals, starts, ends = (times[way[role]] for role in KEYS)
    share = handover_gap(arrivals, starts, ends) / np.nanmean(ends - starts)
    is_logged = _is_a_logged_length(columns, ends - starts)
    return not share < 0.01, not is_logged, -float(np.nanmean(starts)), float(np.nanmean(ends))


def _first_waiting(times: _Times, arrivals: list[str], start: str, end: str) -> str:
    """The earliest moment from which jobs wait only while the workers are busy."""
    *earlier, chosen = sorted(arrivals, key=lambda title: np.nanmean(times[title]))
    run = times[start], times[end]
    full = busy_between(times[chosen], times[start], *run)
    for title in reversed(earlier):
        if busy_between(times[title], times[chosen], *run) < 0.9 * full:
            break  # a job that is held back does not wait for a worker
        chosen = title
    return chosen


def _counted_times(columns: Columns) -> _Times:
    """Times that count from the start of the log, and so look like any number."""
    counts = [word for word in titles.NOT_A_LENGTH if word not in titles.ARRIVAL]
    lengths = (*titles.WAIT, *titles.SIZE, *titles.RESPONSE[:-2], *counts)
    words = (*titles.ARRIVAL, *titles.START, *titles.END, *titles.TIME, *_COUNTED_CLOCKS)
    plain = {
        title: each
        for title, each in columns.numbers.items()
        if not titles.has(title, lengths) or titles.has(title, ("uptime",))
    }
    rising = {t: v for t, v in plain.items() if (np.diff(v) >= 0).all() and np.ptp(v) > 0}
    named = {t: each for t, each in plain.items() if titles.has(t, words)}
    return _on_one_clock(named) or dict(itertools.islice(rising.items(), 1))


def _on_one_clock(times: _Times) -> _Times:
    """Without the lengths among them, which do not move on with the rows or with each other."""
    rows: Floats = np.arange(max(map(len, times.values()), default=0), dtype=np.float64)
    if rows.size < 20:
        return times
    clocks = {
        title: each
        for title, each in times.items()
        if any(_in_step(each, other) for other in (rows, *times.values()) if other is not each)
    }
    # A length may also follow another length, so those that follow the rows lead.
    leading = [each for each in clocks.values() if _in_step(each, rows)] or clocks.values()
    kept = {t: each for t, each in clocks.items() if any(_in_step(each, o) for o in leading)}
    return kept or times


def _in_step(one: Floats, other: Floats) -> bool:
    known = (one >= 0) & (other >= 0)
    if known.sum() < 3 or not (np.ptp(one[known]) and np.ptp(other[known])):
        return False
    ranks = np.array([one[known], other[known]]).argsort().argsort()
    return bool(np.abs(np.corrcoef(ranks)).min() > 0.5)


def _earliest(times: _Times, named: list[str]) -> str:
    """Of those that are filled in as often as the first."""
    best = named[0]
    for title in named[1:]:
        is_filled = np.isnan(times[title]).mean() <= np.isnan(times[best]).mean() + 1 - _MOSTLY
        if is_filled and _precedes(times[title], times[best]):
            best = title
    return best


def _precedes(earlier: Floats, later: Floats) -> bool:
    """Whether it is hardly ever later, and on the whole earlier."""
    is_seldom_later = np.mean(earlier > later + _CLOCK_SKEW) < 1 - _MOSTLY
    return bool(is_seldom_later and (earlier < later).sum() > (earlier > later).sum())


def _differ(one: Floats, other: Floats) -> bool:
    """Whether they are more than a rounding apart in over 1% of the rows."""
    return bool(np.mean(np.abs(one - other) > 0.002) > 0.01)
