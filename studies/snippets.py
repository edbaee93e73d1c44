"""Settings ready to paste, with the condition under which they hold.

Class names come from logs, so each snippet quotes them for its own language.
"""

import re
import shlex
from collections.abc import Callable
from typing import NamedTuple

from ..models import InputError
from ..optimize import Assessment, get_knob
from .text import is_hidden, printable


class Snippet(NamedTuple):
    """What to do with `code`, and when the predicted latencies hold."""

    instruction: str
    code: str
    condition: str


def snippet(result: Assessment) -> Snippet:
    """The settings of a result that has a knob."""
    if result.knob is None:
        raise InputError('There are no settings without a knob; give one, such as knob = "nice".')
    return _WRITERS[result.knob](result)


def _shell_word(name: str) -> str:
    # Also used in comments, which an interactive zsh runs as commands.
    return shlex.quote(printable(name))


def _unit_name(name: str) -> str:
    """Bytes that systemd does not allow in a name are written as systemd-escape writes them."""
    escaped = re.sub(
        r"^[-.]|[^A-Za-z0-9:_.-]",
        lambda match: "".join(f"\\x{byte:02x}" for byte in match[0].encode(errors="replace")),
        name,
    )
    return escaped if name.endswith((".service", ".slice", ".scope")) else f"{escaped}.service"


def _string_literal(name: str) -> str:
    """Valid in both YAML and Go. "<" is escaped because Sidekiq runs its file through ERB."""

    def escaped(character: str) -> str:
        if character in '"\\':
            return "\\" + character
        if character == "<" or is_hidden(character) or character in "\ufffe\uffff":
            code = ord(character)
            return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
        return character

    return '"' + "".join(map(escaped, name)) + '"'


def _cores(result: Assessment) -> str:
    servers = result.policy.servers
    return "one core" if servers == 1 else f"{servers} cores"


def _inside_groups(result: Assessment) -> str:
    if result.policy.name == "gps":
        return "each runs one job at a time"
    return 'each runs every job in a thread of its own (with one worker each, set policy = "gps")'


def _nice(result: Assessment) -> Snippet:
    lines = [
        f"nice -n {level} YOUR_COMMAND  # {_shell_word(name)}"
        for name, level in result.settings.items()
    ]
    condition = (
        f"This holds when each job is a thread or process of its own, they compete for "
        f"{_cores(result)}, and all share one task group: the same cgroup and, with autogrouping "
        "on, the same session. Between task groups, nice does nothing."
    )
    if min(result.settings.values()) < 0:
        condition += " Levels below 0 need privilege (root or CAP_SYS_NICE)."
    return Snippet("Start each class's jobs at its nice level:", "\n".join(lines), condition)


def _cgroup(result: Assessment) -> Snippet:
    lines = [
        f"systemctl set-property {shlex.quote(_unit_name(name))} CPUWeight={weight}"
        for name, weight in result.settings.items()
    ]
    return Snippet(
        "Set each unit's CPUWeight, or write the same number to its cgroup's cpu.weight:",
        "\n".join(lines),
        f"This holds when the groups are siblings, they compete for {_cores(result)}, and "
        f"{_inside_groups(result)}.",
    )


def _docker(result: Assessment) -> Snippet:
    knob = get_knob(str(result.knob))
    lines = [
        f"docker update --cpu-shares {shares} {'-- ' * name.startswith('-')}{_shell_word(name)}"
        f"  # cpu.weight {knob.weight_of(shares):.0f}"
        for name, shares in result.settings.items()
    ]
    runtime, other = "from runc 1.3.2 and crun 1.23", "docker-older"
    if knob.name == other:
        runtime, other = "before runc 1.3.2 and crun 1.23", "docker"
    return Snippet(
        "Set each container's CPU shares:",
        "\n".join(lines),
        f"This holds when the containers are siblings on cgroup v2, they compete for "
        f"{_cores(result)}, and {_inside_groups(result)}. Shares are converted as they are "
        f"{runtime}: if /sys/fs/cgroup/cpu.weight in a container differs from the number above, "
        f'use knob = "{other}".',
    )


def _workers(result: Assessment) -> str:
    servers = result.policy.servers
    workers = "one worker serves" if servers == 1 else f"{servers} workers in all serve"
    return f"{workers} these queues and no others, and running jobs do not slow each other"


def _sidekiq(result: Assessment) -> Snippet:
    # Weights of 1 are written too: a list with no weights means strict order.
    queues = [f"  - [{_string_literal(name)}, {each}]" for name, each in result.settings.items()]
    return Snippet(
        "Put this in sidekiq.yml:",
        "\n".join([f":concurrency: {result.policy.servers}", ":queues:", *queues]),
        f"This holds for the open-source fetcher, when {_workers(result)}.",
    )


def _asynq(result: Assessment) -> Snippet:
    queues = [f"\t\t{_string_literal(name)}: {each}," for name, each in result.settings.items()]
    head = [
        "asynq.Config{",
        f"\tConcurrency: {result.policy.servers},",
        "\tQueues: map[string]int{",
    ]
    return Snippet(
        "Pass this to asynq.NewServer:",
        "\n".join([*head, *queues, "\t},", "}"]),
        f"This holds when {_workers(result)}. An idle Asynq server polls every 0.5 to 1.5 s; that "
        "wait comes on top of the latencies above.",
    )


_WRITERS: dict[str, Callable[[Assessment], Snippet]] = {
    "nice": _nice,
    "cgroup": _cgroup,
    "docker": _docker,
    "docker-older": _docker,
    "sidekiq": _sidekiq,
    "asynq": _asynq,
}
