"""The keys of a study file. Each check says how to mend a value; the loader adds where it is."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from ...games.customers import LARGEST, Cost, Uniform
from ...models import (
    Deterministic,
    Empirical,
    Erlang,
    ErlangMixture,
    Exponential,
    Gamma,
    Hyperexponential,
    InputError,
    Lognormal,
    Pareto,
    PhaseType,
    Sinusoid,
    Size,
    Steps,
)
from ...models.errors import suggest
from ...models.measures import THROUGHPUT, parse_measure
from ...models.policy import MAX_SERVERS, RULES
from ...models.pools import PICKS
from ...models.workloads.loops import MAX_CLIENTS
from ...models.workloads.rates import VaryingRate
from ...optimize.knobs import get_knob
from ...optimize.problem.confidence import checked_confidence
from ...optimize.problem.layouts import MOST_POOLS
from ...optimize.problem.objectives import OBJECTIVES
from ...optimize.tuning import MAX_MARGIN, MAX_RATIO
from .quantities import parse_cores, parse_duration, parse_rate, unit_in_seconds

MAX_CLASSES = 5000


class KeyedError(InputError):
    """A fault under `key` of the table that is being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def _number(least: float, most: float, whole: bool = False, above: str = "") -> Any:
    kind, types = ("whole number", int) if whole else ("number", int | float)
    allowed = above or f"from {least:,g} to {most:,g}".replace("e+0", "e")

    def check(value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, types) or not least <= value <= most:
            quotes = ", without quotes" if isinstance(value, str) else ""
            raise InputError(f"Use a {kind} {allowed}{quotes}.")
        return value

    return BeforeValidator(check)


def _choice(what: str, choices: Iterable[str]) -> Any:
    def check(value: object) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"There is no such {what}. {suggest(value, choices)}")
        return value

    return BeforeValidator(check)


def _require_known(table: Mapping[str, Any], keys: Iterable[str]) -> None:
    for key in table:
        if key not in keys:
            misplaced = key in StudyTable.model_fields
            fix = "Move it to the top of the file, above every [table]."
            raise KeyedError(key, f"Unknown key. {fix if misplaced else suggest(key, keys)}")


def _under(key: str, parse: Callable[[Any], Any], value: object) -> Any:
    try:
        return parse(value)
    except InputError as error:
        raise KeyedError(key, str(error)) from None


def _each(parse: Callable[[object], float], example: str, values: object) -> list[float]:
    if not isinstance(values, list):
        raise InputError(f"Write a list, such as {example}.")
    numbers = []
    for position, value in enumerate(values, start=1):
        try:
            numbers.append(parse(value))
        except InputError as error:
            raise InputError(f"Entry {position} is {value!r}. {error}") from None
    return numbers


_duration_or_zero = partial(parse_duration, allow_zero=True)
_rate_or_zero = partial(parse_rate, allow_zero=True)
_durations = partial(_each, _duration_or_zero, '["5 ms", "20 ms"]')
_RATE_KEYS = {
    "durations": partial(_each, parse_duration, '["9 min", "1 min"]'),
    "rates": partial(_each, _rate_or_zero, '["30/s", "90/s"]'),
    "mean": parse_rate,
    "amplitude": _rate_or_zero,
    "period": parse_duration,
    "peak": _duration_or_zero,
}


def _rate(value: object) -> float | VaryingRate:
    if not isinstance(value, dict):
        return parse_rate(value)
    _require_known(value, _RATE_KEYS)
    given = {key: _under(key, _RATE_KEYS[key], each) for key, each in value.items()}
    if set(given) == {"durations", "rates"}:
        return Steps(**given)
    if set(given) - {"peak"} == {"mean", "amplitude", "period"}:
        return Sinusoid(**given)
    raise InputError(
        "For steps, give durations and rates; for a sinusoid, mean, amplitude and period."
    )


_Form = tuple[tuple[str, ...], Callable[..., Any]]
_DISTRIBUTIONS: dict[str, list[_Form]] = {
    "exponential": [(("mean",), Exponential)],
    "deterministic": [(("mean",), Deterministic)],
    "gamma": [(("mean", "scv"), Gamma)],
    "lognormal": [(("mean", "scv"), Lognormal)],
    "erlang": [(("mean", "phases"), Erlang)],
    "hyperexponential": [
        (("probabilities", "means"), Hyperexponential),
        (("mean", "scv"), Hyperexponential.from_moments),
    ],
    "erlang_mixture": [(("probabilities", "means", "phases"), ErlangMixture)],
    "pareto": [(("mean", "shape"), Pareto)],
    "phase_type": [(("initial", "generator"), PhaseType)],
    "empirical": [(("samples",), Empirical)],
}
_WITH_UNITS = {"mean": parse_duration, "means": _durations, "samples": _durations}
_COST_DISTRIBUTIONS = {"uniform": [(("low", "high"), Uniform)], **_DISTRIBUTIONS}


