"""What a user should know about an answer, beyond its verdict."""

from dataclasses import replace

import numpy as np

from ...models import Trace
from ..results import Tuning
from ..search.driver import Choice
from .holdout import check_log


def explain(result: Tuning, choice: Choice, holdout: bool) -> Tuning:
    """Add the warnings; and with `holdout`, the check of one half of a log against the other."""
    request = result.question
    warnings = [*result.warnings, *_about_margin(result, choice), *_about_neglect(result, choice)]
    check = None
    if holdout and isinstance(result.workload, Trace) and result.slas.rows and not request.settled:
        check = check_log(request, np.array(list(result.weights.values())))
        warnings += check.warnings() if result.status == "met" else []
    return replace(result, log_check=check, warnings=tuple(warnings))


def _about_margin(result: Tuning, choice: Choice) -> list[str]:
    request = result.question
    wants_margin = result.knob or request.objective.name != "headroom"
    lacks_it = choice.goal.problem.worst(choice.weights) > 1 - request.margin + 1e-6
    if not (wants_margin and result.status == "met" and lacks_it):
        return []
    return [
        f"The SLAs are met with {1 - result.worst_ratio:.1%} in reserve, less than the margin of "
        f"{request.margin:.1%}; no {'settings' if result.knob else 'weights'} were found with more."
    ]


def _about_neglect(result: Tuning, choice: Choice) -> list[str]:
    """A class that nothing protects gets whatever suits the others."""
    objective, problem = result.question.objective, choice.goal.problem
    if not problem.owners.size and objective.name == "gentle":
        return ["No class has an SLA, so the weights only even out the slowdowns."]
    cared_for, lacks = problem.worst_by_class(choice.weights) > 0, "no SLA"
    if objective.name == "cost":
        cared_for, lacks = cared_for | (objective.costs[0] > 0), "no SLA or cost"
    neglected = np.array(result.workload.names, dtype=object)[~cared_for]
    starves = objective.name == "cost" or (objective.name == "headroom" and not result.knob)
    if not (neglected.size and starves and result.policy.is_weighted):
        return []
    others = f" and {neglected.size - 1} more have" if neglected.size > 1 else " has"
    return [
        f"Class {neglected[0]!r}{others} {lacks}, so the search gives it as little as it can. Add "
        "an SLA or lower max_ratio to protect it."
    ]
