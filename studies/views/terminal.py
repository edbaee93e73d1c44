"""A page on standard output."""

import sys
import textwrap

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from .page import Code, Page, Paragraph, Table

_PARAGRAPH_WIDTH = 88
_PIPED_WIDTH = 10_000  # never fold a table that goes to a file
_STYLES = {True: "green", False: "red", None: "yellow"}


def print_page(page: Page) -> None:
    width = None if sys.stdout.isatty() else _PIPED_WIDTH
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    for index, block in enumerate(page.blocks):
        if index:
            console.print()
        if isinstance(block, Paragraph):
            width = min(console.width, _PARAGRAPH_WIDTH)
            lines = textwrap.fill(block.text, width, break_on_hyphens=False, break_long_words=False)
            console.print(Text(lines, "bold" if block.bold else ""), soft_wrap=True)
        elif isinstance(block, Code):
            print(block.text, flush=True)
        else:
            _print_table(console, block)


def _print_table(console: Console, table: Table) -> None:
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, title in enumerate(table.titles):
        justify = "left" if index < table.text_columns else "right"
        grid.add_column(Text(title), justify=justify, overflow="fold")
    for row in table.rows:
        grid.add_row(
            *(Text(c) if isinstance(c, str) else Text(c.text, _STYLES[c.met]) for c in row)
        )
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().split("\n")), end="", flush=True)
