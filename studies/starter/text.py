"""A starter study as TOML, with comments for a newcomer."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

from ...models import Policy, Trace
from ...models.evaluation.measures import Measure
from ...models.logs.backtesting import System
from ...models.logs.forecast.periods import jobs_needed
from ...models.policies.policy import LONE_POOLS
from ...models.support.arrays import Floats
from ...models.support.text import printable
from ...optimize.knobs import KNOBS
from ..files.document import toml_key, toml_value
from ..files.quantities import format_duration, format_share, rounded_up
from ..logs.guessing import Guess
from ..text import counted, listed
from .summary import Summary

_MOST_CLASSES = 30
_WIDTH = 96
_CONFIDENCE = (
    'confidence = 0.9  # say "Met" only if the targets should hold in 9 of 10 periods like this log'
)
_NAMED_TARGET = re.compile(
    r"(?:within|latency|under|in)[_-]([1-9][0-9]{0,5})[_-]?"
    r"(s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?)"
)
_UNITS = {"s": "s", "m": "min", "h": "h", "d": "d"}
_MEANINGS = {
    "started": "when a worker took it",
    "finished": "when it ended",
    "wait": "the time until it started",
    "size": "its work alone, without waiting",
    "response": "its whole time, waiting and work",
    "lost": "the jobs that were never served, which count against their targets",
    "left_out": "the rows that are no jobs, by reason",
    "other": "the class for jobs that fit no class's match",
    "name": "no column groups the jobs, so they are one class",
}


def study_text(guess: Guess, summary: Summary, system: System, trace: Trace, tails: Floats) -> str:
    """`tails` are the classes' p95 response times today, in seconds."""
    lines = [f"# Read as {guess.title or 'a table of jobs'}. Check that this is what you expect:"]
    lines += [f"#   {line}" for line in summary.lines()]
    if guess.columns:
        lines += _comment(f"Its columns are {listed(guess.columns, most=20)}.")
    if guess.note:
        lines += _comment(guess.note)
    if guess.doubts:
        lines += [
            "",
            "# These keys are guesses. Check each GUESS below, then remove its key from this list.",
            f"guessed = {toml_value(list(guess.doubts))}",
        ]
    lines += ["", *_system_lines(system.policy, guess), _CONFIDENCE, "", "[[logs]]"]
    meanings = _MEANINGS | {
        "time": f"when each job {'ended' if summary.time_marks == 'end' else 'arrived'}",
        "host": "each host is a queue of its own"
        if summary.hosts > 1
        else "all jobs share one queue",
    }
    lines += [_line(key, value, guess.doubts, meanings) for key, value in guess.keys.items()]
    return "\n".join([*lines, *_class_lines(guess, system, trace, tails)]) + "\n"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), _WIDTH)]


def _line(key: str, value: Any, doubts: Mapping[str, str], meanings: Mapping[str, str]) -> str:
    written = toml_value(value)
    if isinstance(value, str) and "\\" in value and value.isprintable() and "'" not in value:
        written = f"'{value}'"
    if key in doubts:
        return f"{key} = {written}  # GUESS: {doubts[key]}"
    return f"{key} = {written}  # {meanings[key]}" if key in meanings else f"{key} = {written}"


def _system_lines(policy: Policy, guess: Guess) -> list[str]:
    meanings = {"servers": "cores or workers, as the log shows", "policy": policy.rule.summary}
    lines = [_line("servers", policy.servers, guess.doubts, meanings)]
    is_default = policy.name == Policy().name
    # Left at its default, the policy follows whichever knob the user adds.
    if not is_default:
        lines.append(_line("policy", policy.name, guess.doubts, meanings))
    elif "policy" in guess.doubts:
        lines.append('# policy = "dps"  # GUESS: jobs share the cores; if they take turns, "fcfs"')
    knobs = [name for name, knob in KNOBS.items() if knob.can_run(policy.name)]
    if is_default:
        lines += [
            '# knob = "nice"  # name your scheduler to get settings to paste',
            '# If each class already has its own cgroup or container, use "cgroup" or "docker".',
            "# If it is yet to get one, leave knob out and run `queuetune tune --knob cgroup`.",
        ]
    elif policy.ignores_weights:
        lines.append(
            "# That policy has no weights. `queuetune compare` shows what others would give."
        )
    elif knobs and "class" not in guess.doubts:
        others = " or ".join(f'"{name}"' for name in knobs[1:])
        lines.append(
            f'# knob = "{knobs[0]}"  # or {others}: name your scheduler to get settings to paste'
        )
    if policy.name in LONE_POOLS.values() and policy.servers > 1:
        lines.append("# max_pools = 3  # lets tune divide the workers among pools")
    return lines


def _wait_in_name(name: str) -> str | None:
    """The target of a queue that is named for it, such as within_5_minutes."""
    if not (found := _NAMED_TARGET.fullmatch(name.lower())):
        return None
    return f"{int(found[1])} {_UNITS[found[2][0]]}"


def _sla_line(name: str, tail: float) -> str:
    """Today's p95, `tail`, as a target; or the wait that a queue is named for."""
    if wait := _wait_in_name(name):
        return f'sla = {{ wait_p95 = "{wait}" }}  # from its name'
    return f'sla = {{ p95 = "{format_duration(rounded_up(max(tail, 1e-9), 3))}" }}'


def _class_lines(guess: Guess, system: System, trace: Trace, tails: Floats) -> list[str]:
    lines = [
        "",
        "# To set a target, uncomment and edit its sla line. A number with no unit is in seconds.",
        "# The p95 shown is today's: 95% of that class's jobs finish within it.",
    ]
    if system.policy.runs_to_completion:
        lines.append("# For a target on the time until a job starts, write wait_p95 in its place.")
    busiest: list[int] = (-trace.counts).argsort(kind="stable").tolist()
    weighted = "weight" in guess.doubts
    shown = busiest if weighted else busiest[:_MOST_CLASSES]
    loads = trace.loads / system.policy.servers
    tables, one_liners = [], []
    for k in shown:
        name, about = trace.names[k], counted(int(trace.counts[k]), "job")
        if trace.duration > 0:
            about += f", load {format_share(float(loads[k]))}"
        if trace.counts[k] < (needed := jobs_needed(Measure(percentile=95))):
            about += f"; a p95 target needs {needed} jobs, so use a longer log"
        keys: dict[str, Any] = {"match": guess.matches[name]} if name in guess.matches else {}
        if weighted:
            keys["weight"] = round(float(system.weights[k]))
        sla = _sla_line(name, float(tails[k]))
        if keys:
            tables += ["", f"[classes.{toml_key(name)}]  # {about}"]
            tables += [_line(key, value, guess.doubts, {}) for key, value in keys.items()]
            tables.append(f"# {sla}")
        else:
            # The name is on the line itself, so that a target cannot land on another class.
            one_liners.append(f"# {toml_key(name)}.{sla}  # {about}")
    lines += [*tables, *(["", "[classes]", *one_liners] if one_liners else [])]
    if rest := len(busiest) - len(shown):
        lines += ["", f"# There are {rest:,} more classes."]
    return lines
