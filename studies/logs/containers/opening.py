"""Open a log by its content, whatever its name."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from ....models import InputError
from ...files.schema import Layout
from ...text import naming
from ..faults import EmptyLogError, no_rows_error
from . import aligned, binary, delimited, logfmt, patterns, records, wrapping
from .damage import without_cut_line
from .files import PARQUET, ZIP, as_utf8, content_of, head_of, is_wide, pieces_of
from .sheet import PRESENT, Sheet

_FIRST_BYTES, _FIRST_LINES = 1 << 18, 300
_ROWS_OF_A_HEAD = 500_000  # of a file that is not text


@dataclass(frozen=True)
class Request:
    """What the study looks for in a log, which guides the reading.

    `titles` are the columns that it names, and none means all. `spare` ones are kept too, if
    they are there. `names` are its classes, which may show the code page.
    """

    titles: Sequence[str] = ()
    spare: Sequence[str] = ()
    names: Sequence[str] = ()


@contextmanager
def opened(
    path: Path, layout: Layout, request: Request, most_bytes: int | None = None
) -> Iterator[Sheet]:
    """The whole log, or about its first `most_bytes`. Errors gain the file's path."""
    with naming(path):
        if most_bytes is not None:
            content, is_cut = head_of(path, most_bytes)
        elif pattern := _pattern_to_stream(path, layout):
            with _plain_errors():
                yield _streamed(path, pattern, layout, request)
            return
        else:
            content, is_cut = content_of(path), False
        with sheet_of(content, layout, request, is_cut) as sheet:
            if most_bytes is not None and content.startswith(PARQUET):
                is_cut = not sheet.frame.slice(_ROWS_OF_A_HEAD, 1).collect().is_empty()
                sheet = replace(sheet, frame=sheet.frame.head(_ROWS_OF_A_HEAD), is_cut=is_cut)
            yield sheet


@contextmanager
def sheet_of(content: bytes, layout: Layout, request: Request, is_cut: bool) -> Iterator[Sheet]:
    """A file's unpacked `content` as columns. While it is in use, polars' errors become ours."""
    sheet = None
    with _plain_errors():
        try:
            if content.startswith(PARQUET):
                sheet = binary.read_parquet(content)
            elif content.startswith(ZIP):
                sheet = binary.read_workbook(content, request.titles, layout.sheet)
            else:
                content, warnings = _text_of(content, layout, request, is_last=not is_cut)
                sheet = _read_text(content, layout, request, is_cut)
                sheet = replace(sheet, warnings=[*warnings, *sheet.warnings], is_cut=is_cut)
            if layout.records and PRESENT not in sheet.titles:
                raise InputError("records is only for JSON, and this is not. Remove records.")
            yield _finished(sheet, layout)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            if sheet and sheet.separator:
                raise delimited.fault_in(content, sheet) from None
            raise
        except InputError as error:
            is_lost = sheet and not all(map(sheet.has, request.titles))
            if is_lost and not layout.unwrap and any(wrapping.ways_to_open(content)):
                raise InputError(
                    f"{error} If syslog, Docker or the like wrapped its lines, set unwrap = true."
                ) from None
            raise


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except pl.exceptions.NoDataError:
        raise no_rows_error() from None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise InputError(f"it is damaged or cut short ({reason}). Copy it again.") from None


def _text_of(
    content: bytes, layout: Layout, request: Request, is_last: bool
) -> tuple[bytes, list[str]]:
    """A file or a piece of one as sound text, and warnings of what was mended."""
    text, warnings = as_utf8(content, layout.encoding, [*request.titles, *request.names])
    if is_last and not records.is_json(text):  # whose reader can tell a cut record for certain
        text, skipped = without_cut_line(text)
        warnings += skipped
    return wrapping.unwrapped(text) if layout.unwrap else text, warnings


