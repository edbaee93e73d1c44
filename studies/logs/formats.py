"""Open a log by its content, whatever its name."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl

from ...models import InputError
from . import binary, delimited, records
from .faults import AmbiguityError, no_rows_error
from .files import as_utf8, content_of
from .sheet import Sheet


@contextmanager
def opened(
    path: Path,
    wanted: Sequence[str] = (),
    names: Sequence[str] = (),
    encoding: str | None = None,
    sheet_name: str | None = None,
) -> Iterator[Sheet]:
    """The `wanted` titles and class `names` guide the reading. Errors gain the file's path."""
    content, sheet = content_of(path), None
    try:
        try:
            if content.startswith(b"PAR1"):
                sheet = binary.read_parquet(content)
            elif content.startswith(b"PK\x03\x04"):
                sheet = binary.read_workbook(content, wanted, sheet_name)
            else:
                content, warnings = as_utf8(content, encoding, [*wanted, *names])
                if not content or content.isspace():
                    raise InputError("the file is empty. Give a log with a header row.")
                if content[:100].lstrip().startswith(b"<?xml"):
                    raise InputError("this is XML. Save the log as CSV or JSON.")
                read = records.read_json if records.is_json(content) else delimited.read_delimited
                sheet = replace(read(content, wanted), warnings=warnings)
            if sheet.sample.is_empty():
                raise pl.exceptions.NoDataError
            yield sheet
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            if sheet and sheet.separator:
                raise delimited.fault_in(content, sheet) from None
            if isinstance(error, pl.exceptions.NoDataError):
                raise no_rows_error() from None
            reason = str(error).partition("\n")[0][:200]
            raise InputError(f"it is damaged or cut short ({reason}). Copy it again.") from None
    except AmbiguityError as error:
        raise AmbiguityError(f"{path}: {error}", error.key, error.guess) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
