"""What a target is about: a quantity of each job, and a statistic of it over a class's jobs.

A measure is written as "mean" or "p99" for response times, and otherwise with its quantity in
front, as in "wait_p95". A closed loop has further measures, such as "throughput".
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, require_positive, suggest
from ..support.arrays import Floats
from ..support.shipping import by_value
from ..workloads.loops import ClosedLoop

MEAN = "mean"
SECONDS, PER_SECOND = "s", "/s"


@dataclass(frozen=True, eq=False)
class Quantity:
    """A time that each job has, such as its wait, on which SLAs can be set.

    "response" and "wait" are built in. Pass one of your own to `register_quantity`.

    Parameters
    ----------
    name : str
        One word in lower-case letters. A quantity named "late" has the measures "late_mean",
        "late_p99" and so on.
    title : str
        What to call it on the axis of a figure.
    of_jobs : callable
        Takes the jobs' response times and their sizes, and returns the quantity. All three are
        arrays of shape (jobs,), in seconds. It must be 0 or more, and must not fall as a response
        time rises.
    sizes_less : float, optional
        Give c here if the quantity is the response time less c times the size; for the wait, c is
        1. Its mean then follows from the mean response time, so every model can give it.

    Examples
    --------
    >>> import numpy as np
    >>> from queuetune.models import Quantity
    >>> late = Quantity("late", "time past 2 s", lambda responses, _: np.maximum(responses - 2, 0))
    >>> late.of_jobs(np.array([1.0, 5.0]), np.array([1.0, 1.0]))
    array([0., 3.])
    """

    name: str
    title: str
    of_jobs: Callable[[Floats, Floats], Floats]
    sizes_less: float | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return (_built_in, (self.name,)) if self in (RESPONSE, WAIT) else by_value(self)


def _waits(responses: Floats, sizes: Floats) -> Floats:
    waits = responses - sizes
    waits[waits < 1e-9 * responses] = 0  # a job that never waited may differ by rounding
    return waits


RESPONSE = Quantity("response", "response time", lambda responses, _: responses, sizes_less=0)
WAIT = Quantity("wait", "wait", _waits, sizes_less=1)
QUANTITIES = {each.name: each for each in (RESPONSE, WAIT)}


def _built_in(name: str) -> Quantity:
    return QUANTITIES[name]


def register_quantity(quantity: Quantity) -> None:
    """Let SLAs and `evaluate` in this process name a quantity of your own.

    Its mean and percentiles become the measures `NAME_mean`, `NAME_p99` and so on. They are
    simulated, except for the mean of a quantity that has `sizes_less`.

    Parameters
    ----------
    quantity : Quantity
        It replaces any that you registered under the same name.

    Raises
    ------
    InputError
        If its name is "response" or "wait", or is not one word in lower case.

    Examples
    --------
    Three jobs end after 1, 2 and 3 s, so they are 0, 0 and 1 s late.

    >>> import numpy as np
    >>> from queuetune.models import Quantity, Trace, evaluate, register_quantity
    >>> def past_two_seconds(responses, sizes):
    ...     return np.maximum(responses - 2, 0)
    >>> register_quantity(Quantity("late", "time past 2 s", past_two_seconds))
    >>> jobs = Trace([0, 0, 0], ["A", "A", "A"], [1, 1, 1])
    >>> round(evaluate(jobs, "fcfs", measures=["late_mean"])["A"]["late_mean"], 3)
    0.333
    """
    if not re.fullmatch("[a-z]+", quantity.name) or quantity.name in (RESPONSE.name, WAIT.name):
        raise InputError(f"A quantity is named {quantity.name!r}; use a new word in lower case.")
    QUANTITIES[quantity.name] = quantity


class LoopFigure(NamedTuple):
    """A figure that follows from a closed loop's mean response time. Only loops may target it.

    Attributes
    ----------
    of_loop
        From the loop and an array of such means. It must get worse as they rise.
    of_others
        From the arrival rates of the classes that are no loops.
    """

    key: str
    unit: str
    more_is_better: bool
    of_loop: Callable[[ClosedLoop, Floats], Floats]
    of_others: Callable[[Floats], Floats]


def _by_littles_law(loop: ClosedLoop, means: Floats) -> Floats:
    return loop.clients / (means + loop.think)


THROUGHPUT = "throughput"
LOOP_FIGURES = {THROUGHPUT: LoopFigure(THROUGHPUT, PER_SECOND, True, _by_littles_law, np.array)}


class Measure(NamedTuple):
    """A quantity's mean, or its `percentile` from 0 to 100; or a figure `of_loops`."""

    quantity: Quantity = RESPONSE
    percentile: float | None = None
    of_loops: LoopFigure | None = None

    @property
    def unit(self) -> str:
        """Of its figures and targets."""
        return self.of_loops.unit if self.of_loops else SECONDS

    @property
    def more_is_better(self) -> bool:
        """Whether a target is the least that is acceptable, and not the most."""
        return bool(self.of_loops and self.of_loops.more_is_better)

    @property
    def basis(self) -> Measure:
        """What a model is asked for, so that this can be given."""
        return Measure(self.quantity, self.percentile)

    def ratio(self, figures: Any, target: Any) -> Any:
        """How the figures stand to a target: up to 1 is met, whichever way is better."""
        with np.errstate(divide="ignore"):
            return np.divide(target, figures) if self.more_is_better else figures / target

    @property
    def key(self) -> str:
        """As it is written in an SLA and in `Latencies`."""
        if self.of_loops:
            return self.of_loops.key
        statistic = MEAN if self.percentile is None else percentile_key(self.percentile)
        return statistic if self.quantity is RESPONSE else f"{self.quantity.name}_{statistic}"

    @property
    def follows_from_mean(self) -> bool:
        """Whether the mean response time and the mean size give it."""
        return self.percentile is None and self.quantity.sizes_less is not None

    @property
    def order(self) -> tuple[bool, int, float]:
        """For sorting: by quantity, with the mean first and the figures of loops last."""
        return bool(self.of_loops), list(QUANTITIES).index(self.quantity.name), self.percentile or 0

    def of_sample(self, responses: Floats, sizes: Floats) -> float:
        """For some jobs' response times and sizes, in seconds."""
        values = self.quantity.of_jobs(responses, sizes)
        if self.percentile is None:
            return float(values.mean())
        return float(np.percentile(values, self.percentile))


