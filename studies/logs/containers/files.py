"""From a path or a pattern to each file's bytes, and from bytes to UTF-8 text."""

import codecs
import glob
import os
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from ....models import InputError
from ...text import naming, read_bytes
from ..faults import MAX_BYTES, MAX_FILES, MAX_STREAMED_BYTES, require_within
from .damage import HOLE, without_nuls
from .packing import packing_of, unpacked, unpacking

PARQUET, ZIP = b"PAR1", b"PK\x03\x04"

_CHUNK, _PIECE = 1 << 24, 1 << 23
_CODE_PAGES = [
    f"cp{n}" for n in (1252, 1250, 1251, 932, 936, 949, 950, 1253, 1254, 1255, 1256, 850)
]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def matching(folder: Path, pattern: str) -> list[Path]:
    """A file of exactly that name comes first, since a name may hold brackets."""
    with suppress(OSError, ValueError):
        if not re.search(r"[*?[]", pattern) or (folder / pattern).exists():
            return [folder / pattern]
        names = sorted(glob.glob(pattern, root_dir=folder, recursive=True))
        if not (paths := [folder / name for name in names if (folder / name).is_file()]):
            raise InputError(f"{folder / pattern}: no file matches this pattern. Check the path.")
        if len(paths) <= MAX_FILES:
            return paths
        raise InputError(f"{folder / pattern}: over {MAX_FILES:,} files match, which is the limit.")
    return [folder / pattern]


def content_of(path: Path) -> bytes:
    with naming(path):
        return unpacked(read_bytes(path, MAX_BYTES))


def pieces_of(path: Path, size: int = _PIECE) -> Generator[bytes, None, None]:
    """A regular file, unpacked, in pieces of about `size` bytes that end where a line does."""
    try:
        with path.open("rb") as file:
            packing = packing_of(file.peek(16))
            yield from _packed_pieces(file, packing, size) if packing else _plain_pieces(file, size)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Name a readable file.") from None


def _packed_pieces(file: BinaryIO, packing: str, size: int) -> Iterator[bytes]:
    with unpacking(file, packing) as stream:
        while piece := stream.read(size):
            yield piece + stream.readline(size)
            require_within("bytes when unpacked", stream.tell(), MAX_STREAMED_BYTES)


def _plain_pieces(file: BinaryIO, size: int) -> Iterator[bytes]:
    """The end of the line is found first, so that the piece need not be copied to add it."""
    while True:
        start = file.tell()
        file.seek(start + size)
        length = size + len(file.readline(size))
        file.seek(start)
        if not (piece := file.read(length)):
            return
        yield piece
        require_within("bytes", file.tell(), MAX_STREAMED_BYTES)


def head_of(path: Path, size: int) -> tuple[bytes, bool]:
    """About `size` bytes from the start, unpacked, and whether more follow.

    Only text can be cut, so any other file comes whole.
    """
    if not os.path.isfile(path):  # a pipe can be read only once
        return content_of(path), False
    with closing(pieces_of(path, size)) as pieces:
        head = next(pieces, b"")
        if head.startswith((PARQUET, ZIP)):
            return content_of(path), False
        # A log that was emptied while in use starts with as many NUL bytes as it once had.
        while head.startswith(HOLE) and len(text := head.lstrip(b"\0")) < size:
            if not (more := next(pieces, b"")):
                break
            head = HOLE + text + more
        is_cut = len(head) >= size and next(pieces, None) is not None
    if is_cut and is_wide(head):
        head = head[: len(head) // 4 * 4].decode(_marked_encoding(head) or "", "ignore").encode()
        head = head[: head.rfind(b"\n") + 1]
    return head, is_cut


def is_wide(head: bytes) -> bool:
    """Whether it is UTF-16 or UTF-32, in which a line does not end in a single byte."""
    return _marked_encoding(head) is not None


def _marked_encoding(content: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    evens, odds = content[:400:2].count(0), content[1:400:2].count(0)
    if not marked and abs(evens - odds) > 0.3 * len(content[:400:2]):
        return "utf-16-be" if evens > odds else "utf-16-le"
    return marked


def as_utf8(content: bytes, encoding: str | None, words: Sequence[str]) -> tuple[bytes, list[str]]:
    """The text with plain line ends, and any warning. Expected `words` pick a code page."""
    content, warnings = content.removeprefix(codecs.BOM_UTF8), []
    if not (encoding := _marked_encoding(content) or encoding) and not _is_utf8(content):
        head = content[:_CHUNK].decode(errors="replace")
        if len(re.findall("[^\0-\x7f]", head)) > 3 * head.count("\ufffd"):
            content = content.decode(errors="replace").encode()
            warnings.append(
                "it has some bytes that are not UTF-8. A class name with such a byte counts as a "
                "separate class."
            )
        else:
            encoding = _code_page(content, words)
            warnings.append(
                f"it is not UTF-8, so it was read as {encoding}. If names look wrong, set encoding."
            )
    if encoding:
        try:
            content = content.decode(encoding).encode()
        except UnicodeError as error:
            raise InputError(
                f"it is not {encoding} text ({error}). Set encoding, or save it as UTF-8."
            ) from None
    content, dropped = without_nuls(content)
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        content = re.sub(rb"\r+\n|\r", b"\n", content)
    return content.removesuffix(b"\x1a"), warnings + dropped


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    decoder, view = codecs.getincrementaldecoder("utf-8")(), memoryview(content)
    try:
        for start in range(0, len(content), _CHUNK):
            decoder.decode(view[start : start + _CHUNK], final=start + _CHUNK >= len(content))
    except UnicodeDecodeError:
        return False
    return True


def _code_page(content: bytes, words: Sequence[str]) -> str:
    def found(page: str) -> int:
        spelled = (word.encode(page, "replace") for word in words if not word.isascii())
        return sum(b"?" not in word and word in content for word in spelled)

    return max(_CODE_PAGES, key=found)
