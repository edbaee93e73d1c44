"""What has been worked out about a log so far."""

from dataclasses import dataclass, field
from typing import Any

UNIT_DOUBT = "the log does not give its unit; check the summary above"


@dataclass
class Guess:
    """It is filled in step by step.

    Attributes
    ----------
    keys
        The log's table, as the study will have it.
    doubts
        The keys that the log could not settle, each with what the user should check.
    matches
        For classes that gather several values of the class column, their `match`.
    title, note, policy
        Of its known format: what it is, what the user should know, and its usual policy.
    columns
        The titles, if it has no known format.
    counts_tokens
        Whether its sizes are counts of tokens, whose unit is still to be scaled.
    """

    keys: dict[str, Any]
    title: str = ""
    note: str = ""
    policy: str | None = None
    counts_tokens: bool = False
    columns: list[str] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)
    matches: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
