"""A study file's parsed content: pointing at a key, and changing some."""

import copy
import json
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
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

MAX_STUDY_BYTES = 10_000_000
MAX_DEPTH = 32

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

    `changed_keys` are the top-level keys that a scenario or a sweep has set.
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
            where = re.search(r"at line (\d+)", str(error))
            line = (
                (text.split("\n") + [""] * int(where[1]))[int(where[1]) - 1].strip()
                if where
                else ""
            )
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

    def error(self, keys: Keys, fix: str) -> InputError:
        value: Any = self.content
        name = ""
        for key in keys:
            if isinstance(key, int):
                name, value = f"{name}[{key + 1}]", value[key]
            else:
                name += "." + (key if re.fullmatch(r"[\w-]+", key) else _written(key))
                value = value.get(key) if isinstance(value, dict) else None
        state = "is missing" if value is None else f"= {_written(value)}"
        if isinstance(value, dict) and len(keys) <= 2:
            return InputError(f"{self.where}[{name[1:]}]: {fix}")
        return InputError(f"{self.where}{name[1:]} {state}. {fix}")

    def changed(self, changes: Mapping[tuple[str, ...], Any], where: str) -> Self:
        content = copy.copy(self.content)
        for keys, value in changes.items():
            for key in reversed(keys[1:]):
                value = {key: value}
            content[keys[0]] = _merged(keys[:1], content.get(keys[0]), value)
        changed = self.changed_keys | {keys[0] for keys in changes}
        return replace(self, where=where, content=content, changed_keys=changed)


def _is_deeper(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    parts = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_is_deeper(each, depth - 1) for each in parts)


def _merged(keys: tuple[str, ...], old: Any, new: Any) -> Any:
    """A table adds to the one that is there, unless it is another kind of size or rate."""
    if not isinstance(new, dict) or old is None or (keys[2:] == ("size",) and "dist" in new):
        return new
    if not isinstance(old, dict):
        return {"mean": old, **new} if keys[2:] == ("size",) else new
    if keys[2:] == ("rate",) and not set(new) <= {*old, "peak"}:
        return new
    return {**old, **{key: _merged((*keys, key), old.get(key), each) for key, each in new.items()}}


def changes_in(
    table: Mapping[str, Any], names: Collection[str], allowed: Collection[str], depth: int
) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The keys and values of a table of changes. "classes.a.rate" may be one key or three.

    Nested tables are followed to `depth`.
    """
    for dotted, value in _flattened(table, depth):
        keys = (*_split(dotted[0], names), *dotted[1:])
        if keys[0] not in allowed:
            raise KeyedError(dotted[0], f"This cannot be changed here. {suggest(keys[0], allowed)}")
        if keys[0] == "classes" and len(keys) > 1 and keys[1] not in names:
            fix = f"There is no class {keys[1]!r} in the study itself. {suggest(keys[1], names)}"
            raise KeyedError(dotted[0], fix)
        yield keys, value


def _flattened(table: Mapping[str, Any], depth: int) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in table.items():
        if isinstance(value, dict) and depth > 1:
            yield from (((key, *rest), each) for rest, each in _flattened(value, depth - 1))
        else:
            yield (key,), value


def _split(key: str, names: Collection[str]) -> tuple[str, ...]:
    """Class names and percentiles may hold dots of their own."""
    first, _, rest = key.partition(".")
    if first != "classes" or not rest:
        return (key,)
    known = [name for name in names if rest.startswith((f"{name}.", f'"{name}".'))]
    if not known:
        return (first, *rest.split(".", 2))
    name = max(known, key=len)
    return (
        first,
        name,
        *rest[len(name) + (1 if rest.startswith(f"{name}.") else 3) :].split(".", 1),
    )


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def toml_value(value: object) -> str:
    """On one line, with nothing that a terminal would act on."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{toml_key(k)} = {toml_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if not isinstance(value, str | bool):
        return str(value)
    text = json.dumps(value, ensure_ascii=False)
    return "".join(f"\\U{ord(each):08x}" if is_hidden(each) else each for each in text)


def _written(value: object) -> str:
    text = toml_value(value)
    return text if len(text) <= 100 else text[:97] + "..."
