"""Logs that are packed, damaged, wrapped or worded in their own way: read rightly, or refused."""

import bz2
import gzip
import io
import json
import lzma
import random
import tarfile
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pytest
from damage import ROUNDS, mutated
from made_logs import EPOCH, access_line, init, load, sent, served, table

from queuetune.models import InputError
from queuetune.studies import load_study, starter_study
from queuetune.studies.logs.containers import files, opening, packing
from queuetune.studies.logs.formats import known_formats

ROWS = served("fcfs", 2, jobs=350)[:300]
SLOW = served("fcfs", 3, jobs=400, scale=400, load=0.85)
KEYS = 'time = "at"\nclass = "kind"\nsize = { run_s = "1 s" }'
CSV = table(ROWS, at="at", kind="kind", run_s="size")


def mean(key, rows=ROWS):
    return pytest.approx(np.mean([row[key] for row in rows]), rel=2e-3)


def date(row, layout="%Y-%m-%d %H:%M:%S.%f", key="end"):
    return datetime.fromtimestamp(row[key], UTC).strftime(layout)


def iso(row, key="end"):
    return date(row, "%Y-%m-%dT%H:%M:%S.%fZ", key)


def ms(row, key="response"):
    return round(1000 * row[key], 3)


def text_of(line, rows=ROWS):
    return "".join(line(row).rstrip("\n") + "\n" for row in rows)


def assert_read(folder, content, rows=ROWS):
    """`init` finds every job, with its class and its time. Gives the starter and the log's keys."""
    starter, study = init(folder, content)
    summary = starter.summary
    assert (summary.jobs, summary.mean_response) == (len(rows), mean("response", rows))
    assert summary.classes["page"] == sum(row["kind"] == "page" for row in rows)
    return starter, study["logs"][0]


PACKINGS = {
    "gzip": gzip.compress,
    "bzip2": lambda content: bz2.compress(content, 1),
    "xz": lzma.compress,
    "zstd": packing.zstd.compress,
}
TIMED = text_of(lambda row: access_line(row, "end", f" {row['response']:.3f}"))


@pytest.mark.parametrize("name", PACKINGS)
def test_a_packed_log_is_read_whole_and_within_the_limits(tmp_path, monkeypatch, name):
    pack, content = PACKINGS[name], CSV.encode()
    assert len(load(tmp_path, pack(content[:999]) + pack(content[999:]), KEYS).workload) == 300
    with pytest.raises(InputError, match=f"this {name} file is damaged or cut short"):
        load(tmp_path, pack(content)[:-20], KEYS)
    swelling = b"x" * 10_000_000
    assert packing.unpacked(pack(swelling)) == swelling
    monkeypatch.setattr(opening, "_FIRST_BYTES", 1000)  # so that it is read a piece at a time
    assert_read(tmp_path, pack(TIMED.encode()))
    monkeypatch.setattr(files, "MAX_STREAMED_BYTES", 9000)
    with pytest.raises(InputError, match="over 9,000 bytes when unpacked"):
        list(files.pieces_of(tmp_path / "log", 1000))
    monkeypatch.setattr(packing, "MAX_BYTES", 9000)
    with pytest.raises(InputError, match="over 9,000 bytes when unpacked"):
        load(tmp_path, pack(content + b"\n" * 9000), KEYS)


@pytest.mark.parametrize(
    ("row", "column", "count", "jobs"),
    [
        (0, 0, 600_000, 300),
        (3, 0, 4096, 300),
        (200, 0, 1, 300),
        (301, 0, 512, 300),
        (9, 9, 99, 300),
    ],
)
def test_nul_bytes_are_dropped_with_a_warning(tmp_path, row, column, count, jobs):
    lines = CSV.split("\n")
    lines[row] = lines[row][:column] + "\0" * count + lines[row]
    study = load(tmp_path, "\n".join(lines), KEYS)
    assert (len(study.workload), sorted(study.workload.names)) == (jobs, ["page", "report"])
    assert "NUL bytes" in study.warnings[0]
    assert ("cut short" in study.warnings[0]) == bool(column)
    assert starter_study(tmp_path / "log").summary.jobs == jobs


