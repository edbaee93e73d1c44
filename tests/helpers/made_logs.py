"""Logs written by a simulated system, so that the truth about them is known."""

import tomllib
from datetime import UTC, datetime

import numpy as np

from queuetune.models import JobClass, Lognormal, Policy, Workload, response_times, sample_trace
from queuetune.studies import load_study, starter_study
from queuetune.studies.logs import completed, read_logs

EPOCH = 1_773_480_600


def served(policy="dps", servers=1, weights=None, load=0.7, jobs=3000, seed=0, scale=1):
    """A dict for each job, in order of finishing. Four in five are short pages."""
    rate = load * servers / 0.14 / scale
    classes = [("page", 0.8, 0.05), ("report", 0.2, 0.5)]
    workload = Workload(JobClass(n, p * rate, Lognormal(size * scale, 1)) for n, p, size in classes)
    trace = sample_trace(workload, jobs, seed)
    responses = response_times(trace, Policy(policy, servers), weights, seed=1000 + seed)
    rows = []
    for n in np.argsort(trace.arrivals + responses):
        at, size, response = EPOCH + trace.arrivals[n], trace.sizes[n], responses[n]
        times = {"at": at, "start": at + response - size, "end": at + response}
        lengths = {"size": size, "response": response, "wait": max(response - size, 0)}
        rows.append({"n": int(n), "kind": trace.names[trace.classes[n]], **times, **lengths})
    return rows


def table(rows, /, **columns):
    """CSV. Each column is a key of the rows, or a function of a row."""

    def cell(row, source):
        value = source(row) if callable(source) else row[source]
        return f"{value:.6f}" if isinstance(value, float) else str(value)

    lines = [",".join(cell(row, source) for source in columns.values()) for row in rows]
    return "\n".join([",".join(columns), *lines]) + "\n"


def access_line(row, stamp, tail):
    time = datetime.fromtimestamp(row[stamp], UTC).strftime("%d/%b/%Y:%H:%M:%S +0000")
    request = f"GET /{row['kind']}/{row['n']}?q={row['n']} HTTP/1.1"
    return f'192.0.2.1 - - [{time}] "{request}" 200 {sent(row)} "-" "curl/8 (a \\"b\\")"{tail}\n'


def sent(row):
    return 300 + row["n"] * 7919 % 4000


def study(folder, content, keys, before="", after=""):
    (folder / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
    text = f'{before}\n[[logs]]\npath = "log"\n{keys}\n{after}\n'
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def load(folder, content, keys, before="", after=""):
    return load_study(study(folder, content, keys, before, after))


def read(folder, contents, keys):
    """The reading of one file or of several, before any model."""
    for old in folder.glob("part*"):
        old.unlink()
    for index, content in enumerate([contents] if isinstance(contents, str) else contents):
        (folder / f"part{index}").write_text(content)
    return read_logs([completed({"path": "part*", **tomllib.loads(keys)}, folder)], folder, {})


def init(folder, content, **layout):
    """The starter, and its study as parsed. That study must load."""
    (folder / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
    starter = starter_study(folder / "log", **layout)
    (folder / "study.toml").write_text(starter.text, encoding="utf-8")
    assert len(load_study(folder / "study.toml").workload) >= starter.summary.jobs
    return starter, tomllib.loads(starter.text)
