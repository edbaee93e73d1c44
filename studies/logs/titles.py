"""What the words in a column's title suggest. Each list has its most telling word first."""

import re
from collections.abc import Sequence

from ..files.quantities import UNITS

ARRIVAL = (
    "enqueued", "enqueue", "arrival", "arrived", "arrive", "queued", "scheduled", "submitted",
    "submit", "published", "received", "sent", "requested", "accepted", "inserted", "created",
    "creation", "added",
)  # fmt: skip
START = (
    "started", "start", "begin", "began", "performed", "attempted", "dequeued", "picked",
    "claimed", "locked", "dispatched", "launched", "executed", "processed", "prerun",
)  # fmt: skip
END = (
    "finished", "finish", "ended", "end", "completed", "completion", "complete", "done", "stop",
    "stopped", "postrun",
)  # fmt: skip
TIME = ("timestamp", "ts", "datetime", "time", "stamp", "msec", "date", "at", "when", "t")
NOT_A_JOB_TIME = ("updated", "modified", "expires", "heartbeat", "deadline", "session", "eligible")

WAIT = ("wait", "waited", "waiting", "queue", "queued", "queueing", "queuing", "pending")
SIZE = (
    "cpu", "service", "work", "processing", "runtime", "run", "running", "exec", "execution",
    "compute", "busy",
)  # fmt: skip
RESPONSE = (
    "elapsed", "total", "response", "responsetime", "duration", "latency", "sojourn", "turnaround",
    "took", "taken", "dur", "rt", "request", "time",
)  # fmt: skip
PART = ("upstream", "db", "sql", "view", "connect", "header", "dns", "tls", "gc", "redis", "ttfb")
"""Of a length that is only a part of the job's."""
TOKENS = ("tokens", "token")
NOT_A_LENGTH = (
    *TOKENS, "id", "uuid", "code", "status", "port", "threads", "pid", "tid", "bytes", "byte", "kb",
    "mb", "length", "len", "count", "counter", "number", "num", "seq", "index", "rows", "records",
    "items", "depth", "attempt", "attempts", "retries", "priority", "timeout", "limit", "ttl",
    "version", "percent", "pct", "usage", "cores", "memory", "mem", "rss", "body", "payload",
)  # fmt: skip

QUEUE = ("queue", "queuename", "origin", "partition", "qos")
JOB_CLASS = ("class", "worker", "job", "task", "actor", "func", "function")
CLASS = (
    *QUEUE, "route", "class", "label", "endpoint", "kind", "type", "category", "tenant", "tier",
    "operation", "op", "handler", "path", "uri", "url", "request", "service", "controller",
    "worker", "job", "task", "name", "model", "priority",
)  # fmt: skip
NOT_A_CLASS = (
    "id", "uuid", "method", "verb", "status", "state", "level", "lvl", "severity", "protocol",
    "proto", "agent", "referer", "referrer", "ip", "addr", "address", "client", "host", "hostname",
    "pod", "instance", "node", "thread", "pid", "error", "code", "success", "content", "version",
    "scheme", "msg", "message", "result",
)  # fmt: skip

_UNIT_WORDS = {"millis": "ms", "micros": "us", "usec": "us", "nanos": "ns", "nano": "ns"}


def words_of(title: str) -> list[str]:
    """In lower case, split at punctuation and where a capital follows a small letter."""
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", title).casefold())


def rank(title: str, words: Sequence[str]) -> int:
    """The position of the title's most telling word among `words`; past their end if none."""
    return min((words.index(each) for each in words_of(title) if each in words), default=len(words))


def has(title: str, words: Sequence[str]) -> bool:
    """Whether the title holds one of the words."""
    return rank(title, words) < len(words)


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
