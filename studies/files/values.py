"""One value of a study file, parsed. An error says how to mend it; the loader adds where it is."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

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
from ...models.evaluation.measures import PER_SECOND, SECONDS, parse_measure, unit_of
from ...models.workloads.rates import VaryingRate
from ...optimize.knobs import Knob, get_knob
from .quantities import parse_duration, parse_rate


class KeyedError(InputError):
    """A fault under `key` of the table that is being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class UnknownKeyError(KeyedError):
    """The table has no such key."""


def checked_number(
    least: float, most: float, whole: bool, above: str, value: Any, meaning: str = ""
) -> Any:
    """`value`, if it is in the range. `above` words that range, and `meaning` ends the message."""
    kind, types = ("whole number", int) if whole else ("number", int | float)
    if isinstance(value, bool) or not isinstance(value, types) or not least <= value <= most:
        allowed = above or f"from {least:,g} to {most:,g}".replace("e+0", "e")
        quotes = ", without quotes" if isinstance(value, str) else ""
        raise InputError(f"Use a {kind} {allowed}{quotes}{meaning}.")
    return value


def require_known(table: Mapping[str, Any], keys: Iterable[str]) -> None:
    for key in table:
        if key not in keys:
            raise UnknownKeyError(key, f"Unknown key. {suggest(key, keys)}")


def under(key: str, parse: Callable[[Any], Any], value: object) -> Any:
    """`parse(value)`, with any fault put down to the `key`."""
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


parse_duration_or_zero = partial(parse_duration, allow_zero=True)
_rate_or_zero = partial(parse_rate, allow_zero=True)
_durations = partial(_each, parse_duration_or_zero, '["5 ms", "20 ms"]')
_RATE_KEYS = {
    "durations": partial(_each, parse_duration, '["9 min", "1 min"]'),
    "rates": partial(_each, _rate_or_zero, '["30/s", "90/s"]'),
    "mean": parse_rate,
    "amplitude": _rate_or_zero,
    "period": parse_duration,
    "peak": parse_duration_or_zero,
}


def parse_arrival_rate(value: object) -> float | VaryingRate:
    if not isinstance(value, dict):
        return parse_rate(value)
    require_known(value, _RATE_KEYS)
    given = {key: under(key, _RATE_KEYS[key], each) for key, each in value.items()}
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
    require_known(table, ["dist", *(key for keys, _ in forms for key in keys)])
    for keys, make in forms:
        if set(keys) == set(table):
            return make(*(under(key, parsers.get(key, _same), table[key]) for key in keys))
    wanted = "; or ".join(" and ".join(keys) for keys, _ in forms)
    raise InputError(f"For the {name} distribution, give {wanted}.")


def parse_size(value: object) -> Size:
    if not isinstance(value, dict):
        return Exponential(parse_duration(value))
    return _distribution(value, "exponential", _DISTRIBUTIONS, _WITH_UNITS)


def _amount(value: object) -> float:
    meaning = ": what a second of delay costs"
    return float(checked_number(0, LARGEST, False, "of 0 or more", value, meaning))


def _mean_amount(value: object) -> float:
    if not (amount := _amount(value)):
        raise InputError("Use a number above 0. If delay costs nothing, write cost = 0.")
    return amount


_AMOUNTS = {
    "low": _amount,
    "high": _amount,
    "mean": _mean_amount,
    "means": partial(_each, _mean_amount, "[0.5, 2]"),
    "samples": partial(_each, _amount, "[0.5, 2]"),
}


def parse_cost(value: object) -> Cost:
    if not isinstance(value, dict):
        return _amount(value)
    usual = "exponential" if "mean" in value else "uniform"
    return _distribution(value, usual, _COST_DISTRIBUTIONS, _AMOUNTS)


def _same(value: object) -> object:
    return value


