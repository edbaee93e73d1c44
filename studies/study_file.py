"""From a TOML file to a `Study`, or to one message that says what to mend."""

import json
import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..models import InputError, JobClass, Policy, Trace, Workload
from ..models.errors import suggest
from ..models.policy import RULES
from ..models.workload import weight_vector
from ..optimize import get_knob
from .schema import KeyedError, StudyTable
from .study import Study
from .text import read_utf8

Keys = Sequence[str | int]

_EXPECTED = {
    "string_type": "Write some text in quotes.",
    "string_too_short": "Write some text.",
    "list_type": "Start each log with [[logs]], in double brackets.",
    "dict_type": "Write a table for each class, such as [classes.checkout].",
    "model_type": "Write a table of keys.",
    "missing": "Add it.",
}
_SIDEKIQ_THREADS = 5


class _Document:
    """The parsed file, for pointing at a key."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_utf8(path).decode()
        try:
            self.content = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            where = re.search(r"at line (\d+)", str(error))
            line = (text.split("\n")[int(where[1]) - 1] if where else "").strip()
            shown = f": {line[:80]}" if line else ""
            raise InputError(
                f"{path}: this is not valid TOML. {error}{shown}. Put text and quantities in "
                'straight quotes ("25 ms"), close every bracket, and give each key once.'
            ) from None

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
            return InputError(f"{self.path}: [{name[1:]}]: {fix}")
        return InputError(f"{self.path}: {name[1:]} {state}. {fix}")


def _written(value: object) -> str:
    """A value much as the file has it, cut short if it is long."""
    if isinstance(value, dict):
        text = "{ " + ", ".join(f"{key} = {_written(each)}" for key, each in value.items()) + " }"
    else:
        plain = isinstance(value, float) or not isinstance(value, str | int | list)
        text = str(value) if plain else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 100 else text[:97] + "..."


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file and its logs. Bad input raises `queuetune.models.InputError`."""
    document = _Document(Path(path))
    try:
        table = StudyTable.model_validate(document.content)
    except ValidationError as errors:
        first = errors.errors()[0]
        cause = first.get("ctx", {}).get("error")
        keys = [*first["loc"], *([cause.key] if isinstance(cause, KeyedError) else [])]
        fix = str(cause) if cause else _EXPECTED.get(first["type"], first["msg"])
        raise document.error(keys, fix) from None
    policy = _policy(document, table)
    workload, warnings = _trace(document, table) if table.logs else (_workload(document, table), [])
    weights, settings = _today(document, table, workload.names)
    return Study(
        workload=workload,
        slas={name: each.sla for name, each in table.classes.items() if each.sla},
        policy=policy,
        speed=table.speed,
        max_ratio=table.max_ratio,
        margin=table.margin,
        knob=table.knob,
        weights=weights,
        settings=settings,
        warnings=(*warnings, *_warnings(table, policy)),
    )


def _policy(document: _Document, table: StudyTable) -> Policy:
    knob = get_knob(table.knob) if table.knob else None
    limits = {name: each.limit for name, each in table.classes.items() if each.limit}
    name = table.policy or (knob.policies[0] if knob else "dps")
    policy = Policy(name, table.servers or 1, limits)
    if knob:
        try:
            knob.require_policy(policy)
        except InputError as error:
            raise document.error(["policy"], str(error)) from None
    return policy


def _workload(document: _Document, table: StudyTable) -> Workload:
    if not table.classes:
        raise InputError(
            f"{document.path}: there are no classes. Add a table such as [classes.checkout] with a "
            "rate and a size, or a log under [[logs]]."
        )
    classes = []
    for name, each in table.classes.items():
        if not name:
            raise document.error(["classes", name], "Give the class a name.")
        if each.rate is None:
            raise document.error(["classes", name, "rate"], 'Add one, such as rate = "30/s".')
        if each.size is None:
            raise document.error(["classes", name, "size"], 'Add one, such as size = "10 ms".')
        classes.append(JobClass(name, each.rate, each.size))
    try:
        return Workload(classes)
    except InputError as error:
        raise InputError(f"{document.path}: {error}") from None


def _trace(document: _Document, table: StudyTable) -> tuple[Trace, list[str]]:
    from .logs import read_logs

    for index, each in enumerate(table.logs):
        if (each.class_column is None) == (each.name is None):
            raise document.error(
                ["logs", index],
                'Give either class = "COLUMN", or name = "CLASS" for a file of one class.',
            )
    for name, each in table.classes.items():
        for key in sorted({"rate", "size"} & each.model_fields_set):
            raise document.error(
                ["classes", name, key], f"The logs give the arrivals and sizes; remove {key}."
            )
    trace, warnings = read_logs(table.logs, document.path.parent)
    for name in table.classes:
        if name not in trace.names:
            fix = f"The logs have no job of class {name!r}. {suggest(name, trace.names)}"
            raise document.error(["classes", name], fix)
    return trace, warnings


def _today(
    document: _Document, table: StudyTable, names: Sequence[str]
) -> tuple[dict[str, float] | None, dict[str, int] | None]:
    """The weights in force, or the knob's settings in force."""
    classes = table.classes.items()
    weights = {name: each.weight for name, each in classes if each.weight is not None}
    settings = {name: each.setting for name, each in classes if each.setting is not None}
    if not settings:
        complete = {name: weights.get(name, 1.0) for name in names}
        try:
            weight_vector(names, complete)
        except InputError as error:
            heaviest = max(weights, key=lambda name: weights[name])
            raise document.error(["classes", heaviest, "weight"], str(error)) from None
        return complete, None
    if table.knob is None or weights:
        fix = "Give either weights or settings, not both." if weights else "Add its knob."
        raise document.error(["classes", next(iter(settings)), "setting"], fix)
    knob = get_knob(table.knob)
    for name, setting in settings.items():
        if setting not in knob.legal:
            fix = f"{knob.name} takes a whole number from {knob.legal[0]} to {knob.legal[-1]:,}."
            raise document.error(["classes", name, "setting"], fix)
    return None, {name: settings.get(name, knob.default) for name in names}


def _warnings(table: StudyTable, policy: Policy) -> list[str]:
    classes, warnings = table.classes.values(), []
    if policy.limits and policy.rule.window is not None:
        users = " and ".join(name for name, rule in RULES.items() if rule.window is None)
        warnings.append(f"limit has no effect under {policy.name}; only {users} use it.")
    if table.objective is None and any(each.cost is not None for each in classes):
        warnings.append("cost has no effect: weights are chosen for headroom under the SLAs.")
    if table.knob == "sidekiq" and table.servers is None:
        warnings.append(
            f"This study has one server, but Sidekiq runs {_SIDEKIQ_THREADS} threads by default. "
            "Set servers to your number of threads."
        )
    converted = table.knob == "nice" or (table.knob or "").startswith("docker")
    if converted and len({each.weight or 1 for each in classes}) > 1:
        warnings.append(
            f"weight is read as a true ratio. If these are your {table.knob} values, write them as "
            "setting instead, since they do not turn into weights in proportion."
        )
    return warnings
