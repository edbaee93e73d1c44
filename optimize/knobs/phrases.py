"""What several knobs' snippets share. Class names come from logs, so each is quoted."""

import shlex

from ...models import Policy
from ...models.support.text import is_hidden, printable
from .knob import KnobUse


def shell_word(name: str) -> str:
    """Also for comments, which an interactive zsh runs as commands."""
    return shlex.quote(printable(name))


def string_literal(name: str) -> str:
    """Valid in both YAML and Go. "<" is escaped because Sidekiq runs its file through ERB."""

    def escaped(character: str) -> str:
        if character in '"\\':
            return "\\" + character
        if character == "<" or is_hidden(character) or character in "\ufffe\uffff":
            code = ord(character)
            return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
        return character

    return '"' + "".join(map(escaped, name)) + '"'


def cores(policy: Policy) -> str:
    """The servers, as processor cores."""
    return "one core" if policy.servers == 1 else f"{policy.servers} cores"


def inside_groups(policy: Policy) -> str:
    """How the policy takes a group of processes to run its jobs."""
    if policy.rule.window == 1:
        return "each runs one job at a time"
    return (
        "each runs every job in a thread of its own (if each has just one worker, these settings "
        "may fail: tune again with --policy gps)"
    )


def kept_limits(policy: Policy) -> str:
    """A further sentence for a snippet that leaves the CPU limits alone."""
    return " The CPU limits stay as they are." if policy.cpus.has_limits else ""


def weights_are_not_settings(use: KnobUse) -> list[str]:
    """The warning of a knob whose values are not in proportion to its weights."""
    if not use.has_weights:
        return []
    return [
        f"weight is read as a true ratio: weight 2 gets twice the share of weight 1. {use.name} "
        "values do not work that way, so if that is what these numbers are, write setting in "
        "place of weight."
    ]
