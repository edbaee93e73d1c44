"""The tables of a study file, and the keys that each takes."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from ...models import InputError
from ...models.errors import suggest
from ...models.policies.policy import MAX_SERVERS, RULES
from ...models.policies.pools import PICKS
from ...models.workloads.loops import MAX_CLIENTS
from ...optimize.knobs import JobQueue, Knob
from ...optimize.problem.confidence import checked_confidence
from ...optimize.problem.layouts import MOST_POOLS
from ...optimize.problem.objectives import OBJECTIVES
from ...optimize.tuning import MAX_MARGIN, MAX_RATIO
from .quantities import parse_cores, unit_in_seconds
from .values import (
    KeyedError,
    UnknownKeyError,
    checked_number,
    parse_arrival_rate,
    parse_conditions,
    parse_cost,
    parse_duration_or_zero,
    parse_encoding,
    parse_filter,
    parse_guessed,
    parse_host,
    parse_knob,
    parse_millicores,
    parse_queues,
    parse_reasons,
    parse_size,
    parse_sla,
    parse_texts,
    parse_time_columns,
    parse_work_per_unit,
    require_known,
)

MAX_CLASSES = 5000
SWEPT = (
    "policy",
    "servers",
    "max_pools",
    "speed",
    "max_ratio",
    "objective",
    "margin",
    "confidence",
    "knob",
    "classes",
)
"""The keys that a sweep may vary."""
TIME_KEYS, LENGTH_KEYS = ("time", "started", "finished"), ("wait", "size", "response")
"""The keys of a log that give a job's moments, and the lengths of time between them."""


def _number(least: float, most: float, whole: bool = False, above: str = "") -> Any:
    return BeforeValidator(lambda value: checked_number(least, most, whole, above, value))


def _choice(what: str, choices: Iterable[str]) -> Any:
    def check(value: object) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"There is no such {what}. {suggest(value, choices)}")
        return value

    return BeforeValidator(check)


def _noting_misplaced_keys(parse: Callable[[Any], Any], value: object) -> Any:
    try:
        return parse(value)
    except UnknownKeyError as error:
        if error.key not in StudyTable.model_fields:
            raise
        fix = "Move it to the top of the file, above every [table]."
        raise KeyedError(error.key, f"Unknown key. {fix}") from None


def _table_value(parse: Callable[[Any], Any]) -> Any:
    """For a value that may be a table with keys of its own."""
    return PlainValidator(lambda value: _noting_misplaced_keys(parse, value))


_Positive = Annotated[float, _number(1e-30, 1e30, above="above 0 (from 1e-30 to 1e30)")]
_NotNegative = Annotated[float, _number(0, 1e30, above="of 0 or more")]
_Servers = Annotated[int, _number(1, MAX_SERVERS, whole=True)]
_Text = Annotated[str, Field(min_length=1)]
_Setting = Annotated[
    int,
    _number(-math.inf, math.inf, True, "that the knob takes"),
    BeforeValidator(parse_millicores),
]
_Limit = Annotated[int, _number(1, 10**15, whole=True, above="of 1 or more")]
_Cores = Annotated[float, BeforeValidator(parse_cores)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, table: Any) -> Any:
        if isinstance(table, dict):
            keys = [field.alias or key for key, field in cls.model_fields.items()]
            _noting_misplaced_keys(partial(require_known, keys=keys), table)
        return table


class ClassTable(_Table):
    rate: Annotated[Any, _table_value(parse_arrival_rate)] = None
    size: Annotated[Any, _table_value(parse_size)] = None
    sla: Annotated[dict[str, float], BeforeValidator(parse_sla)] = {}
    cost: Annotated[Any, _table_value(parse_cost)] = None
    value: _Positive | None = None
    weight: _Positive | None = None
    setting: _Setting | None = None
    limit: _Limit | None = None
    match: Annotated[list[str], BeforeValidator(parse_texts)] | None = None
    clients: Annotated[int, _number(1, MAX_CLIENTS, whole=True)] | None = None
    think: Annotated[float, BeforeValidator(parse_duration_or_zero)] | None = None
    group: _Text | None = None
    cpu_limit: _Cores | None = None


class GroupTable(_Table):
    weight: _Positive | None = None
    setting: Annotated[int, _number(1, math.inf, True, "that the knob takes")] | None = None
    group: _Text | None = None
    cpu_limit: _Cores | None = None


