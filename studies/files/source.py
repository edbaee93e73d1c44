"""What a study and its sweeps need of the file that it came from. The loader provides it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol, Self

from ...models import Trace
from .document import Changes, Document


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

    @property
    def what_ifs(self) -> Changes:
        """What `Study.with_changes` was asked for. The `document` has these changes already."""
        ...

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those that tell of the `what_ifs`."""
        ...

    def changed(self, document: Document, what_ifs: Changes, warnings: Sequence[str]) -> Self:
        """The same logs under a `document` that has further `what_ifs`."""
        ...

    def study(self, document: Document) -> Any:
        """The `Study` that a changed document describes, on these logs."""
        ...

    @property
    def traces(self) -> list[Trace]:
        """Of its own logs, and of those of its scenarios."""
        ...
