"""JSON: a record a line, or lists of them at any depth. A nested field has a dotted name."""

import io
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl
import pydantic_core

from ....models import InputError
from ....models.errors import suggest
from ...files.document import MAX_DEPTH
from ..faults import MAX_COLUMNS, MAX_ROWS, require_within
from .sheet import (
    PASSED,
    PRESENT,
    SAMPLE_ROWS,
    STAMP,
    STAMP_PATTERN,
    Sheet,
    plain_title,
    sheet_from,
    stamp_pattern,
)

# Numbers stay text, so that nanoseconds keep every digit.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_OPENING = re.compile(r'\s*(?:\{[^{}\[\]]*"\s*:\s*)?\[\s*(?=[{\]])')
_BETWEEN = re.compile(r"\s*,?\s*")
_PREAMBLE = rb"(?:\s*+(?:#|//|```).*\n)*+\s*+"
_DOCUMENT = re.compile(r'(?m)^(?:\{(?=\s*")|\[(?=[\s\[]*\{))')
_BATCH = 100_000
_DEEPEST_LIST = 6

Record = dict[str, Any] | str | None
"""An object, with no fields if it is damaged; a line of other text; or `None` for a blank line."""


class Nesting(NamedTuple):
    """Where the records lie, as in ``data.spans``; and fields that are keys into a table above."""

    records: str | None
    lookup: Mapping[str, str]


def is_json(content: bytes) -> bool:
    """By its opening or, since a program's log may open with a banner, by most of its lines."""
    head = content[:100_000]
    lines = [line for line in head.split(b"\n") if line.strip()]
    mostly = 2 * sum(line.startswith(b'{"') for line in lines) > len(lines)
    return mostly or re.match(_PREAMBLE + rb'(\{\s*["}]|\[[\s[]*[{\]])', head) is not None


def count_records(lines: Sequence[str]) -> int:
    """How many of the lines end in a JSON object."""
    return sum(isinstance(found, dict) and bool(found) for found in map(_record_in, lines))


def read_json(content: bytes, wanted: Sequence[str], nesting: Nesting, is_cut: bool) -> Sheet:
    """Only the `wanted` fields are kept, or else those of the first records."""
    keep, titles = set(map(plain_title, wanted)), {}
    columns: dict[str, list[str | None]] = {PRESENT: []}
    batches = []
    for count, record in enumerate(_records(content, nesting, is_cut), start=1):
        require_within("rows", count, MAX_ROWS)
        held = len(columns[PRESENT])
        columns[PRESENT].append(None if record is None else "+")
        if isinstance(record, str):
            record, titles[PASSED] = {PASSED: True}, True
        for title, value in _fields(record or {}, "", MAX_DEPTH):
            if title not in titles and (count <= SAMPLE_ROWS or plain_title(title) in keep):
                titles[title] = not keep or plain_title(title) in keep
                require_within("fields", len(titles), MAX_COLUMNS)
            if title and titles.get(title):
                cells = columns.setdefault(title, [])
                cells[held:] = [*[None] * (held - len(cells)), value]
        if count % _BATCH == 0:
            batches.append(_frame(columns))
            columns = {PRESENT: []}
    return sheet_from(pl.concat([*batches, _frame(columns)], how="diagonal"), unread=titles)


def nested_lists(content: bytes, is_cut: bool) -> list[str]:
    """The dotted paths at which the first documents hold lists of objects, the fullest first."""
    counts: Counter[str] = Counter()

    def visit(value: Any, path: tuple[str, ...]) -> None:
        if isinstance(value, dict) and len(path) < _DEEPEST_LIST:
            for key, each in value.items():
                visit(each, (*path, key))
        elif isinstance(value, list) and not _is_pairs(value):
            for each in value:
                if isinstance(each, dict):
                    counts[".".join(path)] += 1
                    visit(each, path)

    for document in itertools.islice(_documents(content.decode(), is_cut), 100):
        visit(document, ())
    return [path for path, _ in counts.most_common(5) if path]


def _frame(columns: dict[str, list[str | None]]) -> pl.DataFrame:
    count = len(columns[PRESENT])
    padded = {title: cells + [None] * (count - len(cells)) for title, cells in columns.items()}
    return pl.DataFrame(padded, dict.fromkeys(padded, pl.String))


def _records(content: bytes, nesting: Nesting, is_cut: bool) -> Iterator[Record]:
    if (preamble := re.match(_PREAMBLE, content)) and preamble[0].strip():
        content = b"\n" * preamble[0].count(b"\n") + content[preamble.end() :]
    first = content.lstrip()[: 1 << 20].partition(b"\n")[0].rstrip()
    is_lines = first.startswith(b"{") and first.endswith(b"}") and b"\n" in content.strip()
    if not is_lines and not nesting.records and (opening := _OPENING.match(content.decode())):
        return _items(opening.string, opening.end(), is_cut)
    is_document = first == b"{" or (first.startswith(b"{") and b"\n" not in content.strip())
    if nesting.records or is_document or re.match(rb"\s*\[\s*\[\s*\{", content):
        return _nested_records(content.decode(), nesting, is_cut)
    stamps = stamp_pattern(content)
    return (_record_in(line.decode(), stamps) for line in io.BytesIO(content))


