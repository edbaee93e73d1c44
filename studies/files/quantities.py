"""Durations and rates with units: reading them, and writing them for people."""

import math
import re

from ...models import InputError
from ...models.errors import suggest
from ...models.evaluation.measures import SECONDS, unit_of
from ...models.policies.cpus import LEAST_LIMIT, MOST_LIMIT

_SPELLINGS = {
    1e-9: "ns nanosecond nanoseconds",
    1e-6: "us \N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s microsecond microseconds",
    1e-3: "ms msec millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hour hours",
    86400.0: "d day days",
}
UNITS = {unit: seconds for seconds, units in _SPELLINGS.items() for unit in units.split()}
_SHORT_UNITS = [units.split()[0] for units in _SPELLINGS.values()]
_NUMBER = r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
_DURATION = re.compile(_NUMBER + r"\s*([^\W\d]+)")
_RATE = re.compile(_NUMBER + r"\s*(?:/|per\s)\s*([^\W\d]+)")
# Far beyond any real system, and far inside what squares and products of floats can hold.
_SMALLEST, _LARGEST = 1e-30, 1e30


def unit_in_seconds(unit: object) -> float:
    if not isinstance(unit, str) or unit.lower() not in UNITS:
        raise InputError(f"{unit!r} is not a unit of time. {suggest(unit, _SHORT_UNITS)}")
    return UNITS[unit.lower()]


def parse_duration(value: object, allow_zero: bool = False) -> float:
    """Seconds, from text such as "25 ms" or a bare number of seconds."""
    number, seconds = _split(value, _DURATION, 'a duration such as "25 ms", or a number of seconds')
    return 0.0 if allow_zero and number == 0 else _in_range(number * seconds, "duration")


def parse_rate(value: object, allow_zero: bool = False) -> float:
    """Events per second, from text such as "1200/min" or a bare number."""
    number, seconds = _split(value, _RATE, 'a rate such as "30/s", or a number per second')
    return 0.0 if allow_zero and number == 0 else _in_range(number / seconds, "rate")


def parse_cores(value: object) -> float:
    """Cores, from a number or from text such as "500m" or "1.5"."""
    found = re.fullmatch(_NUMBER + r"\s*(m?)", str(value).strip())
    if found is None or not isinstance(value, int | float | str):
        raise InputError('Write a number of cores such as 0.5, or millicores such as "500m".')
    cores = float(found[1]) / (1000 if found[2] else 1)
    if not LEAST_LIMIT <= cores <= MOST_LIMIT:
        raise InputError(f'Use from "1m" to {MOST_LIMIT:,} cores, or remove it for no limit.')
    return cores


def _split(value: object, pattern: re.Pattern[str], expected: str) -> tuple[float, float]:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 1e300 else math.nan, 1.0
    if isinstance(value, str) and (match := pattern.fullmatch(value.strip())):
        return float(match[1]), unit_in_seconds(match[2])
    raise InputError(f"Write {expected}.")


def _in_range(number: float, kind: str) -> float:
    if not 0 < number < math.inf:
        raise InputError(f"Use a finite {kind} above 0.")
    if not _SMALLEST <= number <= _LARGEST:
        raise InputError(f"Use a {kind} from {_SMALLEST:g} to {_LARGEST:g} in units of seconds.")
    return number


def format_duration(seconds: float) -> str:
    """Three or four digits, in the unit that suits."""
    if math.isinf(seconds):
        return "unbounded"
    if seconds == 0:
        return "0 s"
    units = ((36_000, "h"), (1000, "min"), (0.99995, "s"), (0.99995e-3, "ms"), (0.99995e-6, "us"))
    unit = next((unit for least, unit in units if seconds >= least), "ns")
    return f"{seconds / UNITS[unit]:.4g} {unit}"


def format_roughly(seconds: float, digits: int = 3) -> str:
    """A duration that is known to only so many digits."""
    return format_duration(float(f"{seconds:.{digits}g}"))


def format_figure(metric: str, value: float) -> str:
    """A measure's value, in its unit: a time or a rate."""
    if unit_of(metric) == SECONDS:
        return format_duration(value)
    if math.isinf(value):
        return "unbounded"
    return f"{value:.4g}/s" if value >= 0.01 or value == 0 else f"{3600 * value:.4g}/h"


def format_weight(weight: float) -> str:
    """Four digits, and no exponent."""
    return f"{weight:.0f}" if weight >= 1000 else f"{weight:.4g}"


def format_share(share: float) -> str:
    """A percentage with three digits below 10%, so that a close call does not read as 0."""
    percent = 100 * share
    if math.isinf(percent):
        return "unbounded"
    if abs(percent) < 1e-6:
        return "0%"
    return f"{percent:,.0f}%" if abs(percent) >= 99.95 else f"{percent:.3g}%"


def rounded_up(number: float, digits: int) -> float:
    """To so many significant digits, for a number above 0."""
    unit = 10 ** (math.floor(math.log10(number)) + 1 - digits)
    return math.ceil(number / unit - 1e-6) * unit
