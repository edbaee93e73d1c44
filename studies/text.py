"""Phrases for messages; and text files, however they were saved."""

import codecs
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..models import InputError, Policy
from ..models.support.text import printable

_MOST_PIPED = 200_000_000


class UnusableLogError(InputError):
    """The log lacks what a study needs. `lines` show how to log it, and are none of the user's."""

    def __init__(self, reason: str, lines: str = "") -> None:
        super().__init__(reason)
        self.lines = lines.rstrip()

    @property
    def reason(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        return f"{self.reason}\n\n{self.lines}".rstrip()


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Errors gain the file's path, and keep their kind."""
    try:
        yield
    except InputError as error:
        error.args = (f"{path}: {str(error.args[0]).removeprefix(f'{path}: ')}",)
        raise


def listed(names: Sequence[str], most: int = 6) -> str:
    """Quoted names as a phrase: 'a', 'b' and 'c'."""
    parts = [f"'{printable(name)}'" for name in names[:most]]
    if len(names) > most:
        parts.append(f"{len(names) - most:,} more")
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def counted(count: int, noun: str) -> str:
    """As in "1 server" and "1,200 servers"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def server_word(policy: Policy) -> str:
    """What to call one of its servers."""
    return "thread" if policy.pools else "server"


def system_phrase(policy: Policy) -> str:
    """As in "dps on 4 servers" and "2 pools with 8 threads"."""
    if not policy.has_pool_rules:
        return f"{policy.name} on {counted(policy.servers, 'server')}"
    return f"{counted(len(policy.pools), 'pool')} with {counted(policy.servers, 'thread')}"


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe or a device has no size.
            content = b"" if size > most else file.read(size or min(most, _MOST_PIPED) + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Name a readable file.") from None
    if max(size, len(content)) > (limit := most if size else min(most, _MOST_PIPED)):
        raise InputError(
            f"{path}: it is over the limit of {limit / 1e6:,.0f} MB. Use a smaller file."
        )
    return content


def read_text(path: Path, most: int) -> str:
    """UTF-8, or UTF-16 with a byte-order mark."""
    content = read_bytes(path, most)
    try:
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return content.decode("utf-16")
        if b"\0" in content[:2]:
            return content.decode("utf-16-le" if content[0] else "utf-16-be")
        return content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is not UTF-8 text (byte {content[error.start]:#04x}). Save the "
            "file as UTF-8."
        ) from None


def write_whole(path: Path, text: str) -> None:
    """After a crash or a full disk, `path` holds all of the old text or all of the new."""
    scratch = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with scratch.open("x", encoding="utf-8", errors="backslashreplace", newline="") as file:
            with suppress(OSError):  # a private file stays private
                scratch.chmod(path.stat().st_mode & 0o777)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
        if os.name == "posix":  # the new name is durable only once its folder is
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Name a file in a folder that exists "
            "and has room."
        ) from None
    finally:
        with suppress(OSError):
            scratch.unlink()
