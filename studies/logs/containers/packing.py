"""Compressed files: gzip, bzip2, xz and zstd."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from ....models import InputError
from ..faults import MAX_BYTES, require_within

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_PACKINGS: dict[str, tuple[bytes, Callable[[BinaryIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", zstd.open),  # pzstd starts with a note
}
_FAULTS = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError)
_CHUNK = 1 << 22
_USUAL_RATIO = 50


def packing_of(start: bytes) -> str | None:
    """The name of the compression, from a file's first bytes."""
    return next((name for name, (mark, _) in _PACKINGS.items() if re.match(mark, start)), None)


@contextmanager
def unpacking(file: BinaryIO, packing: str) -> Iterator[BinaryIO]:
    """A stream of the file's unpacked bytes. While it is in use, its errors become ours."""
    try:
        with _PACKINGS[packing][1](file) as stream:
            yield stream
    except _FAULTS as error:
        raise InputError(
            f"this {packing} file is damaged or cut short ({error}). Copy it again, or unpack it."
        ) from None


def unpacked(content: bytes) -> bytes:
    """The content itself, if it is not packed."""
    if not (packing := packing_of(content)):
        return content
    kept = io.BytesIO()
    with unpacking(io.BytesIO(content), packing) as stream:
        while chunk := stream.read(_CHUNK):
            require_within("bytes when unpacked", stream.tell(), MAX_BYTES)
            # What swells more than logs do may well be over the limit, so it is measured first.
            if kept.tell() <= _USUAL_RATIO * len(content):
                kept.write(chunk)
        if kept.tell() < stream.tell():
            stream.seek(kept.tell())
            while chunk := stream.read(_CHUNK):
                kept.write(chunk)
    return kept.getvalue()
