"""A pattern for lines of free text, such as "GET /cart took 12 ms", made from the lines themselves.

Each field is found by the word or label before it. Which field is what is left to the guessing of
columns, so the groups are named after those labels.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import polars as pl

from .. import titles
from ..containers.sheet import CTIME_STAMP, SYSLOG_STAMP
from ..jobs.statuses import HTTP_STATUS

_MOST_LINES, _LONGEST_LINE, _MOST_KINDS = 2000, 1000, 30
_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d+)?(?: [AP]M)?(?:Z| ?[+-]\d\d:?\d\d\b| UTC| GMT)?"
_DATES = (
    r"\d{4}[-/.]\d\d[-/.]\d\d",
    r"\d\d?[-/ ][A-Z][a-z]{2}[-/ ]\d{4}",
    r"\d\d?[-/.]\d\d?[-/.]\d{4}",
    r"[A-Z][a-z]{2} \d\d?, \d{4}",
)
_STAMPS = (
    *(f"{date}[T :_]{_CLOCK}" for date in _DATES),
    CTIME_STAMP,
    SYSLOG_STAMP,
    r"\b1\d{9}(?:\d{3})*(?:\.\d+)?\b",
)
_REQUEST = r'\b(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS) +"?', r'(?:https?:/)?/[^\s"?,]*'
_LABEL = r"""\b([A-Za-z][\w.-]*)(["']? ?[:=] *["']?| +)"""
_NUMBER = r"\d+(?:[.,]\d+)*(?:e-\d+)?"
_AMOUNT = rf"(?:\d+[hm] ?)*{_NUMBER} ?"
_TIME_UNIT = r"(?i:[mnuµμ]?s(?:ec(?:ond)?s?)?|(?:min|milli|micro|nano|hour)[a-z]*|[hm])\b"
_WITH_UNIT = rf"{_AMOUNT}[^\W\d]+"  # after a label, an unknown unit is to be reported
_HOURS = r"\d+:\d\d:\d\d(?:\.\d+)?"
_NAME = r"[A-Za-z/][\w./:#-]*\w"
_OF_A_REQUEST = ("path", "status")
_LEVELS = ("trace", "debug", "info", "notice", "warn", "warning", "error", "fatal")
_LINKS = ("in", "after", "for", "time", "at", "of", "was", "is")
_NOUNS = ("request", "queue", "run", "total", "response", "service")  # a number may be their id
_VERBS = ("took", "finished", "completed", "done", "succeeded", "executed", "processed", "handled")
_BARE_STATUS = r"[ (|\[]", HTTP_STATUS, r"\b"
_TIMED = (*titles.WAIT, *titles.SIZE, *titles.RESPONSE, "cost", "spent")


class _Field(NamedTuple):
    """Regular expressions for a value and for what stands around it."""

    name: str
    before: str
    value: str
    after: str = ""
    is_length: bool = False


_UNLABELLED = _Field("duration", r"[\s(\[|,]", _AMOUNT + _TIME_UNIT, is_length=True)


class Sentence(NamedTuple):
    """`length` names the group that every job has. `others` are lines with some other duration."""

    pattern: str
    expect: str
    length: str
    has_unit: bool
    has_time: bool
    others: list[str]


def sentence_of(lines: Sequence[str]) -> Sentence | None:
    """For the commonest kind of line that has a duration; `None` if no line has one."""
    lines = [line.strip()[:_LONGEST_LINE] for line in lines[:_MOST_LINES]]
    found = [dict(reversed(list(_fields_in(line)))) for line in lines]
    # A request's own line is the job, however many other lines time its parts.
    timed = [fields for fields in found if any(each.is_length for each in fields)]
    requests = [fields for fields in timed if any(each.name in _OF_A_REQUEST for each in fields)]
    jobs = requests if 20 * len(requests) > len(timed) else timed
    counts = Counter(field for fields in jobs for field in fields if field.is_length)
    if not counts:
        return None
    common = [field for field, count in counts.items() if count >= 0.8 * max(counts.values())]
    main = min(common, key=lambda f: (titles.has(f.name, titles.PART), -counts[f]))
    jobs = [fields for fields in jobs if main in fields]
    is_rare_request = sum(main in fields for fields in timed) > len(jobs)
    needed = [main, *(f for f in jobs[0] if f.name in _OF_A_REQUEST and is_rare_request)]
    fields = _in_order(jobs, needed)
    sure = [field for field in fields if field in needed or _is_stamp(field, jobs)]
    pattern = _pattern(fields, sure)
    expect = ".*".join(_sign_of(field) for field in fields if field in needed)
    others = [
        line
        for line, fields in zip(lines, found, strict=True)
        if any(each.is_length for each in fields) and not re.search(expect, line)
    ]
    has_unit = main.value != _NUMBER or titles.unit_in(main.name) is not None
    has_time = any(field.value in (*_STAMPS, _CLOCK) for field in fields)
    return Sentence(pattern, expect, main.name, has_unit, has_time, others)


def _is_stamp(field: _Field, jobs: list[dict[_Field, tuple[int, str]]]) -> bool:
    return field.name == "timestamp" and all(field in each for each in jobs)


def _sign_of(field: _Field) -> str:
    """What a line has if it was meant to have the field."""
    if field == _UNLABELLED:
        return field.before + field.value
    return field.before + ("[0-9]" if field.is_length else "")


def _pattern(fields: Sequence[_Field], sure: Sequence[_Field]) -> str:
    """A line may lack any field but those that are `sure`."""
    pattern, lead = "^", ""
    for field, following in zip(fields, [*fields[1:], None], strict=True):
        group = f"{field.before}(?P<{field.name}>{field.value})"
        verb = field.after.strip().removesuffix(r"\b")
        if verb and following and following.before.startswith(rf"\b{verb}"):
            lead = f"(?:{group} )?"  # the word after it is the next field's label
            continue
        group, lead = f".*?{lead}{group}{field.after}", ""
        pattern += group if field in sure else f"(?:{group})?"
    return pattern


def _in_order(jobs: list[dict[_Field, tuple[int, str]]], needed: list[_Field]) -> list[_Field]:
    """The fields that most of the jobs' lines have, each name once, as they stand in a line."""
    seen: dict[_Field, list[tuple[int, str]]] = defaultdict(list)
    for fields in jobs:
        for field, place in fields.items():
            seen[field].append(place)
    named = {field.name: field for field in needed}
    for field, places in sorted(seen.items(), key=lambda each: -len(each[1])):
        kinds = len({value for _, value in places})
        is_useful = field.value != _NAME or 1 < kinds <= max(_MOST_KINDS, len(places) / 5)
        if is_useful and (2 * len(places) > len(jobs) or (field.is_length and len(places) > 10)):
            named.setdefault(field.name, field)
    # Of two that are found at one place, the first is kept.
    by_place = {tuple(seen[field]): field for field in reversed(named.values())}
    return sorted(by_place.values(), key=lambda field: median(at for at, _ in seen[field]))


def _fields_in(line: str) -> Iterator[tuple[_Field, tuple[int, str]]]:
    """Each field with its place and its value. What one has taken is hidden from the next."""

    def take(expression: str) -> Iterator[re.Match[str]]:
        nonlocal line
        for found in list(re.finditer(expression, line)):
            line = line[: found.start()] + "\0" * len(found[0]) + line[found.end() :]
            yield found

    has_request = re.search("".join(_REQUEST), line)
    for found in take(f'{_REQUEST[0]}({_REQUEST[1]})[^\\s"]*'):
        yield _Field("path", *_REQUEST), (found.start(), found[1])
    has_stamp = re.search("|".join((*_STAMPS, *_DATES)), line)
    for stamp in _STAMPS:
        for found in take(f"(?:{_LABEL})?({stamp})"):
            words = (*titles.ARRIVAL, *titles.START, *titles.END)
            is_named = found[1] and titles.has(found[1], words)
            name, before = (_name(found), _before(found)) if is_named else ("timestamp", "")
            yield _Field(name, before, stamp), (found.start(), found[3])
    for date in _DATES:  # with something between the date and the time of day
        for found in take(rf"({date})(\W{{2,3}})({_CLOCK})"):
            yield _Field("date", "", date), (found.start(), found[1])
            yield _Field("time", "", _CLOCK), (found.start(3), found[3])
    if not has_stamp and (found := re.match(rf".{{0,20}}?\b({_CLOCK})", line)):
        line = line.replace(found[1], "\0" * len(found[1]), 1)
        yield _Field("timestamp", r"\b", _CLOCK), (found.start(1), found[1])
    words = line
    for found in take(
        rf"(?:{_LABEL})?(?:(?<=[A-Za-z]:)|(?<![\w.:/-]))({_AMOUNT}{_TIME_UNIT}|{_HOURS})"
    ):
        is_labelled = found[1] and (found[2].strip() or titles.has(found[1], (*_LINKS, *_TIMED)))
        if not is_labelled and ":" in found[3]:
            continue  # a time of day
        if not is_labelled:
            yield _UNLABELLED, (found.start(3), found[3])
        elif not titles.has(found[1], titles.NOT_A_LENGTH):
            yield _labelled_length(found), (found.start(), found[3])
    for found in take(rf"{_LABEL}(\d[\d.]*)"):
        label, place = found[1], (found.start(), found[3])
        has_unit = len(label) > 1 and titles.unit_in(label) and found[2].strip()
        is_timed = titles.has(label, _TIMED) or has_unit
        if titles.has(label, ("status", "code", "completed")) and len(found[3]) == 3:
            yield _Field("status", _before(found), r"\d{3}"), place
        elif (
            is_timed and label.lower() not in _NOUNS and not titles.has(label, titles.NOT_A_LENGTH)
        ):
            yield _Field(_name(found), _before(found), _NUMBER, is_length=True), place
    if has_request and (found := re.search(rf"{_BARE_STATUS[0]}({HTTP_STATUS})(?![\w.])", line)):
        yield _Field("status", *_BARE_STATUS), (found.start(1), found[1])
    yield from _names_in(words)


def _names_in(line: str) -> Iterator[tuple[_Field, tuple[int, str]]]:
    """Words that may be a job's kind: each by the label or word before it, or the word after."""
    for found in re.finditer(f"(?={_LABEL}({_NAME}))", line):
        place = found.start(3), found[3]
        if found[1].lower() in _LEVELS:
            yield _Field("name", rf"\b(?i:{'|'.join(_LEVELS)})\W+", _NAME), place
        elif found[3].lower() not in _LEVELS:
            yield _Field(_name(found), _before(found), _NAME), place
    for found in re.finditer(rf"(?<![\w./:#-])({_NAME})(?= ({'|'.join(_VERBS)})\b)", line):
        yield _Field("name", "", _NAME, rf" {found[2]}\b"), (found.start(), found[1])
    if found := re.search(rf"(?<![\w./:#-])({_NAME}): ", line):
        yield _Field("name", "", _NAME, ": "), (found.start(), found[1])


def _name(found: re.Match[str]) -> str:
    """A label as the name of a group."""
    return re.sub(r"\W", "_", found[1], flags=re.ASCII)


def _before(found: re.Match[str]) -> str:
    """The label and what follows it, where padding may vary."""
    return rf"\b{pl.escape_regex(found[1] + found[2].rstrip())}{' *' if ' ' in found[2] else ''}"


def _labelled_length(found: re.Match[str]) -> _Field:
    """A word such as "in" says nothing, but that before it may, as in "waited for"."""
    label, before = _name(found), _before(found)
    if label.lower() in (*_LINKS, "cost", "spent"):
        earlier = re.search(r"\b([A-Za-z]+) $", found.string[: found.start()])
        label = "duration"
        word = earlier[1] if earlier else ""
        is_verb_or_time = word.lower() not in _NOUNS or found[1].lower() == "time"
        if is_verb_or_time and titles.has(word, (*_TIMED, *titles.PART)):
            label, before = f"{word}_time", rf"\b{word} {before[2:]}"
    return _Field(label, before, _HOURS if ":" in found[3] else _WITH_UNIT, is_length=True)
