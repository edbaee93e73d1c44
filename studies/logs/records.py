"""JSON Lines, and JSON arrays. A nested field is a column with a dotted name."""

import io
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from ...models import InputError
from ..document import MAX_DEPTH
from .faults import MAX_COLUMNS, MAX_ROWS, require_within
from .sheet import SAMPLE_ROWS, Sheet, by_position, plain_title

# Numbers stay text, so that nanoseconds keep every digit.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_OPENING = re.compile(r'\s*(?:\{[^{}\[\]]*"\s*:\s*)?\[\s*(?=[{\]])')
_BETWEEN = re.compile(r"\s*,?\s*")
_PREAMBLE = rb"(?:\s*+(?:#|//|```).*\n)*+\s*+"
_BATCH = 100_000


def is_json(content: bytes) -> bool:
    """By its opening or, since a program's log may open with a banner, by most of its lines."""
    head = content[:100_000]
    lines = [line for line in head.split(b"\n") if line.strip()]
    mostly = 2 * sum(line.startswith(b'{"') for line in lines) > len(lines)
    return mostly or re.match(_PREAMBLE + rb'(\{\s*["}]|\[\s*[{\]])', head) is not None


def read_json(content: bytes, wanted: Sequence[str]) -> Sheet:
    """Only the `wanted` fields are kept, or else those of the first records."""
    keep, titles = set(map(plain_title, wanted)), {}
    columns: dict[str, list[str | None]] = {"": []}  # "" tells a record from a blank line
    batches = []
    for count, record in enumerate(_records(content), start=1):
        require_within("rows", count, MAX_ROWS)
        held = len(columns[""])
        columns[""].append(None if record is None else "+")
        for title, value in _fields(record or {}, "", MAX_DEPTH):
            if title not in titles and (count <= SAMPLE_ROWS or plain_title(title) in keep):
                titles[title] = not keep or plain_title(title) in keep
                require_within("fields", len(titles), MAX_COLUMNS)
            if title and titles.get(title):
                cells = columns.setdefault(title, [])
                cells[held:] = [*[None] * (held - len(cells)), value]
        if count % _BATCH == 0:
            batches.append(_frame(columns))
            columns = {"": []}
    frame = pl.concat([*batches, _frame(columns)], how="diagonal")
    unread = [
        pl.lit(None, pl.String).alias(title) for title in titles if title not in frame.columns
    ]
    frame = frame.with_columns(unread)
    return Sheet(frame.columns, by_position(frame), 1)


def _frame(columns: dict[str, list[str | None]]) -> pl.DataFrame:
    count = len(columns[""])
    padded = {title: cells + [None] * (count - len(cells)) for title, cells in columns.items()}
    return pl.DataFrame(padded, dict.fromkeys(padded, pl.String))


def _records(content: bytes) -> Iterator[dict[str, Any] | None]:
    """`None` for a blank line, and no fields for one that is not a JSON object."""
    if (preamble := re.match(_PREAMBLE, content)) and preamble[0].strip():
        content = b"\n" * preamble[0].count(b"\n") + content[preamble.end() :]
    first = content.lstrip()[: 1 << 20].partition(b"\n")[0]
    is_lines = first.startswith(b"{") and first.rstrip().endswith(b"}") and b"\n" in content.strip()
    if not is_lines and (opening := _OPENING.match(text := content.decode())):
        yield from _items(text, opening.end())
        return
    for line in io.BytesIO(content):
        try:
            record = _DECODER.decode(line.decode()) if line.strip() else None
        except (ValueError, RecursionError):
            record = {}
        yield record if isinstance(record, dict | None) else {}


def _items(text: str, at: int) -> Iterator[dict[str, Any]]:
    try:
        while not text.startswith("]", at):
            record, at = _DECODER.raw_decode(text, at)
            yield record if isinstance(record, dict) else {}
            at = between.end() if (between := _BETWEEN.match(text, at)) else at
    except ValueError as error:
        raise InputError(f"this is not valid JSON ({error}). Mend it, or copy it again.") from None
    except RecursionError:
        raise _too_deep() from None
    if re.search(r"[{\[]\s*\{", text[at:]):
        raise InputError(
            "more records follow the first list. Keep one list, or write a record a line."
        )


def _fields(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, str]]:
    if depth == 0:
        raise _too_deep()
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key}.", depth - 1)
        elif isinstance(value, str | bool):
            title, text = prefix + key, value if isinstance(value, str) else json.dumps(value)
            yield _encodable(title), _encodable(text)


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _too_deep() -> InputError:
    return InputError(f"a record is nested over {MAX_DEPTH} deep, which is the limit. Flatten it.")
