"""Targets that were probably meant in another unit."""

from ...models import Trace, Workload
from ...models.evaluation.measures import SECONDS, unit_of
from ..text import listed
from .document import Document
from .quantities import format_duration

# From this many mean sizes up, a target would make sense as milliseconds too.
_SUSPICIOUS_SIZES = 500


def bare_target_warnings(document: Document, workload: Workload | Trace) -> list[str]:
    """A warning for each class with a target that has no unit and looks like milliseconds."""
    classes, warnings = document.content.get("classes", {}), []
    for name, size in zip(workload.names, workload.mean_sizes.tolist(), strict=True):
        for metric, target in classes.get(name, {}).get("sla", {}).items():
            is_bare = unit_of(metric) == SECONDS and not isinstance(target, str)
            if is_bare and target >= _SUSPICIOUS_SIZES * size > 0:
                warnings.append(
                    f"The {metric} target of {listed([name])} has no unit, so it is read as "
                    f"{target:g} seconds, for jobs that need {format_duration(size)} of work. If "
                    f'you meant milliseconds, do not use this answer: write "{target:g} ms". '
                    f'Otherwise write "{target:g} s".'
                )
                break
    return warnings