def test_an_archive_is_not_taken_for_a_log_with_nul_bytes(tmp_path):
    (tmp_path / "a.csv").write_text(CSV)
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        archive.add(tmp_path / "a.csv", "a.csv")
    with pytest.raises(InputError, match="tar archive"):
        load(tmp_path, file.getvalue(), KEYS)


LAST_CELLS = {
    "a date": lambda row: iso(row),
    "a date in quotes": lambda row: f'"{date(row)}"',
    "an epoch time": lambda row: round(1000 * row["end"]),
}


@pytest.mark.parametrize("last", LAST_CELLS)
def test_a_last_line_that_is_cut_anywhere_is_skipped(tmp_path, last):
    content = table(ROWS[:40], kind="kind", at="at", end=LAST_CELLS[last]).rstrip()
    keys = 'time = "at"\nclass = "kind"\nfinished = "end"'
    whole = load(tmp_path, content, keys, "servers = 40")
    assert (len(whole.workload), "cut short" in str(whole.warnings)) == (40, False)
    for cut in range(1, len(content.rpartition("\n")[2]), 3):
        study = load(tmp_path, content[:-cut], keys, "servers = 40")
        assert (len(study.workload), "last line was cut" in study.warnings[0]) == (39, True), cut


def test_a_cut_in_a_cell_of_several_lines_is_told_from_a_stray_quote(tmp_path):
    content = table(ROWS[:40], at="at", kind="kind", run_s="size", sql=lambda row: '"a\nb\nc"')
    assert len(load(tmp_path, content[:-3], KEYS).workload) == 39
    with pytest.raises(InputError, match="row 302 has a stray quote"):
        load(tmp_path, CSV + '8,"page,1\n9,page,1', KEYS)


def test_an_access_log_that_is_cut_in_its_duration(tmp_path):
    starter, _ = assert_read(tmp_path, TIMED + TIMED.partition("\n")[0][:-4])
    assert "cut short" in starter.warnings[0]


HEADERS = {
    "zeek": ("#separator \\x09\n#fields\tts\tservice\tduration\tbytes\n#types\ta\tb\tc\tc", "\t"),
    "a cell": ("#fields,ts,service,duration,bytes\n", ","),
    "a word": ("HDR|ts|service|duration|bytes", "|"),
    "a hash": ("# exported on the first day\n# ts service duration bytes", " "),
    "a percent sign": ("%\tts\tservice\tduration\tbytes", "\t"),
    "a label": ("# Columns: ts service duration bytes", " "),
    "a label and commas": ("#Fields: ts,service,duration,bytes", ","),
}


@pytest.mark.parametrize("form", HEADERS)
def test_a_header_behind_a_marker(tmp_path, form):
    header, mark = HEADERS[form]
    rows = text_of(lambda r: mark.join(map(str, (r["at"], r["kind"], r["response"], sent(r)))))
    assert assert_read(tmp_path, f"{header}\n{rows}")[1]["response"] == {"duration": "1 s"}


def test_columns_that_spaces_line_up(tmp_path):
    rows = text_of(worded("{at:20.3f} {kind:8} {ms:10}"))
    assert_read(tmp_path, f"{'arrived':>20} kind {'took_ms':>14}\n{rows}")


def test_a_header_that_is_wider_than_its_rows_is_named(tmp_path):
    assert "4 titles" in load(tmp_path, CSV.replace("run_s", "run_s,note", 1), KEYS).warnings[0]