def _distribution(
    given: dict[str, Any],
    usual: str,
    known: Mapping[str, list[_Form]],
    parsers: Mapping[str, Callable[[Any], Any]],
) -> Any:
    """The `known` one that the key `dist` names, or else the `usual` one."""
    table = dict(given)
    name = table.pop("dist", usual)
    if not isinstance(name, str) or name not in known:
        raise KeyedError("dist", f"There is no such distribution. {suggest(name, known)}")
    forms = known[name]
    _require_known(table, ["dist", *(key for keys, _ in forms for key in keys)])
    for keys, make in forms:
        if set(keys) == set(table):
            return make(*(_under(key, parsers.get(key, _same), table[key]) for key in keys))
    wanted = "; or ".join(" and ".join(keys) for keys, _ in forms)
    raise InputError(f"For the {name} distribution, give {wanted}.")


def _size(value: object) -> Size:
    if not isinstance(value, dict):
        return Exponential(parse_duration(value))
    return _distribution(value, "exponential", _DISTRIBUTIONS, _WITH_UNITS)


def _amount(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= LARGEST:
        quotes = ", without quotes" if isinstance(value, str) else ""
        raise InputError(f"Use a number of 0 or more{quotes}: what a second of delay costs.")
    return float(value)


def _mean_amount(value: object) -> float:
    if not _amount(value):
        raise InputError("Use a number above 0. If delay costs nothing, write cost = 0.")
    return _amount(value)


_AMOUNTS = {
    "low": _amount,
    "high": _amount,
    "mean": _mean_amount,
    "means": partial(_each, _mean_amount, "[0.5, 2]"),
    "samples": partial(_each, _amount, "[0.5, 2]"),
}


def _cost(value: object) -> Cost:
    if not isinstance(value, dict):
        return _amount(value)
    usual = "exponential" if "mean" in value else "uniform"
    return _distribution(value, usual, _COST_DISTRIBUTIONS, _AMOUNTS)


def _same(value: object) -> object:
    return value


def _sla(value: object) -> dict[str, float]:
    if not isinstance(value, dict):
        raise InputError('Name the measure, as in { mean = "25 ms" } or { p99 = "200 ms" }.')
    for metric, target in value.items():
        if isinstance(target, dict):
            whole = f"{metric}.{next(iter(target), 9)}"
            raise KeyedError(metric, f'Put a percentile with a decimal point in quotes: "{whole}".')
        if metric != THROUGHPUT:
            _under(metric, parse_measure, metric)
    times = [metric for metric in value if metric != THROUGHPUT]
    if len(set(map(parse_measure, times))) < len(times):
        raise InputError("Two keys name the same percentile; keep one.")
    return {
        metric: _under(metric, parse_rate if metric == THROUGHPUT else parse_duration, target)
        for metric, target in value.items()
    }


def _by_column(
    table: dict[str, Any], parse: Callable[[Any], Any], parse_table: Callable[[Any], dict[str, Any]]
) -> dict[str, Any]:
    """Each column's value, parsed. A table within is a dotted name that was not quoted."""
    values = {}
    for column, given in table.items():
        if isinstance(given, dict):
            values |= {f"{column}.{k}": v for k, v in _under(column, parse_table, given).items()}
        else:
            values[column] = _under(column, parse, given)
    return values


def _work_per_unit(value: object) -> dict[str, float]:
    if not isinstance(value, dict) or not value:
        raise InputError('Name a column and the work in one unit of it: { cpu_ms = "1 ms" }.')
    return _by_column(value, parse_duration, _work_per_unit)


def _texts(value: object) -> list[str]:
    """One value or a list. A number, true or false stands for the way that a log spells it."""
    values = value if isinstance(value, list) else [value]
    if not values or not all(isinstance(each, str | int | float) for each in values):
        raise InputError('Write some text, or a list such as ["/users/*", "/me"].')
    return [str(each).lower() if isinstance(each, bool) else str(each) for each in values]


def _filter(value: object) -> dict[str, list[str]]:
    if not isinstance(value, dict):
        raise InputError('Name a column and its values: { method = ["GET", "POST"] }.')
    return _by_column(value, _texts, _filter)


def _time_columns(value: object) -> list[str]:
    titles: list[Any] = value if isinstance(value, list) else [value]
    if len(titles) not in (1, 2) or not all(isinstance(each, str) and each for each in titles):
        raise InputError('Write some text: a column, or a date and a time as ["date", "time"].')
    return titles


def _knob(name: object) -> str:
    try:
        return get_knob(str(name)).name
    except InputError as error:
        raise InputError(str(error).replace(f"no knob {name!r}", "no such knob")) from None


def _millicores(value: object) -> object:
    """A CPU request may be written as Kubernetes writes it."""
    is_request = isinstance(value, str) and re.fullmatch(r"[0-9]{1,9}m", value)
    return int(str(value)[:-1]) if is_request else value


def _guessed(value: object) -> object:
    if not isinstance(value, list) or not all(isinstance(each, str) for each in value):
        raise InputError('Write a list of keys, such as ["servers"], or remove the line.')
    return value


def _queues(value: object) -> object:
    if not (isinstance(value, list) and value and all(isinstance(each, str) for each in value)):
        raise InputError('Write a list of names, such as ["critical", "default"].')
    return value


def _host(value: object) -> object:
    if value is not False and not (isinstance(value, str) and value):
        raise InputError("Name the column of hosts, or write false if all jobs share one queue.")
    return value


def _encoding(name: Any) -> str:
    try:
        b"text".decode(name, "ignore")
    except (LookupError, TypeError, ValueError):
        raise InputError('Name a text encoding, such as "cp1252" or "shift_jis".') from None
    return name


_Positive = Annotated[float, _number(1e-30, 1e30, above="above 0 (from 1e-30 to 1e30)")]
_NotNegative = Annotated[float, _number(0, 1e30, above="of 0 or more")]
_Servers = Annotated[int, _number(1, MAX_SERVERS, whole=True)]
_Text = Annotated[str, Field(min_length=1)]
_Setting = Annotated[
    int, _number(-math.inf, math.inf, True, "that the knob takes"), BeforeValidator(_millicores)
]
_Limit = Annotated[int, _number(1, 10**15, whole=True, above="of 1 or more")]
_Cores = Annotated[float, BeforeValidator(parse_cores)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, table: Any) -> Any:
        if isinstance(table, dict):
            _require_known(table, [field.alias or key for key, field in cls.model_fields.items()])
        return table


class ClassTable(_Table):
    rate: Annotated[Any, PlainValidator(_rate)] = None
    size: Annotated[Any, PlainValidator(_size)] = None
    sla: Annotated[dict[str, float], BeforeValidator(_sla)] = {}
    cost: Annotated[Any, PlainValidator(_cost)] = None
    value: _Positive | None = None
    weight: _Positive | None = None
    setting: _Setting | None = None
    limit: _Limit | None = None
    match: Annotated[list[str], BeforeValidator(_texts)] | None = None
    clients: Annotated[int, _number(1, MAX_CLIENTS, whole=True)] | None = None
    think: Annotated[float, BeforeValidator(_duration_or_zero)] | None = None
    group: _Text | None = None
    cpu_limit: _Cores | None = None


class GroupTable(_Table):
    weight: _Positive | None = None
    setting: Annotated[int, _number(1, math.inf, True, "that the knob takes")] | None = None
    group: _Text | None = None
    cpu_limit: _Cores | None = None


Work = Annotated[dict[str, float], BeforeValidator(_work_per_unit)]
Filter = Annotated[dict[str, list[str]], BeforeValidator(_filter)]
_TimeColumns = Annotated[list[str], BeforeValidator(_time_columns)]


class Layout(_Table):
    """The keys of a log that say how its file is cut into rows and columns."""

    encoding: Annotated[str, BeforeValidator(_encoding)] | None = None
    sheet: _Text | None = None
    pattern: _Text | None = None
    pattern_column: _Text | None = None
    expect: _Text | None = None
    columns: Annotated[list[str], BeforeValidator(_texts)] | None = None
    records: _Text | None = None
    lookup: dict[str, str] = {}
    fill: dict[str, str] = {}


class LogTable(Layout):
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
    host: Annotated[str | bool, BeforeValidator(_host)] | None = None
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
    queues: Annotated[list[str], BeforeValidator(_queues)] | None = None
    pick: Annotated[str, _choice("pick", PICKS)] | None = None
    poll: Annotated[float, BeforeValidator(_duration_or_zero)] | None = None
    wakes: bool | None = None


class TierTable(_Table):
    weight: _NotNegative
    price: _NotNegative = 0.0
    sla: Annotated[dict[str, float], BeforeValidator(_sla)] = {}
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
    knob: Annotated[str, BeforeValidator(_knob)] | None = None
    guessed: Annotated[list[str], BeforeValidator(_guessed)] = []
    backtest: bool = True
    classes: dict[str, ClassTable] = {}
    logs: list[LogTable] = []
    pools: dict[str, PoolTable] = {}
    groups: dict[str, GroupTable] = {}
    tiers: dict[str, TierTable] = {}
    scenarios: dict[str, dict[str, Any]] = {}
    sweep: dict[str, Any] = {}
