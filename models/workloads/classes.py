"""Traffic that is described by rates, and what it has in common with a `Trace`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..errors import InputError, require_positive
from ..support.arrays import Floats, frozen_floats
from ..support.shown import brief
from .loops import ClosedLoop
from .names import class_indices, distinct_names
from .rates import VaryingRate, common_period, expected_arrivals
from .sizes import Size, is_exponential, require_size
from .trace import Trace


@dataclass(frozen=True)
class JobClass:
    """A kind of job that arrives at random (as a Poisson process), with independent sizes.

    Parameters
    ----------
    name : str
        The name by which weights, targets and results refer to the class.
    rate : float, Steps or Sinusoid
        Jobs per second. `Steps` and `Sinusoid` vary with time.
    size : Size
        The distribution of the seconds that a job takes alone on a server, such as
        `Exponential(mean=0.01)`.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass
    >>> search = JobClass("search", rate=40, size=Exponential(mean=0.01))
    >>> search.mean_rate * search.size.mean  # its load, as a share of one server
    0.4
    """

    name: str
    rate: float | VaryingRate
    size: Size

    @property
    def mean_rate(self) -> float:
        """Jobs per second, averaged over time."""
        return self.rate.mean if isinstance(self.rate, VaryingRate) else self.rate

    def __post_init__(self) -> None:
        require_positive(f"The arrival rate of class {self.name!r}", self.mean_rate)
        require_size(self.name, self.size)


class Workload:
    """The traffic that the servers get, described by rates and size distributions.

    For recorded jobs, use a `Trace`. Every array is of shape (classes,), in the order of `names`.

    Parameters
    ----------
    classes : iterable of JobClass or ClosedLoop
        At least one, each with its own name.

    Attributes
    ----------
    names : tuple of str
        The classes' names.
    rates : ndarray
        Jobs per second; for a rate that varies, its average.
    mean_sizes : ndarray
        The mean seconds of work in a job.
    loads : ndarray
        Rate times mean size: how many servers each class keeps busy.
    period : float or None
        If any rate varies, the seconds after which all repeat.
    loops : tuple of ClosedLoop
        The classes that have clients in place of a rate.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> work.names, work.loads
    (('A', 'B'), array([0.3, 0.4]))
    """

    def __init__(self, classes: Iterable[JobClass | ClosedLoop]) -> None:
        self.classes = tuple(classes)
        self.loops = tuple(each for each in self.classes if isinstance(each, ClosedLoop))
        self.names = distinct_names(job_class.name for job_class in self.classes)
        self.rates = frozen_floats("rates", [each.mean_rate for each in self.classes])
        self.mean_sizes = frozen_floats("sizes", [each.size.mean for each in self.classes])
        self.loads = frozen_floats("loads", self.rates * self.mean_sizes)
        periods = [each.rate.period for each in self.classes if isinstance(each.rate, VaryingRate)]
        self.period = common_period(periods) if periods else None

    @cached_property
    def without_loops(self) -> Self | None:
        """The classes that have a rate; `None` if there are none."""
        if not self.loops:
            return self
        opened = [each for each in self.classes if isinstance(each, JobClass)]
        return type(self)(opened) if opened else None

    @cached_property
    def second_moments(self) -> Floats:
        """The mean square of each class's size, in seconds squared."""
        return frozen_floats("moments", [each.size.second_moment for each in self.classes])

    @cached_property
    def is_exponential(self) -> bool:
        """Whether every class's sizes are exponential."""
        return all(is_exponential(each.size) for each in self.classes)

    def at_speed(self, speed: float) -> Self:
        """The same jobs on faster or slower servers.

        Parameters
        ----------
        speed : float
            2 means servers twice as fast.

        Returns
        -------
        Workload
            With every size divided by `speed`.
        """
        if require_positive("speed", speed) == 1:
            return self
        return type(self)(replace(each, size=each.size.scaled(1 / speed)) for each in self.classes)

    def only(self, names: Iterable[str]) -> Self:
        """Some classes without the others.

        Parameters
        ----------
        names : iterable of str
            The classes to keep.

        Returns
        -------
        Workload
            With those classes in their present order.
        """
        kept = set(class_indices(self.names, names))
        return type(self)(each for index, each in enumerate(self.classes) if index in kept)

    def __repr__(self) -> str:
        return f"Workload({brief(self.classes)})"


def require_workload(workload: object) -> None:
    """Refuse what newcomers give in its place, such as a list of classes or a data frame."""
    if not hasattr(workload, "mean_sizes"):
        raise InputError(
            f"workload is a {type(workload).__name__}; give Workload([JobClass(...), ...]), or a "
            "Trace, which Trace.from_frame makes from a data frame."
        )


def arrival_rates(workload: Workload | Trace) -> Floats:
    """Each class's jobs per second, on average."""
    if isinstance(workload, Workload):
        return workload.rates
    return workload.counts / (workload.duration or 1.0)


def expected_work(workload: Workload, times: Floats) -> Floats:
    """The seconds of work that arrive from time 0, of shape (classes, times)."""
    return np.array([c.size.mean * expected_arrivals(c.rate, times) for c in workload.classes])


def steady_refusal(workload: Workload | Trace) -> str | None:
    """Why a formula for steady Poisson arrivals does not apply."""
    if isinstance(workload, Trace):
        return "it needs rates and size distributions, not a log"
    if workload.loops:
        return f"it needs a rate for every class, and {workload.loops[0].name!r} has clients"
    return "it needs constant rates, and these vary with time" if workload.period else None
