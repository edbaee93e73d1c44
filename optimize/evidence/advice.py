"""What a user should know about an answer, beyond its verdict."""

from dataclasses import replace

import numpy as np

from ...models import Trace
from ...models.evaluation.measures import RESPONSE
from ..problem.spaces import Configuration
from ..results import Tuning, has_slas
from ..search.driver import Fewest, Found
from ..search.spaces.explorer import Choice
from .effects import effects_of
from .log_limits import can_size
from .remedies import poll_needed

_MANY_LAYOUTS, _SAFE_ANYWAY = 200, 0.97
_MUCH_SLOWER = 3.0
_FAR_TOO_LOOSE = 0.01  # today's latency, as a share of the target


def explain(result: Tuning, found: Found, choice: Choice) -> Tuning:
    """Add the warnings, the servers needed, and for a low chance those that would make it safe."""
    warnings = [
        *result.warnings,
        *_about_margin(result, choice),
        *_about_neglect(result, choice),
        *_about_slowing(result),
        *_about_confidence(result),
        *_about_luck(result, choice.settled.tried),
    ]
    servers, needed = _servers_needed(result, found) or (None, None)
    result = replace(result, warnings=tuple(warnings), servers_needed=servers)
    result = replace(result, poll_needed=poll_needed(result, choice))
    needed = None if servers == result.policy.servers else needed
    if needed and needed.policy:
        result = replace(result, layout_needed=needed)
    if result.status == "met" and has_slas(result):
        fewer = (servers, needed) if servers and needed else None
        result = replace(result, _effects=effects_of(found.request, choice, fewer))
    return _with_safe_servers(result, found)


def _servers_needed(result: Tuning, found: Found) -> Fewest:
    if not has_slas(result):
        return None
    if result.status == "met" and (result.policy.servers == 1 or not _can_count_servers(result)):
        return result.policy.servers, Configuration()
    if not _can_count_servers(result):
        return None
    # A log that is too small to tell the chance is no reason for more servers.
    is_enough = result.status == "met" or bool(result.slas_met and _is_too_small(result))
    return found.count_servers(result.confidence or 0, is_enough)


def _can_count_servers(result: Tuning) -> bool:
    return all(map(can_size, result.question.cases))


def _is_too_small(result: Tuning) -> bool:
    return result.chance is None and not any(
        case.is_too_busy_to_tell for case in result.question.cases
    )


def _with_safe_servers(result: Tuning, found: Found) -> Tuning:
    aim, chance = found.request.aim, result.chance
    if not (result.outlook and result.slas_met) or chance is None or chance >= aim:
        return result
    if not _can_count_servers(result):
        return result
    servers = result.servers_needed
    if not result.confidence:
        servers, _ = found.count_servers(aim, False) or (None, None)
    return replace(result, outlook=replace(result.outlook, safe_servers=servers))


def _about_confidence(result: Tuning) -> list[str]:
    if not result.confidence or not has_slas(result):
        return []
    logs = [case for case in result.question.cases if isinstance(case.traffic, Trace)]
    if not logs:
        return [
            "confidence applies only to logs, so it is ignored here. With rates, the SLAs are "
            "judged over the long run."
        ]
    if any(each.outlook for each in result.scenarios.values() or [result]):
        return []
    return [
        f"Model {result.model!r} does not give each job's time, so it cannot tell the chance that "
        "confidence asks for. Use the model 'simulation', or leave confidence out."
    ]


def _about_luck(result: Tuning, tried: int) -> list[str]:
    """The best of many layouts fits a log's accidents as well as its traffic."""
    is_close = result.slas_met and result.chance is not None and result.chance < _SAFE_ANYWAY
    if not (is_close and tried >= _MANY_LAYOUTS):
        return []
    return [
        f"These pools are the best of {tried:,} layouts tried on one log, so they "
        "partly fit that log's luck, and their chance may be about 10 percentage points too high. "
        "A thread or two more would be safer."
    ]


def _about_margin(result: Tuning, choice: Choice) -> list[str]:
    request = result.question
    wants_margin = result.knob or request.objective.name != "headroom"
    worst = min(choice.problem.worst(choice.weights), result.worst_ratio)
    lacks_it = worst > 1 - request.margin + 1e-6
    if not (wants_margin and result.status == "met" and lacks_it):
        return []
    return [
        f"The SLAs are met with {1 - result.worst_ratio:.1%} to spare, less than the margin of "
        f"{request.margin:.1%}; no {'settings' if result.knob else 'weights'} were found with "
        "more."
    ]


def _about_neglect(result: Tuning, choice: Choice) -> list[str]:
    """A class that nothing protects gets whatever suits the others."""
    objective, problem = result.question.objective, choice.problem
    if not problem.owners.size and objective.name == "gentle":
        return [
            "No class has an SLA, so the weights only even out the slowdowns (each class's mean "
            "response time divided by its mean size)."
        ]
    cared_for, lacks = problem.worst_by_class(choice.weights) > 0, "no SLA"
    if objective.name == "cost":
        cared_for, lacks = cared_for | (objective.costs[0] > 0), "no SLA or cost"
    neglected = np.array(result.workload.names, dtype=object)[~cared_for]
    starves = objective.name == "cost" or (objective.name == "headroom" and not result.knob)
    if not (neglected.size and starves and result.policy.is_weighted):
        return []
    others = f" and {neglected.size - 1} more have" if neglected.size > 1 else " has"
    return [
        f"Class {neglected[0]!r}{others} {lacks}, so the search gives it as little weight as it "
        "can. To protect it, add an SLA, or lower max_ratio (the largest ratio allowed between "
        "weights)."
    ]


def _about_slowing(result: Tuning) -> list[str]:
    """A target that is far too loose, as one in the wrong unit is, lets its class be sacrificed."""
    before, after, slas = result.before, result.latencies, result.slas
    if not (before and after and result.status == "met"):
        return []
    # Where today's settings miss a target, some class has to give way; that alone is no surprise.
    was_met = all(slas.outcomes(before))
    factors = [
        (new / old, row)
        for old, new, row in zip(slas.ratios(before), slas.ratios(after), slas.rows, strict=True)
        if old > 0 and row.measure.quantity is RESPONSE and (was_met or old < _FAR_TOO_LOOSE)
    ]
    factor, row = max(factors, default=(0.0, None))
    if row is None or factor < _MUCH_SLOWER:
        return []
    return [
        f"The new settings make the {row.metric} of class {row.name!r} {factor:,.0f} times as bad "
        "as today's, since its target allows that. If you do not want this, tighten the target, or "
        "keep today's settings. A target with no unit is in seconds."
    ]
