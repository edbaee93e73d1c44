"""A study file's parsed content: pointing at a key, and changing some."""

import json
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from ...models import InputError
from ...models.errors import suggest
from ...models.support.text import is_hidden
from ..text import read_text
from .schema import StudyTable
from .values import KeyedError

Keys = Sequence[str | int]
Changes = dict[tuple[str, ...], Any]
"""New values by their keys, such as ("classes", "api", "rate"). `None` removes a key."""

MAX_STUDY_BYTES = 10_000_000
MAX_DEPTH = 32

_NAMED = {"classes": "class", "pools": "pool", "groups": "group", "tiers": "tier"}
_EXPECTED = {
    "string_type": "Write some text in quotes.",
    "string_too_short": "Write some text.",
    "list_type": "Start each log with [[logs]], in double brackets.",
    "dict_type": "Write a table for each, such as [classes.checkout].",
    "model_type": "Write a table of keys.",
    "bool_type": "Write true or false, without quotes.",
    "missing": "Add it.",
}


@dataclass(frozen=True, eq=False)
class Document:
    """`where` starts each message: the path, and the scenario if there is one.

    `changed_keys` are the top-level keys that a scenario, a sweep or a what-if has set.
    """

    where: str
    content: dict[str, Any]
    changed_keys: frozenset[str] = frozenset()

    @classmethod
    def read(cls, path: Path) -> Self:
        text = re.sub(r"\r+\n|\r", "\n", read_text(path, MAX_STUDY_BYTES))
        try:
            content = tomllib.loads(text)
        except RecursionError:
            content = None
        except ValueError as error:
            number = int(found[1]) if (found := re.search(r"at line (\d+)", str(error))) else 0
            line = "".join(text.split("\n")[number - 1 : number]).strip()
            shown = f": {line[:80]}" if line else ""
            raise InputError(
                f"{path}: this is not valid TOML. {error}{shown}. Put text and quantities in "
                'straight quotes ("25 ms"), close every bracket, and give each key once.'
            ) from None
        if content is None or _is_deeper(content, MAX_DEPTH):
            raise InputError(
                f"{path}: tables or lists are nested over {MAX_DEPTH} deep. Flatten them."
            )
        return cls(f"{path}: ", content)

    def table(self) -> StudyTable:
        try:
            return StudyTable.model_validate(self.content)
        except ValidationError as errors:
            first = errors.errors()[0]
            cause = first.get("ctx", {}).get("error")
            keys = [*first["loc"], *([cause.key] if isinstance(cause, KeyedError) else [])]
            fix = str(cause) if cause else _EXPECTED.get(first["type"], first["msg"])
            if keys == ["pools"]:
                fix = "Write a table for each pool, such as [pools.urgent]."
            if keys == ["groups"]:
                fix = "Write a table for each group, such as [groups.web]."
            raise self.error(keys, fix) from None

    def value_at(self, keys: Keys) -> Any:
        """`None` if the file does not have it."""
        value: Any = self.content
        for key in keys:
            if isinstance(key, int):
                value = value[key]
            else:
                value = value.get(key) if isinstance(value, dict) else None
        return value

    def error(self, keys: Keys, fix: str) -> InputError:
        name, value = "", self.value_at(keys)
        for key in keys:
            if isinstance(key, int):
                name += f"[{key + 1}]"
            else:
                name += "." + (key if re.fullmatch(r"[\w-]+", key) else _written(key))
        state = "is missing" if value is None else f"= {_written(value)}"
        if isinstance(value, dict) and len(keys) <= 2:
            return InputError(f"{self.where}[{name[1:]}]: {fix}")
        return InputError(f"{self.where}{name[1:]} {state}. {fix}")

    @contextmanager
    def blaming(self, *keys: str | int, kind: type[InputError] = InputError) -> Iterator[None]:
        """A fault of that `kind` becomes an `error` at these keys, or at its own key under them."""
        try:
            yield
        except kind as error:
            own = [error.key] if isinstance(error, KeyedError) and error.key else []
            raise self.error([*keys, *own], str(error)) from None

    def changes_in(
        self,
        table: Mapping[str, Any],
        classes: Collection[str],
        allowed: Collection[str],
        depth: int,
    ) -> Changes:
        """From a scenario, a sweep or a what-if. "classes.a.rate" may be one key or three.

        Nested tables are followed until there are `depth` keys.
        """
        names = {key: self.content.get(key, ()) for key in _NAMED} | {"classes": classes}
        changes = {}
        for dotted, given in table.items():
            for keys, value in _flattened(_split(dotted, names), given, depth):
                first = keys[0]
                if first not in allowed:
                    fix = f"This cannot be changed here. {suggest(first, allowed)}"
                    raise KeyedError(dotted, fix)
                if first in names and len(keys) > 1 and keys[1] not in names[first]:
                    hint = suggest(keys[1], names[first]) if names[first] else "Add it to the file."
                    fix = f"There is no {_NAMED[first]} {keys[1]!r} in the study itself. {hint}"
                    raise KeyedError(dotted, fix)
                changes[keys] = value
        return changes

    def changed(self, changes: Changes, where: str | None = None) -> Self:
        content = self.content
        for keys, value in changes.items():
            for key in reversed(keys):
                value = {key: value}
            content = _merged((), content, value)
        changed = self.changed_keys | {keys[0] for keys in changes}
        where = self.where if where is None else where
        return replace(self, where=where, content=content, changed_keys=changed)