def parse_sla(value: object) -> dict[str, float]:
    if not isinstance(value, dict):
        raise InputError('Name the measure, as in { mean = "25 ms" } or { p99 = "200 ms" }.')
    for metric, target in value.items():
        if isinstance(target, dict):
            whole = f"{metric}.{next(iter(target), 9)}"
            raise KeyedError(metric, f'Put a percentile with a decimal point in quotes: "{whole}".')
        under(metric, parse_measure, metric)
    if len(set(map(parse_measure, value))) < len(value):
        raise InputError("Two keys name the same percentile; keep one.")
    parsers = {SECONDS: parse_duration, PER_SECOND: parse_rate}
    return {key: under(key, parsers[unit_of(key)], target) for key, target in value.items()}


def _by_column(
    table: dict[str, Any], parse: Callable[[Any], Any], parse_table: Callable[[Any], dict[str, Any]]
) -> dict[str, Any]:
    """Each column's value, parsed. A table within is a dotted name that was not quoted."""
    values = {}
    for column, given in table.items():
        if isinstance(given, dict):
            values |= {f"{column}.{k}": v for k, v in under(column, parse_table, given).items()}
        else:
            values[column] = under(column, parse, given)
    return values


def parse_work_per_unit(value: object) -> dict[str, float]:
    if not isinstance(value, dict) or not value:
        raise InputError(
            'Name a column, and the time that 1 in that column stands for: { cpu_ms = "1 ms" }.'
        )
    return _by_column(value, parse_duration, parse_work_per_unit)


def parse_texts(value: object) -> list[str]:
    """One value or a list. A number, true or false stands for the way that a log spells it."""
    values = value if isinstance(value, list) else [value]
    if not values or not all(isinstance(each, str | int | float) for each in values):
        raise InputError('Write some text, or a list such as ["/users/*", "/me"].')
    return [str(each).lower() if isinstance(each, bool) else str(each) for each in values]


def parse_filter(value: object) -> dict[str, list[str]]:
    if not isinstance(value, dict):
        raise InputError('Name a column and its values: { method = ["GET", "POST"] }.')
    return _by_column(value, parse_texts, parse_filter)


def parse_conditions(value: object) -> list[dict[str, list[str]]]:
    conditions = value if isinstance(value, list) else [value]
    if not all(isinstance(each, dict) and each for each in conditions):
        raise InputError(
            "Name a column and its values, as in { status = [503, 504] }; or write a list of such "
            "conditions, or [] for none."
        )
    return list(map(parse_filter, conditions))


def parse_reasons(value: object) -> dict[str, list[dict[str, list[str]]]]:
    if not isinstance(value, dict):
        raise InputError("Give each reason its condition: { websockets = { status = 101 } }.")
    return {reason: under(reason, parse_conditions, each) for reason, each in value.items()}


def parse_time_columns(value: object) -> list[str]:
    titles: list[Any] = value if isinstance(value, list) else [value]
    if len(titles) not in (1, 2) or not all(isinstance(each, str) and each for each in titles):
        raise InputError('Write some text: a column, or a date and a time as ["date", "time"].')
    return titles


def parse_knob(name: object) -> Knob:
    try:
        return get_knob(str(name))
    except InputError as error:
        raise InputError(str(error).replace(f"no knob {name!r}", "no such knob")) from None


def parse_millicores(value: object) -> object:
    """A CPU request may be written as Kubernetes writes it."""
    is_request = isinstance(value, str) and re.fullmatch(r"[0-9]{1,9}m", value)
    return int(str(value)[:-1]) if is_request else value


def parse_guessed(value: object) -> object:
    if not isinstance(value, list) or not all(isinstance(each, str) for each in value):
        raise InputError('Write a list of keys, such as ["servers"], or remove the line.')
    return value


def parse_queues(value: object) -> object:
    if not (isinstance(value, list) and value and all(isinstance(each, str) for each in value)):
        raise InputError('Write a list of names, such as ["critical", "default"].')
    return value


def parse_host(value: object) -> object:
    if value is not False and not (isinstance(value, str) and value):
        raise InputError("Name the column of hosts, or write false if all jobs share one queue.")
    return value


def parse_encoding(name: Any) -> str:
    try:
        b"text".decode(name, "ignore")
    except (LookupError, TypeError, ValueError):
        raise InputError('Name a text encoding, such as "cp1252" or "shift_jis".') from None
    return name
