"""A server's own line of configuration, such as nginx's log_format, turned into a pattern.

The pattern's groups are named as the program's known format expects them.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import polars as pl

from ...models import InputError

_QUOTED = re.compile(r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\"""", re.DOTALL)
_IN_QUOTES = r'(?:[^"\\]|\\.)*'
_ACCESS_TIME = r"[0-9]+/[A-Za-z]+/[0-9:]+ [+-][0-9]+"
_LIST = r"[^ ]*?(?:(?:, | : )[^ ]*?)*"  # one entry for each upstream or proxy
_REQUEST = r'(?P<method>[^ "]*)(?: (?P<path>(?:[^ "?\\]|\\.)*)(?:[ ?](?:[^"\\]|\\.)*)?)?'


class _Field(NamedTuple):
    """`shape` is a regular expression; without one, the field runs up to the text after it."""

    name: str
    shape: str | None = None
    brackets: bool = False


class Directive(NamedTuple):
    """The known format that says what the `pattern`'s groups mean."""

    format: str
    pattern: str


def is_directive(text: str) -> bool:
    """Whether text has the variables of nginx, Apache or gunicorn in it."""
    return any(variable.search(text) for _, variable, _ in _PROGRAMS)


def parse_directive(text: str) -> Directive:
    """From the format string alone, or the whole directive as the configuration has it."""
    layout = _format_string(text)
    for name, variable, field_of in _PROGRAMS:
        if matches := list(variable.finditer(layout)):
            edges = [0, *(edge for each in matches for edge in each.span()), len(layout)]
            literals = [layout[a:b] for a, b in zip(edges[::2], edges[1::2], strict=True)]
            return Directive(name, _pattern(literals, list(map(field_of, matches))))
    raise InputError(
        "It has no variables. Give nginx's log_format, Apache's LogFormat or gunicorn's "
        "access_log_format as it stands in the configuration."
    )


def _format_string(text: str) -> str:
    text = text.strip()
    if opening := re.match(r"log_format\s+\S+\s+(?:escape=\w+\s+)?", text):
        text = text[opening.end() :].removesuffix(";").strip()
    elif re.match(r"(?i)(?:LogFormat|CustomLog|access_log_format|--access-logformat)\b", text):
        strings = [each[0] for each in _QUOTED.finditer(text.replace("\\\n", ""))]
        text = max(strings, key=lambda each: each.count("%"), default=text)
    elif not re.fullmatch(r"""(?:'[^']*'\s*)+;?|"(?:[^"\\]|\\.)*\\"(?:[^"\\]|\\.)*\"""", text):
        return _unescaped(text)
    strings = [one or other for one, other in _QUOTED.findall(text)]
    return _unescaped("".join(strings) if strings else text)


def _unescaped(text: str) -> str:
    return re.sub(r"""\\(["'\\t])""", lambda each: "\t" if each[1] == "t" else each[1], text)


def _pattern(literals: Sequence[str], fields: Sequence[_Field]) -> str:
    """There is a literal before each field and one after the last, though some are empty."""
    literals, fields = _with_times_joined(list(literals), list(fields))
    parts, names = ["^", pl.escape_regex(literals[0].lstrip())], set()
    for field, after in zip(fields, [*literals[1:-1], literals[-1].rstrip()], strict=True):
        shape = field.shape
        if shape is None or (shape == _LIST and not after.startswith((" ", ",", ":"))):
            shape = _up_to(after)
        if field.name == "request" and not names & {"request", "method", "path"}:
            part, names = _REQUEST, names | {"request", "method", "path"}
        elif field.name in names:
            part = f"(?:{shape})"
        else:
            part, names = f"(?P<{field.name}>{shape})", names | {field.name}
        parts += [rf"\[{part}\]" if field.brackets else part, pl.escape_regex(after)]
    return "".join([*parts, "$"])


def _up_to(after: str) -> str:
    if not after:
        return ".*"
    return _IN_QUOTES if after[0] == '"' else f"[^{pl.escape_regex(after[0])}]*"


def _with_times_joined(literals: list[str], fields: list[_Field]) -> tuple[list[str], list[_Field]]:
    """Apache writes a fine time in pieces, as in %{%F %T}t.%{msec_frac}t."""
    for at in range(len(fields) - 1, 0, -1):
        first, second = fields[at - 1 : at + 1]
        are_pieces = first.name == second.name and first.name.endswith("time")
        if are_pieces and not (first.brackets or second.brackets) and len(literals[at]) <= 1:
            shape = f"{first.shape}{pl.escape_regex(literals.pop(at))}{second.shape}"
            fields[at - 1 : at + 1] = [_Field(first.name, shape)]
    return literals, fields


def _nginx_field(match: re.Match[str]) -> _Field:
    name = match[1] or match[2]
    if name == "time_local":
        return _Field(name, _ACCESS_TIME)
    if name.startswith("upstream_") or name.endswith("forwarded_for"):
        return _Field(name, _LIST)
    return _Field(name)


_APACHE_NAMES = {
    "h": "client", "a": "client", "A": "server_address", "u": "user", "r": "request", "m": "method",
    "U": "path", "q": "query", "s": "status", "b": "bytes", "B": "bytes", "v": "virtual_host",
    "R": "handler", "D": "duration_us", "P": "pid", "p": "port",
}  # fmt: skip


def _apache_field(match: re.Match[str]) -> _Field:
    argument, letter = match[1] or "", match[2]
    if letter == "t":
        name = "end_time" if argument.startswith("end") else "time"
        layout = re.sub("^(?:begin|end):?", "", argument)
        if not layout:
            return _Field(name, _ACCESS_TIME, brackets=True)
        pieces = map(pl.escape_regex, re.split("%.", layout))
        return _Field(name, "[0-9A-Za-z:+/-]+?".join(pieces) if "%" in layout else "[0-9]+")
    if letter == "T":
        return _Field(f"duration_{argument if argument in ('ms', 'us') else 's'}")
    if letter == "U":
        return _Field("path", '[^ "?]*')
    if argument:
        return _Field("_".join(re.findall(r"[a-z0-9]+", f"field {argument.lower()}")), _LIST)
    return _Field(_APACHE_NAMES.get(letter, f"field_{letter.strip('^')}"))


_GUNICORN_NAMES = {
    "h": "client", "r": "request", "m": "method", "U": "path", "s": "status", "b": "bytes",
    "T": "duration_s", "L": "duration_s", "M": "duration_ms", "D": "duration_us",
}  # fmt: skip


def _gunicorn_field(match: re.Match[str]) -> _Field:
    if match[1] == "t":
        return _Field("time", _ACCESS_TIME, brackets=True)
    return _Field(_GUNICORN_NAMES.get(match[1], "field_" + re.sub(r"\W", "_", match[1])))


_PROGRAMS: tuple[tuple[str, re.Pattern[str], Callable[[re.Match[str]], _Field]], ...] = (
    ("nginx", re.compile(r"\$(?:\{([a-zA-Z_]\w*)\}|([a-zA-Z_]\w*))", re.ASCII), _nginx_field),
    ("gunicorn", re.compile(r"%\(([^()]+)\)s"), _gunicorn_field),
    ("apache", re.compile(r"%[<>!\d,]*(?:\{([^}]*)\})?[<>]?(\^\w\w|[a-zA-Z])"), _apache_field),
)
