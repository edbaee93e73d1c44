"""What the words in a column's title suggest. Each list has its most telling word first."""

import re
from collections.abc import Sequence

from ..files.quantities import UNITS

ARRIVAL = (
    "enqueued", "enqueue", "arrival", "arrived", "arrive", "queued", "scheduled", "submitted",
    "submit", "published", "received", "sent", "requested", "accepted", "inserted", "created",
    "creation", "added", "submission",
)  # fmt: skip
READY = ("runnable", "ready", "due", "eta", "available", "eligible", "scheduled")
"""Of the moment from which a job that was put off could run."""
START = (
    "started", "start", "begin", "began", "performed", "attempted", "dequeued", "picked",
    "claimed", "locked", "dispatched", "launched", "executed", "processed", "prerun", "starting",
)  # fmt: skip
END = (
    "finished", "finish", "ended", "end", "completed", "completion", "complete", "done", "stop",
    "stopped", "postrun", "succeeded", "finalized", "ending", "finishing", "terminated",
    "termination", "exited", "deletion", "deleted",
)  # fmt: skip
TIME = ("timestamp", "ts", "datetime", "time", "stamp", "msec", "date", "at", "when", "t")
UPDATED = ("updated", "modified")
NOT_A_JOB_TIME = (
    *UPDATED, "expires", "expire", "expiry", "until", "heartbeat", "deadline", "session",
    "ingested", "observed", "collected",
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
    "duration", "latency", "sojourn", "turnaround", "took", "taken", "dur", "rt", "reqtime",
    "request", "time",
)  # fmt: skip
PART = (
    "upstream", "db", "sql", "view", "connect", "header", "dns", "tls", "gc", "redis", "ttfb",
    "ttft", "tpot", "itl", "first", "urt", "uct", "uht", "apptime", "views", "activerecord",
)  # fmt: skip
"""Of a length that is only a part of the job's."""
BEFORE_QUEUE = ("compilation", "compile", "compiling", "planning", "parse", "parsing", "analysis")
"""Of work that is done on a job before it joins the queue."""
LIMIT = (
    "limit", "timelimit", "timeout", "ttl", "max", "maximum", "estimate", "estimated", "est",
    "expected", "predicted", "planned", "allowed", "allotted", "budget", "quota", "threshold",
    "sla", "slo", "deadline", "requested", "reserved",
)  # fmt: skip
"""Of a length that someone asked for or foresaw, and nobody measured."""
TOKENS = ("tokens", "token")
NOT_A_LENGTH = (
    *TOKENS, "id", "uuid", "code", "status", "port", "threads", "pid", "tid", "bytes", "byte", "kb",
    "mb", "length", "len", "count", "counter", "number", "num", "seq", "index", "rows", "records",
    "items", "depth", "attempt", "attempts", "retries", "priority", *LIMIT,
    "version", "percent", "pct", "usage", "cores", "memory", "mem", "rss", "body", "payload",
    "uptime", "ratio",
)  # fmt: skip

QUEUE = ("queue", "queuename", "origin", "partition", "qos")
JOB_CLASS = ("class", "worker", "job", "task", "actor", "func", "function")
SURELY_A_CLASS = (*QUEUE, "route", "class")
CLASS = (
    *SURELY_A_CLASS, "label", "endpoint", "kind", "type", "category", "tenant", "tier",
    "operation", "op", "handler", "path", "uri", "url", "request", "service", "controller",
    "worker", "job", "task", "name", "model", "priority", "prio", "method",
)  # fmt: skip
NOT_A_CLASS = (
    "id", "uuid", "verb", "status", "state", "level", "lvl", "severity", "protocol",
    "proto", "agent", "referer", "referrer", "ip", "addr", "address", "client", "host", "hostname",
    "pod", "instance", "node", "thread", "pid", "error", "code", "success", "content", "version",
    "scheme", "msg", "message", "result", "phase", "outcome", "stream",
)  # fmt: skip

UNIT_WORDS = {
    "millis": "ms", "msecs": "ms", "micros": "us", "usec": "us", "usecs": "us", "nanos": "ns",
    "nano": "ns",
}  # fmt: skip
"""What logs call the units of time, beyond the names that a study takes."""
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
        if word in UNITS or word in UNIT_WORDS:
            return UNIT_WORDS.get(word, word)
    return None


def names_job_classes(title: str) -> bool:
    """Whether a column seems to hold the kinds of background job, and not their queues."""
    is_plain_class = words_of(title) == ["class"]  # which may well be the user's own name for it
    return has(title, JOB_CLASS) and not has(title, QUEUE) and not is_plain_class