def worded(template):
    """A function from a row to its line."""

    def line(row):
        seconds, access = row["response"], access_line(row, "end", "").strip()
        go = f"{seconds:.6f}s" if seconds >= 1 else f"{ms(row)}ms"
        lengths = {"s": seconds, "ms": ms(row), "us": round(1e6 * seconds), "go": go}
        times = {"t": datetime.fromtimestamp(row["end"], UTC), "iso": iso(row)}
        return template.format(**row, **lengths, **times, access=access, sent=sent(row))

    return line


LINES = {
    "labels": '{t} 7 INFO [req-{n}] "GET /v1/{kind} HTTP/1.1" status: 200 len: {sent} time: {s}',
    "took": "{t:%F %T,%f} INFO {kind} took {ms} ms",
    "a task": "[{t:%F %T.%f}: INFO/Worker-1] Job {kind}[a{n}] ended in {s}s",
    "ctime": "{t:%a %b %e %T %Y} job {kind} done after {s:.4f} seconds",
    "bars": '[GIN] {t:%Y/%m/%d - %T} | 200 | {go:>12} | ::1 | GET  "/{kind}"',
    "brackets": "{iso} handled POST /{kind}/{n} -> 201 ({ms}ms)",
    "parts": "{iso} GET /{kind} Completed 200 OK in {ms}ms (Views: 0.1ms | DB: 0.2ms)",
    "a limit": "{iso} kind: {kind}, timeout: 30s, elapsed: {ms}ms",
    "hours": "{iso} finished job {kind} in 0:00:{s:09.6f}",
    "other lines": "{iso} query took 1ms\n{iso} cache miss\n{iso} GET /{kind} took {ms}ms",
    "a wait": "{iso} job {kind} waited for {wait:f} s, processing time {size:f} s",
    "a time of day": "[{t:%T.%f} INF] HTTP GET /{kind} responded 200 in {ms} ms",
    "a name and a colon": "{iso} {kind}: elapsed {us}µs",
    "a status": "{iso} part took 1ms\n{iso} part took 2ms\n{iso} {kind}: Completed 200 in {ms}ms",
    "no header": "{t:%a %b %e %T %Y},{kind},{ms}ms",
    "commas": "at={iso},op={kind},rt={s:.5f},bytes={sent}",
    "a message": '{{"ts": {end}, "route": "{kind}", "msg": "done in {ms} ms"}}',
    "a quoted message": 'time={iso} level=info msg="GET /{kind} took {ms}ms"',
    "ltsv": "time:[{t:%d/%b/%Y:%T %z}]\treq:GET /{kind} HTTP/1.1\tapptime:0.001\treqtime:{s:.4f}",
    "an access log": "{access} took {ms:.3f} ms",
    "an access log's label": "{access} duration_ms={ms} cache=miss",
    "uwsgi": "[pid: 7|app: 0|req: 1/{n}] ::1 () {{3 vars in 5 bytes}} [{t:%a %b %e %T %Y}] GET "
    "/{kind} => generated 9 bytes in {us} micros via sendfile() (HTTP/1.1 200) 3 headers",
}


@pytest.mark.parametrize("form", LINES)
def test_a_duration_inside_text(tmp_path, form):
    starter, log = assert_read(tmp_path, text_of(worded(LINES[form])))
    assert ("pattern" in log) == ("pattern" in starter.guessed)
    assert any("not taken for jobs" in each for each in starter.warnings) == ("\n" in LINES[form])


def test_a_label_of_one_letter_is_no_unit(tmp_path):
    summary = init(tmp_path, text_of(worded("{access} D={us}")))[0].summary
    assert (summary.mean_response or summary.mean_size) == mean("response")


def in_parts(row, line):
    """Kubernetes splits a long line."""
    head = f"{iso(row)} stdout "
    return f"{head}P {line[:20]}\n{head}F {line[20:]}" if row["n"] % 50 == 7 else f"{head}F {line}"


def docker(row, line):
    parts = [line[:20], line[20:] + "\n"] if row["n"] % 50 == 7 else [line + "\n"]
    records = (json.dumps({"log": each, "stream": "stdout", "time": iso(row)}) for each in parts)
    return "\n".join(records).replace("<", "\\u003c")


