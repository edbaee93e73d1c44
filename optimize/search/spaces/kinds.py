"""The one place that tells the kinds of space apart."""

from ...problem.request import Request
from ...problem.spaces import Weights
from .explorer import Explorer
from .ladders import Ladders
from .layouts.explorer import settle_layout
from .orders import Orders
from .points import KnobValues, settle_point
from .weights import FreeWeights


def explorer_of(request: Request, rounds: int = Explorer.rounds) -> Explorer:
    """Where points have policies of their own, this finds the best, and its request has that."""
    space, knob = request.space, request.knob
    if request.settled:
        return Explorer(request)
    if request.layouts:
        pools = settle_layout(request, request.layouts)
        if not request.may_have_any_policy:
            return pools
        request = pools.request
    if request.may_have_any_policy:
        own = (
            KnobValues(knob, request.settings_today)
            if knob and isinstance(space, Weights)
            else space
        )
        return Explorer(settle_point(request, own))
    policy, kind = request.cases[0].policy, FreeWeights
    is_tied = policy.is_weighted and request.max_ratio == 1
    if policy.ignores_weights or request.today.size == 1 or is_tied:
        kind = Explorer
    elif policy.is_strict_order:
        kind = Orders
    free = kind(request, rounds)
    return Ladders(request, rounds, free=free, knob=knob) if knob else free
