"""Parquet files and xlsx workbooks, whose columns have types of their own."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from typing import Any

import polars as pl

from ....models import InputError
from ....models.errors import suggest
from ...files.document import MAX_DEPTH
from ..faults import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_ROWS, require_within
from .sheet import Sheet, by_position, first_full_row, header_among, numbered_titles, title_hits

_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, KeyError, ValueError)


def read_parquet(content: bytes) -> Sheet:
    frame = pl.scan_parquet(io.BytesIO(content))
    require_within("rows", frame.select(pl.len()).collect().item(), MAX_ROWS)
    fields = [
        (name, pl.nth(index), kind)
        for index, (name, kind) in enumerate(frame.collect_schema().items())
    ]
    for _ in range(MAX_DEPTH):
        fields = [part for field in fields for part in _parts(*field)]
        require_within("columns", len(fields), MAX_COLUMNS)
    titles, columns = [], []
    for name, column, kind in fields:
        if not kind.is_nested() and kind != pl.Binary:
            columns.append(column.alias(str(len(titles))))
            titles.append(name)
    return Sheet(titles, frame.select(columns), 1)


def _parts(name: str, column: pl.Expr, kind: pl.DataType) -> list[tuple[str, pl.Expr, Any]]:
    if not isinstance(kind, pl.Struct):
        return [(name, column, kind)]
    return [
        (f"{name}.{f.name}", column.struct[index], f.dtype) for index, f in enumerate(kind.fields)
    ]


def read_workbook(content: bytes, wanted: Sequence[str], sheet: str | None) -> Sheet:
    """By default from the sheet that has the wanted columns, or else the longest."""
    import fastexcel

    try:
        _require_small(content)
        book = fastexcel.read_excel(content)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"there is no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}")
        heads = {}
        for name in book.sheet_names if sheet is None else [sheet]:
            top = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=300, dtypes="string")
            rows = [[cell or "" for cell in row] for row in top.to_polars().rows()] or [[]]
            heads[name] = (max(title_hits(rows, wanted)), top.total_height, rows)
        name = max(heads, key=lambda each: heads[each][:2])
        hits, _, rows = heads[name]
        header = header_among(rows, wanted)
        start = first_full_row(rows) if header is None else header + 1
        frame = book.load_sheet(
            name, header_row=None, skip_rows=start, schema_sample_rows=None
        ).to_polars()
    except InputError:
        raise
    except (fastexcel.FastExcelError, *_ZIP_FAULTS) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"this is not a readable xlsx workbook ({reason}). Save it again, or unpack it."
        ) from None
    warnings = [
        f"only its sheet {name!r} was read, not {other!r}. Set sheet to choose."
        for other, (other_hits, height, _) in heads.items()
        if other != name and other_hits == hits and height > 1
    ]
    names = numbered_titles(frame.width) if header is None else rows[header]
    return Sheet(names, by_position(frame), start + 1, warnings=warnings[:1])


def _require_small(content: bytes) -> None:
    """A workbook is read as a full grid, so one far-off cell could take all the memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_within(
            "bytes when unpacked", sum(each.file_size for each in archive.infolist()), MAX_BYTES
        )
        for name in archive.namelist():
            if name.endswith(".xml") and "sheet" in name:
                text = archive.read(name)
                letters = {each[1] for each in re.finditer(rb'\br="([A-Z]{1,9})\d', text)}
                last = max(letters, key=lambda each: (len(each), each), default=b"")
                width = sum((letter - 64) * 26**place for place, letter in enumerate(last[::-1]))
                rows = re.finditer(rb'\br="[A-Z]*(\d{1,12})', text)
                height = max((int(each[1]) for each in rows), default=0)
                require_within("cells, counting the empty ones", width * height, MAX_CELLS)