WRAPPINGS = {
    "docker": docker,
    "kubernetes": in_parts,
    "journald": lambda r, line: json.dumps(
        {"__REALTIME_TIMESTAMP": str(round(1e6 * r["end"])), "_PID": "7", "MESSAGE": line}
    ),
    "a collector": lambda r, line: json.dumps(
        {"timestamp": round(1e3 * r["end"]), "message": line}
    ),
    "syslog": lambda r, line: f"{date(r, '%b %e %H:%M:%S')} web app[7]: {line}",
    "rfc 5424": lambda r, line: f'<14>1 {iso(r)} web app 7 - [meta sequenceId="{r["n"]}"] {line}',
    "compose": lambda r, line: f"web-1  | {iso(r)} {line}",
}
INNER = {
    "nginx": lambda r: access_line(r, "end", f" rt={r['response']:.4f}").strip(),
    "json": lambda r: json.dumps({"route": r["kind"], "took_ms": ms(r)}),
    "pairs": lambda r: f"at={r['end']} route={r['kind']} took={ms(r)}ms",
    "text": lambda r: f"GET /{r['kind']} 200 {ms(r)} ms - {sent(r)}",
    "postgres": lambda r: (
        f"db=shop,user={r['kind']} LOG:  duration: {ms(r)} ms  statement: select 1"
    ),
}


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("wrapping", WRAPPINGS)
def test_a_wrapped_line(tmp_path, wrapping, inner):
    assert_read(tmp_path, text_of(lambda row: WRAPPINGS[wrapping](row, INNER[inner](row))))


@pytest.mark.parametrize("wrapping", WRAPPINGS)
def test_every_format_of_lines_is_found_in_every_wrapping(tmp_path, wrapping):
    for name, known in known_formats().items():
        layout = known.layouts[0]
        if layout.refuse or not layout.times or name in ("swf", "heroku"):
            continue
        lines = layout.sample.strip().split("\n")
        content = text_of(lambda line: WRAPPINGS[wrapping](ROWS[0] | {"n": 0}, line), lines)
        assert len(load(tmp_path, content, f'format = "{name}"\nname = "all"').workload) == 1, name


def test_wrapped_lines_are_read_in_pieces_and_hints_work(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "_FIRST_BYTES", 1000)
    content = text_of(lambda row: docker(row, INNER["nginx"](row)))
    assert len(load(tmp_path, content, 'format = "nginx"').workload) == 300
    content = text_of(lambda row: docker(row, f"kind={row['kind']} at={row['at']} run_s=1"))
    with pytest.raises(InputError, match="set unwrap = true"):
        load(tmp_path, content, KEYS)
    assert len(load(tmp_path, content, f"{KEYS}\nunwrap = true").workload) == 300
    content = text_of(lambda row: docker(row, f"/{row['kind']} {ms(row):.0f}"))
    with pytest.raises(InputError, match=r"(?s)--pattern.*first line is '2026") as refusal:
        init(tmp_path, content)
    pattern = str(refusal.value).partition("--pattern '")[2].partition("'")[0]
    assert init(tmp_path, content, pattern=pattern)[0].summary.jobs == 300


def share(key, part):
    return lambda row: round(1000 * part(row) * row[key])


def before(row):
    return 3 + row["n"] % 7


WAITS = {
    "queued_setup_time": share("wait", lambda row: row["n"] % 3 / 4),
    "queued_repair_time": lambda row: 0,
    "queued_overload_time": share("wait", lambda row: 1 - row["n"] % 3 / 4),
}
WORK = {"execution_time": share("size", lambda row: 1)}
EARLY = {"start_time": lambda row: row["at"] - before(row), "end_time": "end"}


def clock(key):
    return lambda row: row[key] - EPOCH


def asked(row):
    return 60 * int(row["size"] / 20 + 1 + row["n"] % 5)


