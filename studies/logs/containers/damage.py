"""What a crash, or a copy of a file in use, leaves in a log. Each function gives its warnings."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress

from ....models import InputError

HOLE = b"\0" * 8
"""So many NUL bytes stand where a block of the file was never written."""

_TAIL = 1 << 15  # bytes that show what a whole line is like
_FEWEST_LINES, _MOST_LINES_A_CELL = 10, 200
_SHORTEST_STAMP = 8


def without_nuls(content: bytes) -> tuple[bytes, list[str]]:
    """Text without NUL bytes, and without any half of a line that a run of them broke off."""
    if b"\0" not in content:
        return content, []
    if content[257:262] == b"ustar":
        raise InputError("this is a tar archive. Unpack it, and name the logs in it.")
    if len(re.findall(rb"\0+[^\0\r\n]", content[:4096])) > 8:
        raise InputError("this is not text, Parquet or xlsx. Give a log that is text.")
    parts, cut = re.split(HOLE + b"+", content), 0
    for index, part in enumerate(parts[:-1]):
        parts[index] = part[: part.rfind(b"\n") + 1]
        cut += len(parts[index]) < len(part)
    also = ", along with each line that they cut short" if cut else ""
    return b"".join(parts).replace(b"\0", b""), [
        f"it has NUL bytes, as a crash or a rotation leaves them. They were dropped{also}. Jobs "
        "may be missing where they stood."
    ]


def without_cut_line(content: bytes) -> tuple[bytes, list[str]]:
    """Text without its last line, if that stops short of what the lines before it are like."""
    tail = content[-_TAIL:].decode(errors="replace").removesuffix("\n").split("\n")
    lines = tail[1:]  # the first is a header, or only the end of a line
    count = _lines_in_open_quotes(content, lines)
    if not count and not content.endswith(b"\n") and _stops_short(lines):
        count = 1
    if not count:
        return content, []
    end = len(content) - 1
    for _ in range(count):
        end = content.rfind(b"\n", 0, end)
    return content[: end + 1], [
        f"its last line was cut short, so it was skipped: {lines[-count].strip()[:200]!r}."
    ]


def _lines_in_open_quotes(content: bytes, lines: Sequence[str]) -> int:
    """How many lines the last row of a table has, if it ends inside a quoted cell; or else 0."""
    odd = [at for at, line in enumerate(lines) if line.count('"') % 2]
    if not odd or len(lines) - odd[-1] > _MOST_LINES_A_CELL:
        return 0
    row, *later = lines[odd[-1] :]
    opening = re.search(r'([,;\t|]|^)"(?:[^"]|"")*$', row)
    if not opening:
        return 0
    # Whole rows after it show a stray quote, which is an error.
    separator = opening[1] or _separator(later)
    if any(line.count(separator) >= max(row.count(separator), 1) for line in later):
        return 0
    return 1 + len(later) if content.count(b'"') % 2 else 0


def _stops_short(lines: Sequence[str]) -> bool:
    """Many a whole file has no line end after its last line, so that alone shows nothing."""
    lines = [line.strip(" \r") for line in lines if line.strip()]
    if len(lines) <= _FEWEST_LINES:
        return False
    separator = _separator(lines[:-1])
    *rows, last = (_cells(line, separator) for line in lines)
    if separator != " " and len(last) < min(map(len, rows)):
        return True
    ends, end = {row[-1] for row in rows}, last[-1]
    if len(lengths := set(map(len, ends))) == 1 and (length := lengths.pop()) >= _SHORTEST_STAMP:
        return len(end) < length and all(re.search("[0-9]{2}", each) for each in ends)
    shapes, shape = {re.sub("[0-9]+", "9", each) for each in ends}, re.sub("[0-9]+", "9", end)
    return shape not in shapes and any(each.startswith(shape) for each in shapes)


def _separator(lines: Sequence[str]) -> str:
    """The mark that every line has most often; failing any, a space."""
    counts = {mark: min((line.count(mark) for line in lines), default=0) for mark in "\t|;,"}
    return max(counts, key=lambda mark: counts[mark]) if any(counts.values()) else " "


def _cells(line: str, separator: str) -> list[str]:
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=separator))
    return line.split(separator)