Work = Annotated[dict[str, float], BeforeValidator(parse_work_per_unit)]
Filter = Annotated[dict[str, list[str]], BeforeValidator(parse_filter)]
_Conditions = Annotated[list[dict[str, list[str]]], BeforeValidator(parse_conditions)]
_TimeColumns = Annotated[list[str], BeforeValidator(parse_time_columns)]


class Layout(_Table):
    """The keys of a log that say how its file is cut into rows and columns."""

    encoding: Annotated[str, BeforeValidator(parse_encoding)] | None = None
    sheet: _Text | None = None
    unwrap: bool = False
    pattern: _Text | None = None
    pattern_column: _Text | None = None
    expect: _Text | None = None
    columns: Annotated[list[str], BeforeValidator(parse_texts)] | None = None
    records: _Text | None = None
    lookup: dict[str, str] = {}
    fill: dict[str, str] = {}


class Marks(_Table):
    """The keys of a log that mark the rows which are not plainly served jobs."""

    lost: _Conditions | None = None
    left_out: Annotated[dict[str, list[dict[str, list[str]]]], BeforeValidator(parse_reasons)] = {}
    retried: _Conditions | None = None
    interrupted: _Conditions | None = None


class LogTable(Marks, Layout):
    path: _Text
    format: _Text | None = None
    log_format: _Text | None = None
    time: _TimeColumns | None = None
    started: _TimeColumns | None = None
    finished: _TimeColumns | None = None
    time_unit: Annotated[float, BeforeValidator(unit_in_seconds)] | None = None
    time_marks: Annotated[str, _choice("kind of time", ["start", "end"])] = "start"
    time_zone: _Text | None = None
    date_order: Annotated[str, _choice("order", ["dmy", "mdy"])] | None = None
    class_column: _Text | None = Field(None, alias="class")
    name: _Text | None = None
    other: _Text | None = None
    host: Annotated[str | bool, BeforeValidator(parse_host)] | None = None
    delay: Work | None = None
    wait: Work | None = None
    size: Work | None = None
    response: Work | None = None
    where: Filter = {}
    unless: Filter = {}
    decimal: Annotated[str, _choice("decimal mark", [".", ","])] | None = None
    max_skipped: Annotated[float, _number(0, 1)] = 0.1


class PoolTable(_Table):
    servers: _Servers | None = None
    processes: _Servers = 1
    queues: Annotated[list[str], BeforeValidator(parse_queues)] | None = None
    pick: Annotated[str, _choice("pick", PICKS)] | None = None
    poll: Annotated[float, BeforeValidator(parse_duration_or_zero)] | None = None
    wakes: bool | None = None


class TierTable(_Table):
    weight: _NotNegative
    price: _NotNegative = 0.0
    sla: Annotated[dict[str, float], BeforeValidator(parse_sla)] = {}
    limit: _Limit | None = None


class StudyTable(_Table):
    policy: Annotated[str, _choice("policy", RULES)] | None = None
    servers: _Servers | None = None
    max_pools: Annotated[int, _number(1, MOST_POOLS, whole=True)] | None = None
    speed: _Positive = 1.0
    max_ratio: Annotated[float, _number(1, MAX_RATIO)] = 1000.0
    objective: Annotated[str, _choice("objective", OBJECTIVES)] | None = None
    margin: Annotated[float, _number(0, MAX_MARGIN)] = 0.05
    confidence: Annotated[float, BeforeValidator(checked_confidence)] | None = None
    knob: Annotated[Knob, PlainValidator(parse_knob)] | None = None
    guessed: Annotated[list[str], BeforeValidator(parse_guessed)] = []
    backtest: bool = True
    fitted: bool = False
    classes: dict[str, ClassTable] = {}
    logs: list[LogTable] = []
    pools: dict[str, PoolTable] = {}
    groups: dict[str, GroupTable] = {}
    tiers: dict[str, TierTable] = {}
    scenarios: dict[str, dict[str, Any]] = {}
    sweep: dict[str, Any] = {}

    @property
    def job_queue(self) -> JobQueue | None:
        """The rules of the knob's workers, if it has any."""
        return self.knob.job_queue if self.knob else None
