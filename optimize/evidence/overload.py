"""What is said of the classes whose backlog grows while the others are shielded."""

import numpy as np

from ...models import Workload, backlog_growth
from ...models.policies.load import is_overloaded, utilisation
from ...models.policies.overload import Growth, growth_sentence
from ...models.support.arrays import Floats
from ..problem.case import Case


def shielded_growth(case: Case, weights: Floats) -> tuple[Growth | None, list[str]]:
    """The growth at the weights of all classes, and a warning; nothing if the servers keep up."""
    workload, policy = case.workload, case.policy
    if not (case.shielded and isinstance(workload, Workload) and is_overloaded(workload, policy)):
        return None, []
    growth = backlog_growth(workload, policy, case.own(weights))
    endless = np.array(workload.names, dtype=object)[np.isinf(case.latencies(weights).means)]
    warning = (
        f"Work arrives at {utilisation(workload, policy):.0%} of the rate at which it can be "
        f"served, so the backlog of {', '.join(map(repr, endless[:6]))} grows without end. "
        f"{growth_sentence(workload.names, growth, 'these')}"
    )
    return growth, [warning.strip()]
