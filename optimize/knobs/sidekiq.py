"""Sidekiq's queue weights."""

from collections.abc import Mapping

from ...models import Policy
from . import phrases
from .knob import Knob, KnobUse, Snippet
from .ladder import Ladder

_DEFAULT_THREADS = 5


def _snippet(settings: Mapping[str, int], policy: Policy) -> Snippet:
    # Weights of 1 are written too: a list with no weights means strict order.
    queues = [f"  - [{phrases.string_literal(name)}, {each}]" for name, each in settings.items()]
    return Snippet(
        "Put this in sidekiq.yml:",
        "\n".join([f":concurrency: {policy.servers}", ":queues:", *queues]),
        f"This holds for the open-source fetcher, when {phrases.workers(policy)}.",
    )


def _warnings(use: KnobUse) -> list[str]:
    if use.has_servers:
        return []
    return [
        f"This study has one server, but Sidekiq runs {_DEFAULT_THREADS} threads by default. "
        "Set servers to your number of threads."
    ]


SIDEKIQ = Knob(
    name="sidekiq",
    policies=("wfq",),
    default=1,
    legal=range(1, 1_000_001),
    # At every fetch it shuffles a list as long as the sum of the weights, so they stay small.
    ladders=(Ladder.whole(1000),),
    weight_of=float,
    settings_of=lambda rungs: (rungs + 1).tolist(),
    snippet=_snippet,
    warnings=_warnings,
)
