"""From a result to the page."""

import base64
import io
import logging
import os
import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...models import InputError
from ...models.support.text import printable
from ..display.kinds import reported
from ..text import write_whole

log = logging.getLogger("queuetune")

_WEB_PAGE = re.compile(
    rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*+<(!doctype\s+html|html)[\s>]",
    re.IGNORECASE | re.DOTALL,
)
_HEAD_BYTES = 4096
# Matplotlib takes these only from rcParams, which all threads share. So they draw one at a time.
_LOOK: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "queuetune",
    "font.size": 11.5,
    "text.usetex": False,
}
_DRAWING = threading.Lock()


def require_writable(path: Path, inputs: Iterable[Path]) -> None:
    """Only an empty file or a web page is replaced. Ask early, so no long run ends in a refusal."""
    try:
        folder = path.resolve().parent
        if not folder.is_dir() or (path.exists() and not path.is_file()):
            raise InputError(f"{path}: cannot be written. Name a file in a folder that exists.")
        for each in inputs:
            if path.resolve() == each.resolve() or (
                path.exists() and each.exists() and path.samefile(each)
            ):
                raise InputError(
                    f"{path} is an input, so it is not written over. Name another file."
                )
        if path.exists() and not _is_empty_or_web_page(path):
            raise InputError(
                f"{path} exists and is not a web page, so it is not written over. Name another "
                "file, such as report.html."
            )
        if not all(os.access(each, os.W_OK) for each in (folder, path) if each.exists()):
            raise InputError(f"{path}: it or its folder is read-only. Name another file.")
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be written ({error}). Name another file.") from None


def _is_empty_or_web_page(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return not head or bool(_WEB_PAGE.match(head))


def write_report(
    result: Any,
    path: str | os.PathLike[str],
    title: str = "queuetune",
    command: str = "",
    inputs: Iterable[str | os.PathLike[str]] = (),
) -> None:
    """Write a result as one HTML page, with its verdict, settings, figures and assumptions.

    The page needs no network and runs no script. It is written whole or not at all. Several
    threads may call this at once.

    Parameters
    ----------
    result
        What a `Study` returned from any method but `fit`, or the same result from a function such
        as `tune`.
    path : str or path
        The file to write, in a folder that exists. If there is one already, it must be empty or a
        web page.
    title : str
        The page's heading.
    command : str
        A command that gives this result again, to show at the foot of the page.
    inputs : iterable of paths
        Files that must not be written over, such as the study and its logs.

    Examples
    --------
    >>> from queuetune.studies import load_study, write_report
    >>> write_report(load_study("examples/checkout.toml").evaluate(), "report.html")
    """
    require_writable(Path(path), map(Path, inputs))
    kind = reported(result)
    blocks, figures, notes = kind.page(result).blocks, [], list(result.warnings)
    log.info("Drawing the figures")
    with _report_look():
        for drawing in kind.drawings(result):
            try:
                figures.append((*_as_svg(drawing.draw), printable(drawing.caption)))
            except InputError as error:
                notes.append(f"A figure is left out. {error}")
    text = rendered(
        "page.html",
        title=printable(title),
        parts={
            part: [b for b in blocks if b.part == part]
            for part in ("verdict", "settings", "results", "method")
        },
        figures=figures,
        warnings=list(map(printable, notes)),
        assumptions=list(map(printable, kind.assumptions(kind.answer(result)))),
        command=printable(command),
        version=version("queuetune"),
    )
    # A link stays a link, and the page that it names is replaced.
    write_whole(Path(path).resolve() if Path(path).is_symlink() else Path(path), text)


def rendered(template: str, **values: Any) -> str:
    """One of this folder's templates, filled in. Every value is escaped."""
    import jinja2

    loader = jinja2.PackageLoader(str(__package__), ".")
    pages = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return pages.get_template(template).render(**values)


@contextmanager
def _report_look() -> Iterator[None]:
    """Unlike `rc_context`, it puts back only what it set, so it undoes no other thread's work."""
    from matplotlib import rcParams

    with _DRAWING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        before = {key: rcParams[key] for key in _LOOK}
        try:
            rcParams.update(_LOOK)
            yield
        finally:
            rcParams.update(before)


def _as_svg(draw: Any) -> tuple[str, str]:
    """The image in base64, and its title. Text stays text, so the browser finds fonts for it."""
    from matplotlib.figure import Figure

    from ..plots.style import SIZE

    figure, image = Figure(SIZE, layout="constrained"), io.BytesIO()
    axes = draw(axes=figure.add_subplot())
    figure.savefig(
        image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return base64.b64encode(image.getvalue()).decode(), axes.get_title("left")