def _is_deeper(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    parts = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_is_deeper(each, depth - 1) for each in parts)


def _merged(keys: tuple[str, ...], old: Any, new: Any) -> Any:
    """A table adds to the one that is there, unless it is another kind of size or rate."""
    if not isinstance(new, dict) or (keys[2:] == ("size",) and "dist" in new):
        return new
    if not isinstance(old, dict):
        old = {"mean": old} if keys[2:] == ("size",) else {}
    if keys[2:] == ("rate",) and not set(new) <= {*old, "peak"}:
        return new
    merged = old | {key: _merged((*keys, key), old.get(key), each) for key, each in new.items()}
    return {key: each for key, each in merged.items() if each is not None}


def _flattened(
    keys: tuple[str, ...], value: Any, depth: int
) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(value, dict) and len(keys) < depth:
        for key, each in value.items():
            yield from _flattened((*keys, key), each, depth)
    else:
        yield keys, value


def _split(dotted: str, names: Mapping[str, Collection[str]]) -> tuple[str, ...]:
    """The user's names and percentiles may hold dots of their own, with or without quotes."""
    first, _, rest = dotted.partition(".")
    if not rest:
        return (dotted,)
    spellings = {each: name for name in names.get(first, ()) for each in (name, f'"{name}"')}
    known = [each for each in spellings if f"{rest}.".startswith(f"{each}.")]
    spelled = max(known, key=len, default=rest.partition(".")[0])
    own = rest[len(spelled) + 1 :].split(".", 1)
    return (first, spellings.get(spelled, spelled), *(key.strip('"') for key in own if key))


def typed_value(key: str, text: str) -> Any:
    """A value as it is typed on a command line: TOML, in which text needs no quotes."""
    if not key.endswith(".group"):  # whose value is a name, even if it looks like a number
        for number in (int, float):
            with suppress(ValueError):
                return number(text)
    if text in ("true", "false") or text.startswith(('"', "'", "[", "{")):
        with suppress(ValueError, RecursionError):
            (value,) = tomllib.loads(f"value = {text}").values()
            return text if _is_deeper(value, MAX_DEPTH) else value
    return text


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def toml_lines(table: Mapping[str, Any]) -> list[str]:
    """Each key of a table with its value."""
    return [f"{toml_key(key)} = {toml_value(value)}" for key, value in table.items()]


def toml_value(value: object) -> str:
    """On one line, with nothing that a terminal would act on."""
    if isinstance(value, dict):
        return "{ " + ", ".join(toml_lines(value)) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if not isinstance(value, str | bool):
        return str(value)
    text = json.dumps(value, ensure_ascii=False)
    return "".join(f"\\U{ord(each):08x}" if is_hidden(each) else each for each in text)


def _written(value: object) -> str:
    text = toml_value(value)
    return text if len(text) <= 100 else text[:97] + "..."
