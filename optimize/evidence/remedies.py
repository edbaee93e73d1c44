"""What would cure a miss that no weights can: pools of workers, or a shorter idle sleep."""

from dataclasses import replace

from ...models import Policy, Simulation
from ...models.policies.policy import LONE_POOLS
from ...models.policies.pools import longest_poll
from ..problem.evaluator import Evaluator
from ..problem.layouts import MOST_POOLS, layouts_of
from ..problem.request import Request
from ..results import Tuning
from ..search.spaces.explorer import Choice
from .log_limits import says_nothing_of_capacity

POOLS_TO_TRY = 3
_MOST_QUEUES = 30
_SHORTER_POLLS = (2, 5, 10, 20, 100)  # times


def request_with_pools(request: Request, result: Tuning) -> Request | None:
    """The same `request` with the threads free to be divided, if that might cure its `result`.

    That is so where long jobs hold the workers, and where a job queue's pools or chance fall short.
    """
    base = request.cases[0]
    names, policy = base.traffic.names, base.policy
    could_have_pools = policy.pools or policy.name in LONE_POOLS.values()
    if result.status != "not_found" or not could_have_pools or policy.servers == 1:
        return None
    if not 1 < len(names) <= _MOST_QUEUES or request.model not in ("auto", Simulation.name):
        return None
    has_tried = request.layouts and (request.layouts.max_pools or 1) > 1
    if has_tried or request.may_have_any_policy or (request.knob and not request.knob.job_queue):
        return None
    parts = result.scenarios.values() or [result]
    is_blocked = any(part.bottleneck and part.bottleneck.blocked for part in parts)
    lacks_chance = request.knob and result.slas_met and result.chance is not None
    if not (is_blocked or lacks_chance or len(policy.pools) > 1):
        return None
    most = max(POOLS_TO_TRY, len(policy.pools))
    today = (names, base.traffic.mean_sizes, policy, request.today)
    return replace(request, layouts=layouts_of(*today, request.knob, min(most, MOST_POOLS), None))


def poll_needed(result: Tuning, choice: Choice) -> float | None:
    """Seconds: a shorter poll at which the same settings would meet the SLAs, if they miss."""
    longest = longest_poll(result.policy.pools)
    request = result.question
    if not longest or result.slas_met or request.is_overloaded:
        return None
    if any(says_nothing_of_capacity(case) for case in request.cases):
        return None
    for poll in (longest / times for times in _SHORTER_POLLS):
        cases = tuple(replace(case, policy=_polling(case.policy, poll)) for case in request.cases)
        problem = Evaluator.of(replace(request, cases=cases)).problem(
            activity="Trying a shorter poll"
        )
        allowed = 1 - problem.room_for_noise(choice.weights).clip(min=request.margin)
        if problem.guarded(allowed).holds(choice.weights):
            return poll
    return None


def _polling(policy: Policy, poll: float) -> Policy:
    pools = {name: replace(pool, poll=min(pool.poll, poll)) for name, pool in policy.pools.items()}
    return Policy.of_pools(pools)
