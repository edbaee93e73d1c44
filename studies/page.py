"""Tables and paragraphs on standard output."""

import sys
import textwrap
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .text import printable

Row = list[str | Text]

_PARAGRAPH_WIDTH = 88
_PIPED_WIDTH = 10_000  # never fold a table that goes to a file
_STYLES = {True: "green", False: "red", None: "yellow"}


def by_outcome(text: str, met: bool | None) -> Text:
    return Text(text, _STYLES[met])


class Page:
    """Blocks with a blank line between them. No text is ever read as markup."""

    def __init__(self) -> None:
        width = None if sys.stdout.isatty() else _PIPED_WIDTH
        self._console = Console(markup=False, emoji=False, highlight=False, width=width)
        self._started = False

    def _separate(self) -> None:
        if self._started:
            self._console.print()
        self._started = True

    def paragraph(self, *sentences: str, style: str = "") -> None:
        if text := printable(" ".join(filter(None, sentences))):
            self._separate()
            width = min(self._console.width, _PARAGRAPH_WIDTH)
            lines = textwrap.fill(text, width, break_on_hyphens=False, break_long_words=False)
            self._console.print(Text(lines, style), soft_wrap=True)

    def code(self, text: str) -> None:
        self._separate()
        print(text, flush=True)

    def table(self, titles: Sequence[str], rows: Sequence[Row], text_columns: int = 1) -> None:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for index, title in enumerate(titles):
            justify = "left" if index < text_columns else "right"
            table.add_column(Text(printable(title)), justify=justify, overflow="fold")
        for row in rows:
            table.add_row(*(Text(printable(c)) if isinstance(c, str) else c for c in row))
        self._separate()
        with self._console.capture() as captured:
            self._console.print(table)
        print("\n".join(line.rstrip() for line in captured.get().split("\n")), end="", flush=True)
