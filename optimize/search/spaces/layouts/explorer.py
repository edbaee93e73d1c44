"""From a request that has `Layouts` to the layout for today's threads, and for the fewest."""

from dataclasses import dataclass, field, replace

from .....models import InputError
from .....models.support.arrays import Floats
from .....models.workloads.names import weight_vector
from ....problem.evaluator import Evaluator
from ....problem.layouts import Layout, Layouts
from ....problem.problem import Problem
from ....problem.request import Request, Settled
from ....problem.score import Grade
from ...servers import Sizer
from ..explorer import Explorer
from .judge import Judge, Question, in_one_pool
from .plainest import plainest
from .stages import best_by_pool_count
from .threads import LayoutSizer

# Replays, for up to 6 queues and 3 pools. Larger searches get up to `_MOST_SCALE` times as many.
_FOR_TODAY, _IN_ALL = 700, 640
_MOST_SCALE = 3


@dataclass(frozen=True, eq=False)
class DividedThreads(Explorer):
    """A layout is settled, but another number of threads may be divided anew.

    That starts from the `hints`, the last of which is the answer, and may take so many `replays`.
    """

    question: Question = field(kw_only=True)
    hints: list[Layout] = field(kw_only=True)
    replays: float = field(kw_only=True)

    def sizer(self, evaluator: Evaluator, today: Problem, start: Floats, aim: float) -> Sizer:
        return LayoutSizer(self.question, self.hints, aim, self.replays)


def settle_layout(request: Request, space: Layouts) -> Explorer:
    """An explorer whose request has the best layout that was found."""
    scale = min(max(len(space.names) * space.most_pools / 18, 1), _MOST_SCALE)
    # Where nothing keeps up, the layout is for a speed that does.
    least = in_one_pool(request) if space.max_pools else request
    speed = 1.5 * least.overload_speed if least.is_overloaded else request.speed
    judge = Judge(Question.of(request, space, speed), request.aim, request.margin)
    if not (found := best_by_pool_count(judge, _FOR_TODAY * scale)):
        raise InputError(
            "No layout of these threads into pools fits max_pools, picks and today's number "
            "of threads per process. Raise max_pools, or allow more picks."
        )
    tried, chosen = len(judge.scores), plainest(judge, found)
    policy, weights = space.policy_of(chosen), weight_vector(space.names, chosen.weights or None)
    settings = tuple(map(round, weights.tolist())) if request.knob and policy.is_weighted else ()
    point = Settled(chosen, weights, "layouts", settings, tried=tried if space.max_pools else 0)
    settled = replace(request.under(policy), settled=point)
    if not space.max_pools:
        return Explorer(settled)
    left = max(_IN_ALL * scale - judge.meter.replays, _IN_ALL * scale / 2)
    if request.confidence is None and judge.checked(chosen).grade == Grade.LACKS_CHANCE:
        left /= 2  # the threads are then counted twice: for the log, and for the chance
    question = (
        judge.question if speed == request.speed else Question.of(request, space, request.speed)
    )
    return DividedThreads(settled, question=question, hints=[*found, chosen], replays=left)
