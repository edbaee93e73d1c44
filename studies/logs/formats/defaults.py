"""A log's table with the keys filled in that its format supplies."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ....models import InputError
from ....models.errors import suggest
from ...files.schema import LENGTH_KEYS, LogTable
from ...files.values import KeyedError, under
from ...text import UnusableLogError, naming
from ..containers.files import as_utf8, matching
from ..containers.patterns import check_expression, group_names
from ..directives import is_directive, parse_directive
from ..jobs.timing import logged_in
from .declaration import Format, known_formats
from .recognition import Probe, Recognised, fitting

_LENGTHS = (*LENGTH_KEYS, "started", "finished")


def completed(given: Mapping[str, Any], folder: Path) -> LogTable:
    """From a study's table, which has passed the schema. A bad key raises a `KeyedError`."""
    keys, known = with_pattern(given)
    if known is None:
        return LogTable.model_validate(keys)
    path = fullest(matching(folder, keys["path"]))
    with naming(path):
        found = layout_on(known, Probe(path), keys)
    return LogTable.model_validate(merged(found, keys))


def fullest(paths: Sequence[Path]) -> Path:
    """The file to learn a layout from. The first may be empty, or hold only a quiet night."""
    return paths[0] if len(paths) == 1 else max(paths, key=text_size)


def text_size(path: Path) -> int:
    """About how many bytes the file has when unpacked; 0 if that cannot be told."""
    with suppress(OSError, ValueError):
        size = path.stat().st_size
        is_packed = path.suffix in (".gz", ".bz2", ".xz", ".zst", ".parquet", ".xlsx")
        # A packed file with no rows still has some bytes.
        return max(size, 10 * (size - 200)) if is_packed else size
    return 0


def with_pattern(given: Mapping[str, Any]) -> tuple[dict[str, Any], Format | None]:
    """The keys with any `log_format` turned into a pattern; and the format that they name."""
    keys, directive_key = dict(given), "log_format"
    for key in ("format", "pattern"):  # a directive is understood under either of these too
        if is_directive(keys.get(key, "")) and "(?" not in keys[key] and "log_format" not in keys:
            keys["log_format"], directive_key = keys.pop(key), key
    if "log_format" in keys:
        if "pattern" in keys:
            raise KeyedError("pattern", "Give either a pattern or a log_format.")
        directive = under(directive_key, parse_directive, keys["log_format"])
        keys = {"format": directive.format, **keys, "pattern": directive.pattern}
    for key, check in (("pattern", group_names), ("expect", check_expression)):
        if key in keys:
            under(key, check, keys[key])
    if "format" not in keys:
        return keys, None
    formats = known_formats()
    if (name := keys["format"].lower()) not in formats:
        hint = suggest(name, formats).partition("The choices")[0]
        raise KeyedError("format", f"There is no such format. {hint}They are {', '.join(formats)}.")
    return keys, formats[name]


def layout_on(known: Format, probe: Probe, given: Mapping[str, Any]) -> Recognised:
    """The format's layout that the file has. If none gives a job's times, say what to log."""
    layouts = itertools.chain(fitting(known, probe, given), fitting(known, probe, given, False))
    first = None
    for found in layouts:
        if not found.layout.refuse and (found.times or _is_enough(given)):
            return found
        first = first or found
    raise lacking(first) if first else _misfit(known, probe, given)


def lacking(found: Recognised) -> UnusableLogError:
    """Why a file in a known layout cannot be used, with the lines that would mend it."""
    reason = found.layout.refuse or (
        f"this seems to be {found.format.title}, but it does not give both a time and a duration "
        "for each job."
    )
    return UnusableLogError(reason, found.format.add)


def merged(found: Recognised, given: Mapping[str, Any]) -> dict[str, Any]:
    """The layout's keys, under those `given`. Filters add up by column, and reasons by name."""
    naming_time = (each for each in found.times if each.get("time") == given.get("time"))
    times = next(naming_time, found.times[0] if found.times else {})
    anchor = {key: value for key, value in times.items() if key not in _LENGTHS}
    keys = found.keys | (anchor if _is_enough(anchor | dict(given)) else times)
    if found.classes and "name" not in given:
        keys["class"] = found.classes[0]
    if found.host:
        keys["host"] = found.host
    filters = {
        key: keys.get(key, {}) | given.get(key, {}) for key in ("where", "unless", "left_out")
    }
    return keys | dict(given) | filters


def _is_enough(keys: Mapping[str, Any]) -> bool:
    with suppress(KeyedError):
        return bool(logged_in(LogTable.model_validate({"path": "-", **keys})))
    return False


def _misfit(known: Format, probe: Probe, given: Mapping[str, Any]) -> InputError:
    text = as_utf8(probe.content[:10_000], given.get("encoding"), ())[0].decode(errors="replace")
    line = next(filter(str.strip, text.split("\n")), "").strip()[:200]
    if "log_format" in given:
        return InputError(
            f"no line matches the log_format. The first is {line!r}. Give the directive that wrote "
            "this log."
        )
    if "pattern" in given:
        return InputError(
            f"no line matches the pattern. The first is {line!r}. Make it match that."
        )
    sample = known.layouts[0].sample.strip().rpartition("\n")[2][:200]
    return InputError(
        f'format = "{known.name}" finds no jobs in it. Its first line is {line!r}, where such a '
        f"log has lines like {sample!r}. Name another format, or give a log_format or a pattern."
    )
