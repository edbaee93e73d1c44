"""Asynq's queue weights, which work as Sidekiq's do."""

from collections.abc import Mapping
from dataclasses import replace

from ...models import Policy
from . import phrases
from .knob import Snippet
from .sidekiq import SIDEKIQ


def _snippet(settings: Mapping[str, int], policy: Policy) -> Snippet:
    queues = [f"\t\t{phrases.string_literal(name)}: {each}," for name, each in settings.items()]
    head = ["asynq.Config{", f"\tConcurrency: {policy.servers},", "\tQueues: map[string]int{"]
    return Snippet(
        "Pass this to asynq.NewServer:",
        "\n".join([*head, *queues, "\t},", "}"]),
        f"This holds when {phrases.workers(policy)}. An idle Asynq server polls every 0.5 to 1.5 "
        "s; that wait comes on top of the latencies above.",
    )


ASYNQ = replace(SIDEKIQ, name="asynq", snippet=_snippet, warnings=None)
