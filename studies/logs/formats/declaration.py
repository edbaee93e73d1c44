"""What a format's file holds, and loading those files.

A file has a `title`, the `source` that it was written from, perhaps the lines to `add` to a log
that lacks something, and one or more ``[[layouts]]``. Any other key at its top is a default for
every layout. Wherever a column is named, "a|b" means whichever of them the log has first.
"""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from pydantic import Field

from ...files.schema import Filter, Layout, Marks

_PARTS = "_parts.toml"


class Filters(Layout):
    """Which rows are jobs, as in a study."""

    where: Filter = Field({})
    unless: Filter = Field({})


class KnownLayout(Marks, Layout):
    """One way in which a program writes its log. The keys of `Layout` cut it into columns.

    The keys of `Marks` are as in a study, but a column that the log lacks counts as empty.

    Attributes
    ----------
    sample
        A few lines with exactly one job, which lasts 0.25 s. The tests read it.
    recognise
        Columns that must be there, each with a regular expression that most of its cells match.
    longer
        Columns whose numbers must be clearly larger, on the whole, than those of another.
    unless_title
        A regular expression that no column's title may match.
    rank
        Of the layouts that fit a file, those of the lowest rank are taken.
    rows
        Filters, of which the first that leaves any rows is used.
    times
        Keys of a study that give a job's times, of which the first whose columns are filled is
        used. If several name the same columns, `init` lets the data choose among them.
    classes, hosts
        Columns, the best first.
    policy
        The policy for `init` to try first.
    guessed, note
        Keys that the layout leaves in doubt, and what `init` tells the user.
    refuse
        Why such a file cannot be used.
    """

    sample: str
    recognise: dict[str, str] = Field({})
    longer: dict[str, str] = Field({})
    unless_title: str | None = None
    rank: int = 0
    rows: list[Filters] = Field([])
    times: list[dict[str, Any]] = Field([])
    classes: list[str] = Field([], alias="class")
    hosts: list[str] = Field([], alias="host")
    policy: str | None = None
    guessed: list[str] = Field([])
    note: str = ""
    refuse: str = ""


@dataclass(frozen=True)
class Format:
    """A program's layouts. `add` has the lines of configuration or code that make it log enough."""

    name: str
    title: str
    source: str
    add: str
    layouts: tuple[KnownLayout, ...]


@cache
def known_formats() -> dict[str, Format]:
    """By name, which is that of the file."""
    folder = files(str(__package__))
    parts = tomllib.loads(folder.joinpath(_PARTS).read_text("utf-8"))
    formats = {}
    for file in sorted(folder.iterdir(), key=lambda each: each.name):
        if file.name.endswith(".toml") and file.name != _PARTS:
            name = file.name.removesuffix(".toml")
            formats[name] = parse_format(name, file.read_text("utf-8"), parts)
    return formats


def parse_format(name: str, text: str, parts: dict[str, str]) -> Format:
    """`parts` are pieces of text that several formats share, each written in them as <<name>>."""
    for part, value in reversed(parts.items()):  # a part may use those before it
        text = text.replace(f"<<{part}>>", value)
    content = tomllib.loads(text)
    title, source, add = content.pop("title"), content.pop("source"), content.pop("add", "")
    layouts = [KnownLayout.model_validate(content | each) for each in content.pop("layouts")]
    return Format(name, title, source, add, tuple(layouts))