def parse_measure(key: object) -> Measure:
    """The inverse of `Measure.key`."""
    if isinstance(key, str) and key in LOOP_FIGURES:
        return Measure(of_loops=LOOP_FIGURES[key])
    pattern = r"(?:([a-z]+)_)?(?:mean|p(\d+(?:\.\d+)?))"
    found = re.fullmatch(pattern, key) if isinstance(key, str) else None
    if not found or (found[1] and found[1] not in QUANTITIES):
        others = [f"{name}_{each}" for name in list(QUANTITIES)[1:] for each in (MEAN, "p95")]
        hint = suggest(key, [MEAN, "p50", "p95", "p99", *others, *LOOP_FIGURES])
        raise InputError(
            f"{key!r} is not a latency measure. {hint} "
            'Any other percentile works too, such as "p99.9".'
        )
    percentile = checked_percentiles([float(found[2])])[0] if found[2] else None
    return Measure(QUANTITIES[found[1] or RESPONSE.name], percentile)


def unit_of(key: str) -> str:
    """Of any key of `Latencies.values`, where a user's model may have put times of its own."""
    return LOOP_FIGURES[key].unit if key in LOOP_FIGURES else SECONDS


def measures_of(percentiles: Iterable[float] = (), keys: Iterable[str] = ()) -> tuple[Measure, ...]:
    """What to ask a model for: percentiles of the response time, and measures by key."""
    if isinstance(keys, str):
        raise InputError(f"measures is {keys!r}; give a list, such as ['wait_p95'].")
    found = {Measure(RESPONSE, each) for each in checked_percentiles(percentiles)}
    found |= {parse_measure(key).basis for key in keys}
    return tuple(sorted(found, key=lambda each: each.order))


def percentiles_in(
    measures: Iterable[Measure], quantity: Quantity | None = RESPONSE
) -> tuple[float, ...]:
    """The distinct percentiles of one quantity, or of all if that is `None`, rising."""
    own = (each for each in measures if quantity in (None, each.quantity))
    return tuple(sorted({each.percentile for each in own if each.percentile is not None}))


def quantities_in(measures: Iterable[Measure]) -> tuple[Quantity, ...]:
    """The response time, whose mean every answer has, and then those of the measures."""
    return tuple(dict.fromkeys([RESPONSE, *(each.quantity for each in measures)]))


def percentile_key(percentile: float) -> str:
    """99 gives "p99", and 99.9 gives "p99.9"."""
    return "p" + np.format_float_positional(float(percentile), trim="-")


def checked_percentiles(percentiles: Iterable[float]) -> tuple[float, ...]:
    """Distinct percentiles, in rising order."""
    if not isinstance(percentiles, Iterable):
        raise InputError(f"percentiles is {percentiles!r}; give a list, such as [99].")
    distinct = sorted({require_positive("A percentile", each) for each in percentiles})
    if distinct and distinct[-1] >= 100:
        raise InputError(
            f"A percentile is {distinct[-1]:g}; use one above 0 and below 100, such as 99.9."
        )
    return tuple(distinct)
