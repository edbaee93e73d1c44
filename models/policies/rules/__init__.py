"""The scheduling rules, by name. A new one is a file here, and an entry in `RULES`."""

from collections.abc import Mapping
from math import inf

from . import lottery, priority
from .rule import Rule

CLASSIC: Mapping[str, Rule] = {
    "dps": Rule("shared", "per job", inf, "all jobs share by weight"),
    "gps": Rule("shared", "per job", 1, "classes share by weight, one job each at a time"),
    "gps-ps": Rule("shared", "per class", inf, "classes share by weight, their jobs equally"),
    "mps": Rule("shared", "per job", None, "the first jobs of each class share by weight"),
    "dros": lottery.DROS,
    "wfq": lottery.WFQ,
    "mros": lottery.MROS,
    "ps": Rule("shared", "ignored", inf, "all jobs share equally"),
    "fcfs": priority.FCFS,
    "priority": priority.INTERRUPTING,
    "priority-np": priority.NOT_INTERRUPTING,
}
"""The rules that proofs, size recovery and the fast paths cover. None looks at a job's size."""

RULES: Mapping[str, Rule] = {**CLASSIC}
