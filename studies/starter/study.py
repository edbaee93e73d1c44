"""A first study for a log. `drafting.py` does the work."""

import os
import tomllib
from dataclasses import dataclass
from typing import Any

from ...models.evaluation.latencies import SCHEMA
from ...models.support.shown import Shown
from .summary import Summary


@dataclass(frozen=True, repr=False)
class Starter(Shown):
    """A first study for a log, as `starter_study` returns it.

    Attributes
    ----------
    text : str
        The study file, in TOML. The log's path in it is relative to the current folder.
    warnings : tuple of str
        What to know before trusting the study.
    guessed : tuple of str
        The keys whose values the log could not settle. Each is marked GUESS in `text`.
    summary : Summary
        The log as it was read: its jobs, classes and mean times, to check against what you expect.
    """

    text: str
    warnings: tuple[str, ...]
    guessed: tuple[str, ...]
    summary: Summary

    def to_dict(self) -> dict[str, Any]:
        """The study as plain data, as `queuetune init --json` prints it.

        Returns
        -------
        dict
            With the keys "schema", "log", "guessed", "summary", "study" and "warnings".
        """
        return {
            "schema": SCHEMA,
            "log": tomllib.loads(self.text)["logs"][0],
            "guessed": list(self.guessed),
            "summary": self.summary.to_dict(),
            "study": self.text,
            "warnings": list(self.warnings),
        }

    def _headline(self) -> dict[str, Any]:
        return {"classes": self.summary.classes, "guessed": self.guessed}


def starter_study(
    log: str | os.PathLike[str],
    *,
    format: str | None = None,
    log_format: str | None = None,
    pattern: str | None = None,
) -> Starter:
    """Make a first study file for a log, as `queuetune init` does.

    It works out what the log's columns mean, and which servers and policy fit it. Of logs
    of over 1 GB, only a part is read. Nothing is written to disk.

    Parameters
    ----------
    log : str or path-like
        A path, or a pattern such as `logs/*.csv`.
    format : str, optional
        The name of a known format, such as "haproxy". Without this or the next two, the layout is
        recognised from the log.
    log_format : str, optional
        The nginx `log_format` or Apache `LogFormat` that wrote the log.
    pattern : str, optional
        A regular expression for one line; its named groups are the columns.

    Returns
    -------
    Starter
        `text` is the study file, `guessed` names the keys in it to check, `summary` describes the
        log as it was read (times in seconds), and `warnings` has any doubts about it.

    Raises
    ------
    InputError
        If the log cannot be read, or lacks what a study needs. The message says what to log.

    Examples
    --------
    >>> from queuetune import starter_study
    >>> starter = starter_study("examples/generated_requests.csv")
    >>> starter.summary.jobs, starter.guessed
    (3000, ('servers', 'time_marks'))
    """
    from .drafting import draft  # it loads polars, which is slow

    layout = {"format": format, "log_format": log_format, "pattern": pattern}
    return Starter(*draft(os.fspath(log), {key: each for key, each in layout.items() if each}))
