"""What a study and its sweeps need of the file that it came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ...models import Trace
from .document import Changes, Document

if TYPE_CHECKING:
    from ..logs import Logs


@dataclass(frozen=True, eq=False)
class StudySource:
    """A study file with its logs read. It can be sent to a worker that has no access to them.

    Attributes
    ----------
    logs
        By scenario; the study's own are under `None`.
    build
        The loader's function for `study`. A `Study` has a source, so this module cannot name one.
    what_ifs, warnings
        What `Study.with_changes` was asked for, and the warnings that tell of it. The `document`
        has these changes already.
    """

    path: Path
    document: Document
    logs: "Mapping[str | None, Logs]"
    build: "Callable[[StudySource, Document], Any]"
    what_ifs: Changes = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def inputs(self) -> list[Path]:
        """The file and its logs."""
        return [self.path, *(path for each in self.logs.values() for path in each.paths)]

    @property
    def names(self) -> Sequence[str]:
        """Of its classes."""
        classes = self.document.content.get("classes", {})
        if None not in self.logs:
            return list(classes)
        loops = [name for name, each in classes.items() if "clients" in each]
        return [*self.logs[None].trace.names, *loops]

    @property
    def traces(self) -> list[Trace]:
        """Of its own logs, and of those of its scenarios."""
        return [each.trace for each in self.logs.values()]

    def changed(self, document: Document, what_ifs: Changes, warnings: Sequence[str]) -> Self:
        """The same logs under a `document` that has further `what_ifs`."""
        what_ifs, warnings = self.what_ifs | what_ifs, (*self.warnings, *warnings)
        return replace(self, document=document, what_ifs=what_ifs, warnings=warnings)

    def study(self, document: Document) -> Any:
        """The `Study` that a changed document describes, on these logs."""
        return self.build(self, document)
