"""Ask any model for any measures. One that knows only response times still gives mean waits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ..errors import InputError
from ..policies.load import is_overloaded
from ..policies.policy import Policy
from ..support.arrays import Floats
from ..workloads.classes import Workload
from ..workloads.trace import Trace
from .latencies import Latencies, with_throughputs
from .measures import MEAN, RESPONSE, Measure, percentiles_in
from .protocol import Measuring, Model, refusal_of, traits_of


def measures_refusal(
    model: Model, workload: Workload | Trace, policy: Policy, measures: Sequence[Measure]
) -> str | None:
    """Why the model cannot give these measures; `None` if it can."""
    if reason := refusal_of(model, workload, policy, percentiles_in(measures)):
        return reason
    beyond = [each for each in _of_other_quantities(measures) if not each.follows_from_mean]
    if not beyond:
        return None
    if traits_of(model).measures_jobs:
        return cast(Measuring, model).measure_refusal(workload, policy, beyond)
    return f"it has no formula for {beyond[0].key}"


def ask(
    model: Model,
    workload: Workload | Trace,
    policy: Policy,
    weights: Floats,
    measures: Sequence[Measure],
) -> Latencies:
    """The mean response times and the `measures`, which the model must not have refused."""
    if _of_other_quantities(measures) and traits_of(model).measures_jobs:
        found = cast(Measuring, model).measure(workload, policy, weights, measures)
    else:
        found = model.evaluate(workload, policy, weights, percentiles_in(measures))
    return completed(found, workload, measures)


def completed(
    found: Latencies, workload: Workload | Trace, measures: Sequence[Measure]
) -> Latencies:
    """A model's own answer, with the figures that follow from it and any warning on `measures`."""
    found, others = with_throughputs(found, workload), _of_other_quantities(measures)
    for each in measures:
        if each.percentile is not None and 0.5 <= each.percentile < 1:
            found = replace(found, warnings=(*found.warnings, _fraction_warning(each)))
    if not (missing := [each for each in others if each.key not in found.values]):
        return found
    values, intervals = dict(found.values), dict(found.intervals)
    for each in missing:
        less = (each.quantity.sizes_less or 0) * workload.mean_sizes
        values[each.key] = np.maximum(found.means - less, 0)
        if MEAN in intervals:
            intervals[each.key] = np.maximum(intervals[MEAN] - less[:, None], 0)
    return replace(found, values=values, intervals=intervals)


def overloads(model: Model, workload: Workload | Trace, policy: Policy, weights: Floats) -> bool:
    """Whether the backlog grows without end.

    In the plain queue it does from a load of 1. Any other model is asked, since its servers may
    gain speed with the load, as by batching.
    """
    if isinstance(workload, Trace) or not is_overloaded(workload, policy):
        return False
    if traits_of(model).plain_queue:
        return True
    try:
        with np.errstate(all="ignore"):
            return not np.isfinite(model.evaluate(workload, policy, weights, ()).means).all()
    except (InputError, ArithmeticError):  # its formulas fail, or give times below 0
        return True


def _of_other_quantities(measures: Sequence[Measure]) -> list[Measure]:
    return [each for each in measures if each.quantity is not RESPONSE]


def _fraction_warning(measure: Measure) -> str:
    """A fraction given for a percentile makes a target that almost anything meets."""
    share = measure.percentile or 0.0
    return (
        f"{measure.key} is the time within which only the quickest {share:g}% of jobs end. "
        f"Percentiles run from 0 to 100, so you may mean {100 * share:g}."
    )
