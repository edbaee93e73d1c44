"""What the words in a column's title suggest. Each list has its most telling word first."""

import re
from collections.abc import Sequence

from ..files.quantities import UNITS

ARRIVAL = (
    "enqueued", "enqueue", "arrival", "arrived", "arrive", "queued", "scheduled", "submitted",
    "submit", "published", "received", "sent", "requested", "accepted", "inserted", "created",
    "creation", "added",
)  # fmt: skip
READY = ("runnable", "ready", "due", "eta", "available", "scheduled")
"""Of the moment from which a job that was put off could run."""
START = (
    "started", "start", "begin", "began", "performed", "attempted", "dequeued", "picked",
    "claimed", "locked", "dispatched", "launched", "executed", "processed", "prerun",
)  # fmt: skip
END = (
    "finished", "finish", "ended", "end", "completed", "completion", "complete", "done", "stop",
    "stopped", "postrun", "succeeded", "finalized",
)  # fmt: skip
TIME = ("timestamp", "ts", "datetime", "time", "stamp", "msec", "date", "at", "when", "t")
UPDATED = ("updated", "modified")
NOT_A_JOB_TIME = (
    *UPDATED, "expires", "expire", "expiry", "until", "heartbeat", "deadline", "session",
    "eligible", "ingested", "observed", "collected",
)  # fmt: skip

QUEUED = ("queue", "queued", "queueing", "queuing", "scheduling")
WAIT = ("wait", "waited", "waiting", *QUEUED, "pending")
CPU = ("cpu", "cputime")
SIZE = (
    "service", "work", "processing", "runtime", "run", "running", "exec", "execution", "compute",
    "busy", *CPU,
)  # fmt: skip
RESPONSE = (
    "e2e", "elapsed", "wall", "walltime", "wallclock", "total", "response", "responsetime",
    "duration", "latency", "sojourn", "turnaround", "took", "taken", "dur", "rt", "request", "time",
)  # fmt: skip
PART = (
    "upstream", "db", "sql", "view", "connect", "header", "dns", "tls", "gc", "redis", "ttfb",
    "ttft", "tpot", "itl", "first",
)  # fmt: skip
"""Of a length that is only a part of the job's."""
TOKENS = ("tokens", "token")
NOT_A_LENGTH = (
    *TOKENS, "id", "uuid", "code", "status", "port", "threads", "pid", "tid", "bytes", "byte", "kb",
    "mb", "length", "len", "count", "counter", "number", "num", "seq", "index", "rows", "records",
    "items", "depth", "attempt", "attempts", "retries", "priority", "timeout", "limit", "ttl",
    "version", "percent", "pct", "usage", "cores", "memory", "mem", "rss", "body", "payload",
    "uptime", "ratio",
)  # fmt: skip

QUEUE = ("queue", "queuename", "origin", "partition", "qos")
JOB_CLASS = ("class", "worker", "job", "task", "actor", "func", "function")
CLASS = (
    *QUEUE, "route", "class", "label", "endpoint", "kind", "type", "category", "tenant", "tier",
    "operation", "op", "handler", "path", "uri", "url", "request", "service", "controller",
    "worker", "job", "task", "name", "model", "priority", "prio", "method",
)  # fmt: skip
NOT_A_CLASS = (
    "id", "uuid", "verb", "status", "state", "level", "lvl", "severity", "protocol",
    "proto", "agent", "referer", "referrer", "ip", "addr", "address", "client", "host", "hostname",
    "pod", "instance", "node", "thread", "pid", "error", "code", "success", "content", "version",
    "scheme", "msg", "message", "result",
)  # fmt: skip

_UNIT_WORDS = {"millis": "ms", "micros": "us", "usec": "us", "nanos": "ns", "nano": "ns"}
# A database that folds names to lower case turns startedOn into startedon.
_RUN_TOGETHER = re.compile(
    rf"\b({'|'.join((*ARRIVAL, *READY, *START, *END, *UPDATED, 'run', 'keep'))})"
    r"(at|on|after|until|time|date)\b(?<!runtime)"
)
_READY_PHRASES = ("run at", "run after", "start after", "not before", "process at", "perform at")


def words_of(title: str) -> list[str]:
    """In lower case, split at punctuation and where a capital follows a small letter."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])|_", " ", title).casefold()
    return re.findall(r"e2e|[^\W\d]+", _RUN_TOGETHER.sub(r"\1 \2", spaced))


def rank(title: str, words: Sequence[str]) -> int:
    """The position of the title's most telling word among `words`; past their end if none."""
    return min((words.index(each) for each in words_of(title) if each in words), default=len(words))


def has(title: str, words: Sequence[str]) -> bool:
    """Whether the title holds one of the words."""
    return rank(title, words) < len(words)


def says_ready(title: str) -> bool:
    """Whether a moment seems to be when a job became ready to run, as run_at is."""
    return has(title, READY) or " ".join(words_of(title)[-2:]) in _READY_PHRASES


def unit_in(title: str) -> str | None:
    """The unit of time that a title names, as in cpu_ms."""
    words = words_of(title)
    for word in words[:0:-1] or words:
        if word in UNITS or word in _UNIT_WORDS:
            return _UNIT_WORDS.get(word, word)
    return None


def names_job_classes(title: str) -> bool:
    """Whether a column seems to hold the kinds of background job, and not their queues."""
    is_plain_class = words_of(title) == ["class"]  # which may well be the user's own name for it
    return has(title, JOB_CLASS) and not has(title, QUEUE) and not is_plain_class