COLUMNS = {
    "several waits": {"start_time": "at", "end_time": "end", **WAITS, **WORK},
    "work before the queue": {**EARLY, "compile_time": lambda r: 1000 * before(r), **WAITS, **WORK},
    "unlogged work before the queue": {**EARLY, **WAITS, **WORK},
    "work after the queue": {
        "start_time": "at",
        "end_time": "end",
        **WAITS,
        "run_ms": share("size", lambda row: 0.8),
    },
    "waits and their total": {
        "submitted": "at",
        "wait_a_s": lambda r: r["wait"] / 3,
        "wait_b_s": lambda r: r["wait"] * 2 / 3,
        "wait_s": "wait",
        "run_s": "size",
    },
    "a wait twice": {
        "submitted": "at",
        "wait_ms": lambda r: ms(r, "wait"),
        "wait_s": "wait",
        "run_s": "size",
    },
    "waits in two units": {
        "submitted": "at",
        "pending_ms": WAITS["queued_setup_time"],
        "queue_s": lambda r: r["wait"] * (1 - r["n"] % 3 / 4),
        "run_s": "size",
    },
    "a wait for the disk": {
        "submitted": "at",
        "io_wait_s": lambda r: r["size"] / 2,
        "queue_s": "wait",
        "run_s": "size",
    },
    "a requested time": {
        "requested_time": asked,
        "submission_time": clock("at"),
        "starting_time": clock("start"),
        "finish_time": clock("end"),
    },
    "an unknown limit": {
        "granted_time": asked,
        "t_in": clock("at"),
        "start": clock("start"),
        "end": clock("end"),
    },
    "a requested time of day": {
        "requested_time": lambda r: f"0{asked(r) % 7}:00:00",
        "submit": "at",
        "start": "start",
        "end": "end",
    },
    "an estimate": {
        "submit": "at",
        "wait_s": "wait",
        "estimated_runtime": lambda r: 2 * r["size"],
        "runtime": "size",
    },
    "whole minutes": {"submit": "at", "start": "start", "runtime_req": asked, "elapsed_s": "size"},
    "eligible": {
        "submit": lambda r: r["at"] - 900 * (r["n"] % 9 == 0),
        "eligible": "at",
        "start": "start",
        "end": "end",
    },
    "held, unnamed": {
        "a": lambda r: r["at"] - 9000 * (r["n"] % 9 == 0),
        "b": "at",
        "c": "start",
        "d": "end",
    },
    "passed on, unnamed": {
        "a": "at",
        "b": lambda r: r["at"] + r["wait"] / 2,
        "c": "start",
        "d": "end",
    },
    "collected, unnamed": {
        "d": lambda r: r["end"] + before(r),
        "a": "at",
        "b": "start",
        "c": "end",
    },
}


@pytest.mark.parametrize("form", COLUMNS)
def test_waits_limits_and_moments_are_told_apart(tmp_path, form):
    starter, _ = assert_read(tmp_path, table(SLOW, queue="kind", **COLUMNS[form]), SLOW)
    assert starter.summary.mean_size == mean("size", SLOW)
    assert load_study(tmp_path / "study.toml").policy.servers == 3


@pytest.mark.parametrize(("other", "is_guess"), [("tag", True), ("type", True), ("queue", False)])
def test_the_class_is_the_column_that_sets_the_size(tmp_path, other, is_guess):
    columns = {other: lambda row: "ab"[row["n"] % 2], "step": lambda r: f"{r['kind']}{r['n'] % 3}"}
    starter, study = init(tmp_path, table(SLOW, submit="at", start="start", end="end", **columns))
    assert study["logs"][0]["class"] == ("step" if is_guess else other)
    assert ("class" in starter.guessed) == is_guess


