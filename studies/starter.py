"""A first study for a log, with every guess marked."""

import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..models import Trace
from ..models.latencies import SCHEMA
from .document import Document, toml_key, toml_value
from .quantities import format_duration, format_share, rounded_up
from .study import Study
from .study_file import study_of
from .text import listed

_MOST_CLASSES = 30
_GUESSED_LOAD = 0.5
_NOTES = {
    "time": "when each job arrived",
    "time_marks": 'or "end", if the time is that at which a job ended',
    "time_unit": "the unit of those numbers",
    "class": "the column that groups the jobs",
    "name": "no column groups the jobs, so they are one class",
    "size": "pure work; if it holds waiting too, write response",
    "response": "it holds waiting too; if it is pure work, write size",
}
_NOTES_FOR_ENDS = {
    "time": "when each job ended",
    "time_marks": 'or "start", if the time is that at which a job arrived',
}
_UNKNOWN_WORK = "made up to give a load of 50%; measure the work in one unit"
_EITHER = "the log can be read either way"


@dataclass(frozen=True)
class Starter:
    """`text` is a study file, whose log's path is relative to the current folder."""

    text: str
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        log = tomllib.loads(self.text)["logs"][0]
        return {"schema": SCHEMA, "log": log, "study": self.text, "warnings": list(self.warnings)}


def starter_study(log: str | os.PathLike[str]) -> Starter:
    """Guess a log's columns. `log` may be a pattern such as ``logs/*.csv``."""
    from .logs.faults import AmbiguityError
    from .logs.files import matching
    from .logs.guesses import guess_columns

    first = matching(Path(), os.fspath(log))[0]
    guess = guess_columns(first)
    work = "response" if guess.is_response else "size"
    table: dict[str, Any] = {"path": os.fspath(log), "time": guess.time}
    if guess.marks_end or guess.is_response:
        table["time_marks"] = "end" if guess.marks_end else "start"
    table |= {"time_unit": guess.time_unit} if guess.time_unit else {}
    table |= (
        {"class": guess.class_column}
        if guess.class_column
        else {"name": first.name.split(".")[0] or "jobs"}
    )
    table[work] = {title: unit or "1 ms" for title, unit in guess.units.items()}
    if guess.time_unit == "s":
        del table["time_unit"]  # the default, which must not hide a spreadsheet's days
    notes = _NOTES | (_NOTES_FOR_ENDS if guess.marks_end else {})

    def load() -> Study:
        while True:
            try:
                return study_of(Document("", {"logs": [table]}), Path("study.toml"))
            except AmbiguityError as error:
                if error.key in table:
                    raise
                table[error.key], notes[error.key] = error.guess, _EITHER

    study = load()
    if None in guess.units.values() and 0 < (load_now := study.workload.loads.sum()) < float("inf"):
        unit = format_duration(float(f"{1e-3 * _GUESSED_LOAD / load_now:.2g}"))
        table[work], notes[work] = dict.fromkeys(guess.units, unit), _UNKNOWN_WORK
        study = load()
    lines = [
        "# A starter study. Check each GUESS, then give the classes their targets.",
        f"# The log's columns: {listed(guess.titles, most=20)}.",
        "",
        "servers = 1  # GUESS: the cores or workers that ran these jobs",
        '# knob = "nice"  # or cgroup, docker, sidekiq, asynq: gives settings to paste',
        "",
        "[[logs]]",
        *(
            f"{key} = {toml_value(value)}" + f"  # GUESS: {notes.get(key)}" * (key in notes)
            for key, value in table.items()
        ),
    ]
    return Starter("\n".join([*lines, *_class_lines(study)]) + "\n", study.warnings)


def _class_lines(study: Study) -> list[str]:
    trace, lines = study.workload, []
    assert isinstance(trace, Trace)
    today = study.evaluate(percentiles=[95]).latencies
    assert today is not None
    busiest: list[int] = (-trace.counts).argsort(kind="stable").tolist()
    lines += ["", "# To set a target, remove the # from its two lines. The figures are today's."]
    for k in busiest[:_MOST_CLASSES]:
        jobs = f"{trace.counts[k]:,} job{'s' * int(trace.counts[k] > 1)}"
        tail = format_duration(rounded_up(max(today.percentile(95)[k], 1e-9), 3))
        load = f", load {format_share(float(trace.loads[k]))}" * (trace.duration > 0)
        lines += [
            "",
            f"# [classes.{toml_key(trace.names[k])}]  # {jobs}{load}",
            f'# sla = {{ p95 = "{tail}" }}',
        ]
    rest = len(busiest) - _MOST_CLASSES
    return lines + ["", f"# There are {rest:,} more classes."] * (rest > 0)
