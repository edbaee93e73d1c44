"""The ways to cut a log of no known format into columns, the likeliest first."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from ....models import InputError
from .. import titles
from ..containers import records, wrapping
from ..containers.sheet import ANY_TIME, CTIME_STAMP, SYSLOG_STAMP, Sheet
from ..formats import Probe
from .sentences import Sentence, sentence_of

_MESSAGE_TITLES = ("msg", "message", "text", "line", "body", "event", "payload", "raw")
_NO_TITLE = r"^column\d|\d\d:\d\d|\d{10}"


class Cut(NamedTuple):
    """The keys that cut a file, and the sentence that their pattern was made from, if any."""

    keys: dict[str, Any]
    sentence: Sentence | None = None


def ways_to_cut(probe: Probe, given: dict[str, Any]) -> Iterator[Cut]:
    """As a table of records, by each list that is nested in it, unwrapped, and as free text."""
    nested = []
    with suppress(InputError):
        if not given and records.is_json(probe.text):
            nested = [{"records": each} for each in records.nested_lists(probe.text, probe.is_cut)]
    plain = probe.sheet({})
    is_one_document = plain is None or len(plain.sample) == 1
    # A pattern is meant for the lines within JSON, though it may match through their escapes.
    order = -1 if given and probe.is_in_json else 1
    own = [given | each for each in probe.openings[::order]]
    tables = [*nested, *own] if is_one_document else [*own, *nested]
    if given and given not in tables:
        tables.append(given)
    # Spaces or commas cut free text into columns too, but its words say what they are.
    last = [keys for keys in own if not given and _is_prose(probe.sheet(keys))]
    yield from (Cut(keys) for keys in tables if keys not in last)
    if not given:
        yield from _ways_by_sentence(probe)
    yield from map(Cut, last)


def _ways_by_sentence(probe: Probe) -> Iterator[Cut]:
    """For a duration within a record's message, or else within the line."""
    sheet = None
    for keys in probe.openings:
        if (sheet := probe.sheet(keys)) is None or is_free_text(sheet):
            sheet = None
            continue
        for title in (each for each in sheet.titles if titles.has(each, _MESSAGE_TITLES)):
            with suppress(InputError):  # two columns of one name
                cells = sheet.texts_of("", title).fill_null("").to_list()
                if sentence := sentence_of(cells):
                    yield by_sentence(sentence, keys | {"pattern_column": title})
    lines, keys = first_lines(probe), probe.openings[-1]
    if sheet and (sheet.separator or records.count_records(lines[:100])):
        return
    # What looks like syslog's prefix may name the job, so it stays unless a finer time follows.
    whole = probe.text.decode(errors="replace").split("\n")
    twice = sum(len(re.findall(ANY_TIME, line)) > 1 for line in whole[:100])
    if {} in probe.openings and not probe.is_in_json and 2 * twice < len(whole[:100]):
        lines, keys = whole, {}
    if (sentence := sentence_of(lines)) and sentence.has_time:
        yield by_sentence(sentence, keys)


def by_sentence(sentence: Sentence, keys: dict[str, Any]) -> Cut:
    """With a filter that passes over the other messages."""
    keys = keys | {"pattern": sentence.pattern}
    if "pattern_column" in keys:
        return Cut(keys | {"where": {sentence.length: "*"}}, sentence)
    return Cut(keys | {"expect": sentence.expect}, sentence)


def first_lines(probe: Probe) -> list[str]:
    """The first lines, out of any wrapping."""
    text = wrapping.unwrapped(probe.text) if any(probe.openings) else probe.text
    return text.decode(errors="replace").split("\n")


def is_free_text(sheet: Sheet | None) -> bool:
    """Whether a file has no titles for its fields. Its sheet is `None` if it could not be cut."""
    return sheet is None or any(re.search(_NO_TITLE, each) for each in sheet.titles)


def _is_prose(sheet: Sheet | None) -> bool:
    """Whether it has no titles, and spaces part its words."""
    if sheet is None or not is_free_text(sheet):
        return False
    cells = " , ".join(map(str, (*sheet.titles, *sheet.sample.row(0))))
    cells = re.sub(f"{CTIME_STAMP}|{SYSLOG_STAMP}", "", cells)
    return sheet.separator == " " or re.search(r"[A-Za-z]{2}:? +[^, ]+ +[^, ]", cells) is not None