def test_jobs_that_never_started_are_lost(tmp_path):
    never = [row | {"start": "", "end": row["at"] + 9, "phase": "Pending"} for row in SLOW[:300:5]]
    rows = [row | {"phase": "Succeeded"} for row in SLOW] + never
    columns = {"creation_time": "at", "deletion_time": "end", "scheduled_time": "start"}
    starter, _ = assert_read(tmp_path, table(rows, pod_phase="phase", qos="kind", **columns), SLOW)
    assert starter.summary.lost == 60


@pytest.mark.parametrize(
    ("title", "served_as", "lost_as", "open_as"),
    [
        ("http.status", [200, 404, 500], [503, 504, 499, 429], [101]),
        ("result", ["200 OK", "404 Not Found"], ["503 Service Unavailable"], ["101 Switching"]),
        ("outcome", ["ok", "error"], ["TIMED_OUT", "rejected", "Canceled"], []),
    ],
)
def test_init_marks_lost_jobs_and_connections(tmp_path, title, served_as, lost_as, open_as):
    rows = [row | {"how": served_as[row["n"] % len(served_as)]} for row in ROWS]
    rows += [row | {"how": how, "response": 0.001} for how in lost_as for row in ROWS[:5]]
    rows += [row | {"how": how, "response": 900.0} for how in open_as for row in ROWS[:7]]
    content = table(rows, arrived="at", route="kind", took_s="response", **{title: "how"})
    summary = assert_read(tmp_path, content)[0].summary
    assert (summary.lost, summary.left_out) == (5 * len(lost_as), 7 * len(open_as))


@pytest.mark.parametrize("ending", ["rt={s:.4f} urt=0.001", "took {ms} ms"])
def test_a_status_inside_a_line_marks_lost_jobs(tmp_path, ending):
    rows = [row | {"status": 200} for row in ROWS] + [row | {"status": 503} for row in ROWS[:9]]
    line = worded('{iso} ::1 "GET /{kind} HTTP/1.1" {status} {sent} ' + ending)
    assert assert_read(tmp_path, text_of(line, rows))[0].summary.lost == 9


@pytest.mark.parametrize(
    "columns", [{"wait_s": "wait", "run_s": "size"}, {"start": "start", "end": "end"}]
)
def test_a_job_that_ran_until_it_timed_out_is_not_lost(tmp_path, columns):
    rows = [row | {"how": "timeout" if row["n"] % 9 else "done"} for row in SLOW]
    rows += [row | {"how": "expired", "size": 0, "end": row["start"]} for row in SLOW[:30]]
    content = table(rows, submit="at", queue="kind", state="how", **columns)
    starter, _ = assert_read(tmp_path, content, SLOW)
    assert (starter.summary.lost, "lost" in starter.guessed) == (30, True)


FEW = ROWS[:25]
SOUND = {
    **{name: pack(CSV[:900].encode()) for name, pack in PACKINGS.items()},
    **{name: text_of(worded(line), FEW) for name, line in LINES.items()},
    **{
        name: text_of(lambda row, wrap=wrap: wrap(row, INNER["text"](row)), FEW)
        for name, wrap in WRAPPINGS.items()
    },
    **{
        name: header
        + "\n"
        + text_of(lambda r, m=mark: m.join([str(r["at"]), "a", "0.5", "9"]), FEW)
        for name, (header, mark) in HEADERS.items()
    },
    **{name: table(SLOW[:25], status="n", **columns) for name, columns in COLUMNS.items()},
}


@pytest.mark.slow
@pytest.mark.parametrize("form", SOUND)
def test_a_damaged_strange_log_gives_a_study_or_our_own_error(tmp_path, form):
    rng = random.Random(form)
    for _ in range(ROUNDS // 2):
        content = mutated(rng, SOUND[form])
        hole = rng.randrange(len(content) + 1)
        content = content[:hole] + b"\0" * rng.choice([0, 0, 600]) + content[hole:]
        (tmp_path / "log").write_bytes(content[: len(content) - rng.randrange(30)])
        with suppress(InputError):
            assert starter_study(tmp_path / "log").summary.jobs