def _read_text(content: bytes, layout: Layout, request: Request, is_cut: bool) -> Sheet:
    if not content or content.isspace():
        raise EmptyLogError("the file is empty. Give a log with a header row.")
    lines, wanted = _first_lines(content), request.titles
    kept = [*wanted, *request.spare] if wanted else []
    if layout.pattern and not layout.pattern_column:
        return patterns.read_by_pattern([content], layout.pattern, layout.expect, kept)
    if layout.columns:
        return delimited.read_headless(_whole_rows(content, is_cut), layout.columns)
    if content[:100].lstrip().startswith(b"<?xml"):
        raise InputError("this is XML. Save the log as CSV or JSON.")
    nesting = records.Nesting(layout.records, layout.lookup)
    if records.is_json(content):
        return records.read_json(content, kept, nesting, is_cut)
    if patterns.is_access_log(lines):
        return patterns.read_by_pattern([content], patterns.ACCESS_LINE, None, wanted)
    if logfmt.is_ltsv(lines):
        return logfmt.read_logfmt(content, kept, logfmt.LTSV)
    if aligned.is_w3c(lines):
        return aligned.read_w3c(content)
    if aligned.is_fixed_width(lines):
        return aligned.read_fixed_width(content)
    if not delimited.is_table(lines[:_FIRST_LINES], wanted):
        objects, pairs = records.count_records(lines), logfmt.count_records(lines)
        if objects and 2 * objects >= pairs:
            return records.read_json(content, kept, nesting, is_cut)
        if 10 * pairs >= len(lines):
            return logfmt.read_logfmt(content, kept, logfmt.LOGFMT)
    return delimited.read_delimited(_whole_rows(content, is_cut), wanted)


def _first_lines(content: bytes) -> list[str]:
    return content[:_FIRST_BYTES].decode(errors="ignore").split("\n")


def _whole_rows(content: bytes, is_cut: bool) -> bytes:
    """A cut may fall inside a quoted cell that spans lines."""
    end, quotes = len(content), content.count(b'"') if is_cut else 0
    while quotes % 2 and (line := content.rfind(b"\n", 0, end - 1) + 1):
        end, quotes = line, quotes - content.count(b'"', line, end)
    return content if quotes % 2 else content[:end]


def _pattern_to_stream(path: Path, layout: Layout) -> str | None:
    """The pattern for the file's lines, if it can be read a piece at a time."""
    if not os.path.isfile(path) or layout.pattern_column or layout.columns:
        return None
    head, is_cut = head_of(path, _FIRST_BYTES)
    if not is_cut or is_wide(head) or b"\n" not in head:
        return None
    if layout.pattern or layout.unwrap:
        return layout.pattern
    return patterns.ACCESS_LINE if patterns.is_access_log(_first_lines(head)) else None


def _streamed(path: Path, pattern: str, layout: Layout, request: Request) -> Sheet:
    warnings: dict[str, None] = {}

    def pieces() -> Iterator[bytes]:
        for piece in pieces_of(path):
            text, found = _text_of(piece, layout, request, is_last=not piece.endswith(b"\n"))
            warnings.update(dict.fromkeys(found))
            if text:
                yield text

    spare = () if pattern == patterns.ACCESS_LINE else request.spare
    sheet = patterns.read_by_pattern(
        pieces(), pattern, layout.expect, [*request.titles, *spare], is_large=True
    )
    return _finished(replace(sheet, warnings=list(warnings)), layout)


def _finished(sheet: Sheet, layout: Layout) -> Sheet:
    """With the columns that the layout derives from others."""
    if sheet.sample.is_empty():
        raise pl.exceptions.NoDataError
    if layout.pattern and layout.pattern_column:
        sheet = patterns.with_groups(sheet, layout.pattern, layout.pattern_column)
    return filled(sheet, layout.fill)


def filled(sheet: Sheet, fill: Mapping[str, str]) -> Sheet:
    """Where a column that is a key of `fill` is empty, it takes the other column's cell."""
    for title, spare in fill.items():
        at, cells = sheet.position("fill", title), pl.col(str(sheet.position("fill", spare)))
        is_empty = pl.col(str(at)).cast(pl.String).str.strip_chars().fill_null("") == ""
        either = pl.when(is_empty).then(cells).otherwise(pl.col(str(at)))
        sheet = sheet.with_column(sheet.titles[at], either)
    return sheet
