"""The errors that queuetune raises on purpose, and the checks that raise them."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix.

    It is a `ValueError`, and the base of every error that queuetune raises on purpose.
    """


class NotCoveredError(InputError):
    """A model or formula was asked about a system outside its assumptions.

    The message names the assumption. `model="simulation"` covers almost any system.
    """


class ToleranceError(NotCoveredError):
    """A numerical method could not show that its answer is as accurate as it promises.

    With `model="auto"`, `evaluate` and `tune` simulate instead, and say so in their warnings.
    """


class OverloadError(InputError):
    """Work arrives at least as fast as it can be served, so the backlog grows without end.

    Such a system has no steady latencies. `backlog_growth` says how fast each backlog grows, and
    `tune` says what speed or how many servers would be enough.
    """


def _is_finite(value: object) -> bool:
    if not isinstance(value, Real) or isinstance(value, bool):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def _shown(value: object) -> str:
    return str(value) if isinstance(value, Real) else repr(value)


def require_positive(what: str, value: float) -> float:
    if not _is_finite(value) or value <= 0:
        raise InputError(f"{what} is {_shown(value)}; use a finite number above 0.")
    return float(value)


def require_between(what: str, value: float, least: float, most: float) -> float:
    if not _is_finite(value) or not least <= value <= most:
        raise InputError(f"{what} is {_shown(value)}; use a number from {least:g} to {most:g}.")
    return float(value)


def require_integer(what: str, value: int, least: int = 1, most: int | None = None) -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        allowed = f"of {least:,} or more" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{what} is {_shown(value)}; use a whole number {allowed}.")
    return int(value)


def require_one_of(what: str, word: str, choices: Collection[str]) -> None:
    """`what` is the kind of thing that `word` should name, such as a tier."""
    if word not in choices:
        raise InputError(f"There is no {what} {word!r}. {suggest(word, choices)}")


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, and the others if they are few."""
    names = list(choices)
    by_lower_case = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    listing = ", ".join(map(repr, names[:16])) + (", ..." if len(names) > 16 else "")
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}? The choices are {listing}."
    return f"The choices are {listing}."
