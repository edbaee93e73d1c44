"""Warnings about a model, and those of several scenarios as one list."""

from collections.abc import Mapping, Sequence

from ...models import Latencies, Policy
from ...models.support.arrays import Floats

_RUN_QUEUE_ERROR = 0.1


def model_warnings(latencies: Latencies) -> list[str]:
    """The model's own, and one more if it is an approximation."""
    warnings = list(latencies.warnings)
    if not latencies.exact and not latencies.intervals:
        warnings.append(
            f"Model {latencies.model!r} is an approximation, and so is every figure and verdict "
            "that rests on it. Check them with the model 'simulation' (--model simulation)."
        )
    return warnings


def run_queue_warnings(policy: Policy, ratios: Floats) -> list[str]:
    """If the SLAs hold by less than the model of Linux's run queues has been seen to be off."""
    if not (policy.has_run_queues and 1 - _RUN_QUEUE_ERROR < ratios.max(initial=0) <= 1):
        return []
    return [
        f"On two real cores, measured latencies were often {_RUN_QUEUE_ERROR:.0%} above this "
        "model's, and these settings have less than that to spare. To allow for it, put margin = "
        f"{_RUN_QUEUE_ERROR:g} or more at the top of the study."
    ]


def merged_warnings(by_source: Mapping[str, Sequence[str]]) -> list[str]:
    """Each warning once, after the names of its sources unless all have it."""
    sources: dict[str, list[str]] = {}
    for name, warnings in by_source.items():
        for warning in warnings:
            sources.setdefault(warning, []).append(name)
    return [
        text if len(names) == len(by_source) else f"{', '.join(names)}: {text}"
        for text, names in sources.items()
    ]
