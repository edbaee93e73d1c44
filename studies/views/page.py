"""A result as blocks of text, before it is printed or put in a report."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from ...models.support.text import printable

Part = Literal["verdict", "settings", "results", "method"]
"""The terminal prints blocks as they come; a report sorts them into these parts."""


class Outcome(NamedTuple):
    """A cell that is coloured by whether a target is met; `None` if that is unclear."""

    text: str
    met: bool | None


Row = list[str | Outcome]


class Paragraph(NamedTuple):
    part: Part
    text: str
    bold: bool


class Code(NamedTuple):
    part: Part
    text: str


class Table(NamedTuple):
    """The first `text_columns` are aligned left, and the rest right."""

    part: Part
    titles: list[str]
    rows: list[Row]
    text_columns: int


class Page:
    """Control characters are written out, and no text is ever read as markup."""

    def __init__(self) -> None:
        self.blocks: list[Paragraph | Code | Table] = []

    def paragraph(self, *sentences: str, part: Part = "results", bold: bool = False) -> None:
        if text := printable(" ".join(filter(None, sentences))):
            self.blocks.append(Paragraph(part, text, bold))

    def verdict(self, *sentences: str) -> None:
        self.paragraph(*sentences, part="verdict", bold=True)

    def code(self, text: str) -> None:
        self.blocks.append(Code("settings", text))

    def table(
        self,
        titles: Sequence[str],
        rows: Sequence[Row],
        text_columns: int = 1,
        part: Part = "results",
    ) -> None:
        cells = [[printable(c) if isinstance(c, str) else c for c in row] for row in rows]
        self.blocks.append(Table(part, list(map(printable, titles)), cells, text_columns))
