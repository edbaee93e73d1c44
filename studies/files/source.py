"""What a study and its sweeps need of the file that it came from. The loader provides it."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ...optimize import Tuning
from .document import Document


class StudySource(Protocol):
    """A study file with its logs read. It can be sent to a worker that has no access to them."""

    @property
    def document(self) -> Document: ...

    @property
    def inputs(self) -> list[Path]:
        """The file and its logs."""
        ...

    @property
    def names(self) -> Sequence[str]:
        """Of its classes."""
        ...

    def tune(self, changes: Mapping[tuple[str, ...], Any], **options: Any) -> Tuning:
        """For the study with these keys changed."""
        ...

    def fingerprinted(self) -> Iterator[np.ndarray]:
        """The arrays of its logs that decide the results."""
        ...

    def fingerprinted_records(self) -> Iterator[np.ndarray]:
        """What else of its logs decides the verdicts: lost jobs, and the logged latencies."""
        ...
