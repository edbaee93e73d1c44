"""A program's lines, out of what syslog, a container runtime or a collector put around them."""

import json
from collections import Counter
from contextlib import suppress
from typing import Any

import polars as pl

from .patterns import lines_in
from .sheet import ANY_TIME, STAMP_PATTERN, SYSLOG_STAMP, plain_title

_HEAD, _LINES = 1 << 16, 100
_ISO = r"\d{4}-\d\d-\d\dT[0-9:.]+(?:Z|[+-]\d\d:?\d\d)"
_AT = rf"(?P<at>{SYSLOG_STAMP}|{_ISO})"
_KUBERNETES = rf"{_AT} std(?:out|err) (?:F|(?P<more>P)) ?"
_RFC_5424_DATA = r'(?:-|(?:\[(?:[^\]"]|"(?:[^"\\]|\\.)*")*\])+)'
# The first that most lines have is taken off. `more` marks a part of a line that was split.
_PREFIXES = (
    _KUBERNETES,
    rf"(?:\d+ )?<\d+>1 {_AT} (?:\S+ ){{4}}{_RFC_5424_DATA} ?\x{{feff}}?",
    # Syslog and journalctl. PostgreSQL numbers what it sends there.
    rf"(?:<\d+>)?{_AT} (?:\S+ )?[^\s:\[]+(?:\[[\w.-]+\])?: (?:\[\d+(?:-\d+)?\] )?",
    rf"(?:[\w.-]+[-_]\d+ +\| |\[pod/\S+\] )(?:{_AT} )?",  # docker compose, and kubectl --prefix
    rf"(?P<at>{_ISO}) ",  # --timestamps
)
_LINE_FIELDS = ("log", "message", "textpayload", "line", "raw", "@message", "body", "msg")
_TIME_FIELDS = (
    "source realtime timestamp", "realtime timestamp", "time", "timestamp", "@timestamp", "ts",
    "date",
)  # fmt: skip


def ways_to_open(content: bytes) -> list[dict[str, Any]]:
    """The keys to try on this text. A program's own lines may look wrapped, so they come first."""
    prefix = _prefix_of(_first_lines(content))
    if prefix == _KUBERNETES:
        return [{"unwrap": True}]
    return [{}, {"unwrap": True}] if prefix or is_in_json(content) else [{}]


_CUT = "(a line that was cut short)"


def is_in_json(content: bytes) -> bool:
    """Whether most lines are JSON records with a field that could hold a line."""
    return _fields_of(_first_lines(content))[0] is not None


def unwrapped(content: bytes) -> bytes:
    """The lines within. If they have no times of their own, each starts with that of its wrapping.

    A line that is not wrapped as the others are stays as it is.
    """
    if not content.strip():
        return content
    frame = next(lines_in([content])).to_frame("line")
    frame = frame.with_columns(at=pl.lit(None, pl.String), more=pl.lit(False))
    line_field, time_field = _fields_of(frame["line"].head(_LINES))
    if line_field:
        frame = _out_of_json(frame, line_field, time_field)
    if prefix := _prefix_of(frame["line"].head(_LINES)):
        frame = _without_prefix(frame, prefix)
    line, starts = pl.col("line"), ~pl.col("more").shift(fill_value=False)
    if 2 * frame["line"].str.contains(ANY_TIME).sum() < frame.select(starts.sum()).item():
        needs_time = starts & pl.col("at").is_not_null() & ~line.str.contains(f"^#|{ANY_TIME}")
        line = pl.when(needs_time).then(pl.col("at") + " " + line).otherwise(line)
    ends = pl.when("more").then(pl.lit("")).otherwise(pl.lit("\n"))
    return frame.select((line + ends).str.join()).item().encode()


def _first_lines(content: bytes) -> pl.Series:
    lines = content[:_HEAD].decode(errors="ignore").split("\n")[:_LINES]
    return pl.Series([line for line in lines if line.strip()], dtype=pl.String)


def _prefix_of(lines: pl.Series) -> str | None:
    return next((p for p in _PREFIXES if 2 * lines.str.contains(f"^{p}").sum() > len(lines)), None)


def _without_prefix(frame: pl.DataFrame, prefix: str) -> pl.DataFrame:
    found = frame["line"].str.extract_groups(f"^{prefix}").struct.unnest()
    more = found["more"].is_not_null() if "more" in found.columns else False
    return frame.with_columns(
        pl.col("line").str.replace(f"^{prefix}", ""),
        at=found["at"].fill_null(frame["at"]),
        more=pl.col("more") | more,
    )


def _fields_of(lines: pl.Series) -> tuple[str | None, str | None]:
    """The fields that hold the line and its time, in most of these lines."""
    texts, others = Counter[str](), Counter[str]()
    for line in lines.filter(lines.str.starts_with("{")):
        with suppress(ValueError, RecursionError):
            for key, value in json.loads(line).items():
                (texts if isinstance(value, str) else others)[key] += 1

    def first(names: tuple[str, ...], counts: Counter[str]) -> str | None:
        usual = {plain_title(key): key for key, count in counts.items() if 2 * count > len(lines)}
        return next((usual[name] for name in names if name in usual), None)

    return first(_LINE_FIELDS, texts), first(_TIME_FIELDS, texts + others)


def _out_of_json(frame: pl.DataFrame, line_field: str, time_field: str | None) -> pl.DataFrame:
    inner = frame["line"].str.json_path_match(f"$['{line_field}']")
    if time_field:
        frame = frame.with_columns(
            at=_as_stamps(frame["line"].str.json_path_match(f"$['{time_field}']"))
        )
    # Docker keeps each line's end, and so a part of a long line has none.
    is_whole = inner.str.ends_with("\n")
    more = ~is_whole.fill_null(True) & (2 * is_whole.sum() > inner.count())
    frame = frame.with_columns(
        line=inner.str.strip_chars_end("\r\n").fill_null(frame["line"]), more=more
    )
    is_cut = inner[-1] is None and frame["line"][-1].startswith('{"')
    return frame.head(-1).vstack(frame.tail(1).with_columns(line=pl.lit(_CUT))) if is_cut else frame


def _as_stamps(times: pl.Series) -> pl.Series:
    """Times since 1970, in any unit, become dates, which the readers of lines know for times."""
    digits = times.str.extract(r"^([12]\d{9}(?:\d{3})*(?:\.\d+)?)$").str.replace(r"\.", "")
    micros = digits.str.pad_end(16, "0").str.head(16).cast(pl.Int64, strict=False)
    dates = micros.cast(pl.Datetime("us")).dt.to_string("%Y-%m-%dT%H:%M:%S%.6fZ")
    return dates.fill_null(times.str.extract(f"({STAMP_PATTERN})"))