def _record_in(line: str, stamps: str = STAMP_PATTERN) -> Record:
    """The object that ends the line. A time in any text before it becomes a field."""
    start = line.find('{"')
    if line.lstrip().startswith("{"):
        start = line.index("{")
    elif start < 0:
        return line if line.strip() else None
    try:
        record = _DECODER.decode(line[start:])
    except (ValueError, RecursionError):
        return line if line[:start].strip() else {}
    if start and (stamp := re.search(stamps, line[:start])):
        record.setdefault(STAMP, stamp[0])
    return record


def _items(text: str, at: int, is_cut: bool) -> Iterator[Record]:
    """The entries of a list that opens just before `at`, one at a time."""
    try:
        while not text.startswith("]", at):
            record, at = _DECODER.raw_decode(text, at)
            yield record if isinstance(record, dict) else {}
            at = between.end() if (between := _BETWEEN.match(text, at)) else at
    except ValueError as error:
        if is_cut:
            return
        raise _invalid(error) from None
    except RecursionError:
        raise _too_deep() from None
    if re.search(r"[{\[]\s*\{", text[at:]):
        raise InputError(
            "more records follow the first list. Set records to the name of the list that holds "
            "the jobs, or write one record per line."
        )


def _documents(text: str, is_cut: bool) -> Iterator[Any]:
    """Every JSON value that starts a line; `None` for one that is damaged."""
    text, at, count = text.lstrip(), 0, 0
    while opening := _DOCUMENT.search(text, at):
        try:
            document, at = _DECODER.raw_decode(text, opening.start())
        except RecursionError:
            raise _too_deep() from None
        except ValueError as error:
            document, at = None, opening.end()
            is_last = not _DOCUMENT.search(text, at)
            if is_cut and not count:
                document, at = _first_part(text[opening.start() :]), len(text)
            elif is_cut and is_last:
                return
            elif is_last and not count:
                raise _invalid(error) from None
        count += 1
        yield document


def _first_part(text: str) -> Any:
    """As much as there is of a document that was cut."""
    try:
        return _DECODER.decode(json.dumps(pydantic_core.from_json(text, allow_partial=True)))
    except ValueError as error:
        raise _invalid(error) from None


def _nested_records(text: str, nesting: Nesting, is_cut: bool) -> Iterator[Record]:
    path = nesting.records.split(".") if nesting.records else []
    held = None  # back by one, since the last record of a cut file may be incomplete
    for document in _documents(text, is_cut):
        for record in [{}] if document is None else _within(document, path, {}, nesting.lookup):
            if held is not None:
                yield held
            held = record
    if held is None and path:
        found = nested_lists(text.encode(), is_cut)
        hint = suggest(nesting.records, found) if found else "Remove it: there are no nested lists."
        raise InputError(f"records = {nesting.records!r} leads to no records. {hint}")
    if held is not None and not is_cut:
        yield held


def _within(
    value: Any, path: Sequence[str], above: dict[str, Any], lookup: Mapping[str, str]
) -> Iterator[dict[str, Any]]:
    """The records at `path`. Each also gets the fields of the objects `above` it."""
    if isinstance(value, list):
        for each in value:
            yield from _within(each, path, above, lookup)
    elif isinstance(value, dict) and path:
        beside = {key: each for key, each in value.items() if key != path[0]}
        yield from _within(value.get(path[0]), path[1:], above | beside, lookup)
    elif isinstance(value, dict):
        record = {key: each for key, each in above.items() if key not in lookup.values()} | value
        for field, table in lookup.items():
            if isinstance(above.get(table), dict) and isinstance(value.get(field), str):
                record[field] = above[table].get(value[field])
        yield record


def _is_pairs(items: list[Any]) -> bool:
    """Tracing formats write a table as a list of objects, each with a key and a value."""
    return all(isinstance(each, dict) and isinstance(each.get("key"), str) for each in items)


def _fields(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, str]]:
    if depth == 0:
        raise _too_deep()
    for key, value in record.items():
        if isinstance(value, list) and value and prefix.endswith("headers."):
            value = {"0": value[0]}  # Go writes each HTTP header as a list
        elif isinstance(value, list) and value:
            value = _as_table(value) if _is_pairs(value) else _first_object(value)
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key}.", depth - 1)
        elif isinstance(value, str | bool):
            title, text = prefix + key, value if isinstance(value, str) else json.dumps(value)
            yield _encodable(title), _encodable(text)


def _as_table(pairs: list[dict[str, Any]]) -> dict[str, Any]:
    table = {}
    for pair in pairs:
        value = pair.get("value")
        is_wrapped = isinstance(value, dict) and len(value) == 1  # as in {"stringValue": "GET"}
        table[pair["key"]] = next(iter(value.values())) if value and is_wrapped else value
    return table


def _first_object(items: list[Any]) -> dict[str, Any] | None:
    return {"0": items[0]} if isinstance(items[0], dict) else None


def _invalid(error: ValueError) -> InputError:
    return InputError(f"this is not valid JSON ({error}). Fix it, or copy it again.")


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _too_deep() -> InputError:
    return InputError(f"a record is nested over {MAX_DEPTH} deep, which is the limit. Flatten it.")
