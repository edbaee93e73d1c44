"""`init`: known formats, unknown ones, and what it refuses."""

import json
import random
import re
import sys
import textwrap
import time
from contextlib import suppress
from datetime import UTC, datetime
from unittest.mock import MagicMock

import numpy as np
import polars as pl
import pytest
from damage import ROUNDS, mutated
from made_logs import access_line, init, load, sent, served, table

from queuetune.models import InputError
from queuetune.studies import load_study, starter_study
from queuetune.studies.logs.formats import known_formats
from queuetune.studies.logs.formats.declaration import parse_format
from queuetune.studies.logs.guessing.routes import routes_in
from queuetune.studies.starter import drafting as starting

LAYOUTS = [
    pytest.param(known, layout, id=f"{name} {index}")
    for name, known in known_formats().items()
    for index, layout in enumerate(known.layouts)
]
ROWS = served("fcfs", 2, jobs=1000)


@pytest.mark.parametrize(("known", "layout"), LAYOUTS)
def test_each_formats_sample_is_read(tmp_path, known, layout):
    if layout.refuse:
        (tmp_path / "log").write_text(layout.sample)
        with pytest.raises(InputError, match=re.escape(layout.refuse)) as refusal:
            starter_study(tmp_path / "log")
        assert known.add.strip() in str(refusal.value)
        return
    starter, content = init(tmp_path, layout.sample)
    summary = starter.summary
    assert (summary.jobs, summary.mean_response or summary.mean_size) == (1, pytest.approx(0.25))
    # One line cannot tell gunicorn's number from Apache's.
    assert content["logs"][0]["format"] in (known.name, {"gunicorn": "apache"}.get(known.name))
    named = load(tmp_path, layout.sample, f'format = "{known.name}"\nname = "all"')
    assert len(named.workload) == 1


@pytest.mark.slow
@pytest.mark.parametrize("known", known_formats().values(), ids=known_formats())
def test_a_damaged_log_of_a_format_gives_a_study_or_our_own_error(tmp_path, known):
    rng = random.Random(known.name)
    for _ in range(ROUNDS // 2):
        sample = rng.choice(known.layouts).sample.strip() + "\n"
        with suppress(InputError):
            assert len(
                load(tmp_path, mutated(rng, sample * 3), f'format = "{known.name}"').workload
            )
        with suppress(InputError):
            assert starter_study(tmp_path / "log").summary.jobs


def test_a_new_format_is_only_a_declaration(tmp_path, monkeypatch):
    text = """title = "ours"\nsource = "none"\n[[layouts]]\nsample = "7;x;250"
        pattern = '^(?P<t>[0-9]+);(?P<k>[a-z]+);(?P<d>[0-9]+)$'
        times = [{ time = "t", size = { d = "1 ms" } }]\nclass = ["k"]"""
    monkeypatch.setitem(known_formats(), "ours", parse_format("ours", text, {}))
    starter, content = init(tmp_path, "7;x;250\n9;y;750\n")
    assert (content["logs"][0]["format"], starter.summary.mean_size) == ("ours", 0.5)


def test_a_studys_own_keys_come_before_its_formats(tmp_path):
    sample = known_formats()["haproxy"].layouts[0].sample
    assert load(tmp_path, sample, 'format = "haproxy"').workload.sizes.tolist() == [0.2]
    own = load(tmp_path, sample, 'format = "haproxy"\nclass = "backend"\nsize = { Tr = "2 ms" }')
    assert (own.workload.names, own.workload.sizes.tolist()) == (("app",), [0.4])
    with pytest.raises(InputError, match="Did you mean 'haproxy'"):
        load(tmp_path, sample, 'format = "ha-proxy"')
    with pytest.raises(InputError, match='format = "envoy" finds no jobs.*Mar 14'):
        load(tmp_path, sample, 'format = "envoy"')


@pytest.mark.slow
def test_the_samples_of_common_programs_are_read_unaided(sample_logs):
    for name, expected in json.loads((sample_logs / "expected.json").read_text()).items():
        if not expected["jobs"]:
            with pytest.raises(InputError, match="Add this"):
                starter_study(sample_logs / name)
            continue
        summary = starter_study(sample_logs / name).to_dict()["summary"]
        for key in set(expected) & set(summary):
            # The expected means have six decimals.
            close = pytest.approx(expected[key], abs=1e-6) if "mean" in key else expected[key]
            assert summary[key] == close, (name, key)


@pytest.mark.parametrize(
    ("stamp", "scale", "name", "unit", "is_settled"),
    [
        ("at", 1e6, "apache", "1 us", True),
        ("at", 1e3, "apache", "1 ms", True),
        ("end", 1e3, "gunicorn", "1 ms", False),
        ("end", 1e6, "gunicorn", "1 us", False),
    ],
)
def test_the_order_of_the_rows_tells_a_bare_numbers_unit(
    tmp_path, stamp, scale, name, unit, is_settled
):
    lines = [access_line(row, stamp, f" {row['response'] * scale:.0f}") for row in ROWS]
    starter, content = init(tmp_path, "".join(lines))
    log = content["logs"][0]
    assert (log["format"], log.get("response") or log["size"]) == (name, {"last": unit})
    assert is_settled == (not {"size", "response", "time_marks"} & set(starter.guessed))
    assert content["classes"]["page"]["match"] == ["/page", "/page/*"]


@pytest.mark.parametrize(
    "tail",
    [
        lambda row: "",
        lambda row: f" {410 + row['n'] % 30} {sent(row) + 230}",
        lambda row: f" {410 + row['n'] % 30}",
        lambda row: f" {ROWS.index(row) + 1}",
    ],
    ids=["nothing", "bytes sent", "bytes received", "counter"],
)
def test_an_access_log_with_no_duration_is_refused_with_the_directives(cli, tail):
    (cli.folder / "log").write_text(
        "".join(access_line(row, "end", tail(row)) for row in ROWS[:200])
    )
    result = cli("init", cli.folder / "log")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "\n    log_format timed" in result.stderr
    assert '%D" timed' in result.stderr


@pytest.mark.parametrize("title", ["size", "bytes", "response_size", "request_id", "rows", "value"])
def test_no_count_is_taken_for_work(tmp_path, title):
    with pytest.raises(InputError, match="no column says how long"):
        init(tmp_path, table(ROWS, timestamp="at", route="kind", **{title: sent}))


def test_tokens_stand_in_for_work_as_a_guess(tmp_path):
    starter, content = init(tmp_path, table(ROWS, timestamp="at", output_tokens=sent))
    assert "size" in content["guessed"]
    load_now = starter.summary.mean_size * starter.summary.jobs / starter.summary.duration
    assert load_now == pytest.approx(0.5, rel=0.05)  # the unit has two digits


def ms(key):
    return lambda row: round(1000 * row[key], 3)


@pytest.mark.parametrize(
    "columns",
    [
        {"enqueued_at": "at", "started_at": "start", "finished_at": "end"},
        {"finishedAt": "end", "createdAt": "at", "updatedAt": "end", "startedAt": "start"},
        {"enqueued_at": "at", "started_at": "start", "runtime": "size"},
        {"started_at": "start", "submit_time": "at", "duration_ms": ms("size")},
        {"t3": "end", "t1": "at", "t2": "start"},
        {"timestamp": "end", "queue_wait_ms": ms("wait"), "duration_ms": ms("size")},
        {"timestamp": "at", "wait": "wait", "total_time": "response"},
        {"started_at": "start", "latency_s": "wait", "run_time_s": "size"},
        {"completed_at": "end", "cpu_ms": ms("size"), "elapsed_ms": ms("response")},
    ],
    ids=" ".join,
)
def test_a_job_table_is_read_under_any_titles(tmp_path, columns):
    names = {"job_class": lambda row: f"Job{row['n'] % 5}", "id": "n", "queue": "kind"}
    starter, content = init(tmp_path, table(ROWS, **names, **columns))
    means = [np.mean([row[key] for row in ROWS]) for key in ("response", "size")]
    assert [starter.summary.mean_response, starter.summary.mean_size] == pytest.approx(
        means, abs=1e-5
    )
    assert (content["logs"][0]["class"], content["servers"]) == ("queue", 2)
    assert load_study(tmp_path / "study.toml").backtest.agrees


def shifted(key, seconds):
    """Every third job's moment is moved."""
    return lambda row: row[key] + (0 if row["n"] % 3 else seconds)


def cpu_ms(row):
    return 200 * row["size"]


RUN = {"started_at": "start", "finished_at": "end"}
MORE_THAN_NEEDED = {
    "received after created": ({"created_at": "at", "received_at": "start", **RUN}, {"time"}),
    "received after sent": (
        {"sent": "at", "received": "start", "started": "start", "succeeded": "end"},
        {"time"},
    ),
    "received is the start": (
        {"sent_at": "at", "received_at": "start", "duration_ms": ms("size")},
        {"time", "started"},
    ),
    "put off": ({"created_at": shifted("at", -600), "run_at": "at", **RUN}, {"time"}),
    "few put off": (
        {
            "created_at": lambda row: row["at"] - (0 if row["n"] % 50 else 600),
            "scheduled_at": lambda row: "" if row["n"] % 50 else row["at"],
            **RUN,
        },
        {"time"},
    ),
    "runnable after scheduled": (
        {"runnable_at": "at", "scheduled_at": shifted("at", -60), **RUN},
        {"time"},
    ),
    "a logged wait": (
        {"created_at": shifted("at", -60), "queued_duration": "wait", **RUN},
        {"wait"},
    ),
    "run together": (
        {
            "startafter": "at",
            "startedon": "start",
            "createdon": shifted("at", -60),
            "completedon": "end",
            "keepuntil": lambda row: row["at"] + 86400,
        },
        {"time"},
    ),
    "updated": ({"created_at": "at", "started_at": "start", "updated_at": "end"}, {"finished"}),
    "failed": (
        {
            "enqueued_at": "at",
            "started_at": "start",
            "finished_at": lambda row: row["end"] if row["n"] % 5 else "",
            "failed_at": lambda row: "" if row["n"] % 5 else row["end"],
        },
        set(),
    ),
    "cpu and a wait": (
        {"enqueued_at": "at", "done_at": "end", "scheduling_latency_s": "wait", "cpu_ms": cpu_ms},
        set(),
    ),
    "cpu and a start": (
        {"enqueued_at": "at", "started_at": "start", "cpu_ms": cpu_ms, "duration_s": "size"},
        set(),
    ),
    "wait in a larger unit": ({"ts": "end", "wait": "wait", "duration": ms("size")}, {"wait"}),
    "wait in a smaller unit": ({"ts": "end", "wait": ms("wait"), "run_s": "size"}, {"wait"}),
    "a wait of zeros": (
        {
            "start_time": "at",
            "end_time": "end",
            "execution_time": ms("size"),
            "queued_provisioning_time": lambda row: 0,
            "queued_overload_time": ms("wait"),
        },
        {"wait"},
    ),
}


@pytest.mark.parametrize(("columns", "guessed"), MORE_THAN_NEEDED.values(), ids=MORE_THAN_NEEDED)
def test_the_right_columns_are_chosen_and_doubts_are_listed(tmp_path, columns, guessed):
    starter, _ = init(tmp_path, table(ROWS, queue="kind", **columns))
    means = [np.mean([row[key] for row in ROWS]) for key in ("response", "size")]
    summary = starter.summary
    assert [summary.mean_response, summary.mean_size] == pytest.approx(means, abs=1e-5)
    assert guessed == set(starter.guessed) & {"time", "started", "finished", "wait"}
    assert not starter.warnings


@pytest.mark.parametrize("title", ["event.created", "receiveTimestamp"])
def test_a_collectors_time_is_not_the_jobs(tmp_path, title):
    columns = {title: lambda row: row["end"] + 1, "timestamp": "end", "took_ms": ms("response")}
    starter, content = init(tmp_path, table(ROWS, **columns))
    assert (content["logs"][0]["time"], starter.summary.time_marks) == ("timestamp", "end")
    assert {"time", "time_marks"} <= set(starter.guessed)
    assert f"GUESS: or {title!r}" in starter.text


@pytest.mark.parametrize(
    ("part", "whole"), [("cpu_ms", "wall_ms"), ("cpu_ms", "spent_ms"), ("ttft_ms", "e2e_ms")]
)
def test_a_part_of_a_jobs_time_does_not_displace_the_whole(tmp_path, part, whole):
    log = init(tmp_path, table(ROWS, ts="end", **{part: cpu_ms, whole: ms("response")}))[1]["logs"][
        0
    ]
    assert (log["response"], log.get("size")) == ({whole: "1 ms"}, None)


@pytest.mark.parametrize("title", ["uptime_s", "alive_s"])
def test_a_rising_count_of_seconds_is_not_work(tmp_path, title):
    alive = {title: lambda row: round(row["end"] - ROWS[0]["end"])}
    with pytest.raises(InputError, match="no column says how long"):
        init(tmp_path, table(ROWS, time="end", **alive))


@pytest.mark.parametrize("form", [" {0}{1:02}", " {0}.{1:02}"], ids=["bytes", "ratio"])
def test_a_bare_number_that_the_order_does_not_bear_out_is_a_guess(tmp_path, form):
    lines = [access_line(r, "end", form.format(3 + r["n"] % 7, r["n"] * 37 % 100)) for r in ROWS]
    starter, _ = init(tmp_path, "".join(lines))
    assert "GUESS: this number may not be a duration" in starter.text
    assert any("--log-format" in each for each in starter.warnings)


@pytest.mark.parametrize("tail", [" 0.001 {part:.3f} {whole:.3f}", " {whole:.3f} {part:.3f} 0.001"])
def test_the_longest_of_nginxs_times_is_the_requests(tmp_path, tail):
    tails = [tail.format(part=row["response"] / 2, whole=row["response"]) for row in ROWS]
    starter, _ = init(tmp_path, "".join(map(access_line, ROWS, ["end"] * len(ROWS), tails)))
    mean = np.mean([row["response"] for row in ROWS])
    assert starter.summary.mean_response == pytest.approx(mean, abs=1e-3)
    assert "response" in starter.guessed


@pytest.mark.parametrize("has_wait", [False, True])
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_lograge_may_stamp_the_start_and_log_a_wait(tmp_path, stamp, has_wait):
    line = "controller=C action=show duration={duration} time={time:.6f}"
    if has_wait:
        line += " queue_time={wait}"
    lines = [line.format(duration=ms("size")(r), time=r[stamp], wait=ms("wait")(r)) for r in ROWS]
    starter, content = init(tmp_path, "\n".join(lines))
    assert (content["logs"][0]["format"], starter.summary.time_marks) == ("lograge", stamp)
    assert ("wait" in starter.guessed) == has_wait
    if has_wait:
        assert load_study(tmp_path / "study.toml").backtest.agrees


def test_several_lines_of_one_request_are_not_several_jobs(tmp_path):
    lines = [
        row | {"msg": message, "ms": share * row["response"]}
        for row in ROWS[:200]
        for message, share in (("query", 200), ("served", 1000))
    ]
    columns = {"ts": "end", "req_id": "n", "duration_ms": "ms"}
    starter, content = init(tmp_path, table(lines, msg="msg", **columns))
    assert (starter.summary.jobs, content["logs"][0]["where"]) == (200, {"msg": "served"})
    assert "where" in starter.guessed
    warnings = init(tmp_path, table(lines, **columns))[0].warnings
    assert any("only 200 different values of 'req_id'" in each for each in warnings)


def test_the_handlers_for_celery_log_when_a_task_was_due(monkeypatch):
    celery, handlers = MagicMock(), {}
    celery.signals.before_task_publish.connect = lambda handler: handler
    monkeypatch.setitem(sys.modules, "celery", celery)
    exec(textwrap.dedent(known_formats()["celery"].add.partition("\n")[2]), handlers)
    now = time.time()
    due, past = (datetime.fromtimestamp(now + each, UTC).isoformat() for each in (600, -600))
    for eta, delay in ((None, 0), (past, 0), (due, 600), (due.removesuffix("+00:00"), 600)):
        handlers["note_enqueued"](headers := {"eta": eta})
        assert headers["enqueued_at"] - now == pytest.approx(delay, abs=30)


@pytest.mark.parametrize(
    ("title", "value"),
    [
        ("ClientRequestURI", lambda row: f"/{row['kind']}"),
        ("grpc.method", "kind"),
        ("prio", lambda row: len(row["kind"])),
    ],
)
def test_the_class_column_is_found_among_others(tmp_path, title, value):
    others = {"service": lambda row: "shop", "region": lambda row: "ab"[row["n"] % 2]}
    log = table(ROWS[:200], ts="end", took_s="response", **others, **{title: value})
    assert init(tmp_path, log)[1]["logs"][0]["class"] == title


@pytest.mark.parametrize("order", ["at", "end", "n"])
@pytest.mark.parametrize(("stamp", "marks"), [("at", "start"), ("end", "end")])
def test_start_or_end_is_found_in_rows_of_any_order(tmp_path, stamp, marks, order):
    rows = sorted(ROWS, key=lambda row: row["n"] * 7919 % 1009 if order == "n" else row[order])
    starter, _ = init(tmp_path, table(rows, ts=stamp, route="kind", duration_ms=ms("response")))
    assert (starter.summary.time_marks, "time_marks" in starter.guessed) == (marks, False)


def test_a_job_queues_log_without_arrivals_is_refused(tmp_path):
    with pytest.raises(
        InputError, match=r"(?s)when it was enqueued.*server_middleware.*task_prerun"
    ):
        init(tmp_path, table(ROWS, queue="kind", started_at="start", finished_at="end"))


def test_job_classes_are_not_offered_as_queues(tmp_path):
    times = {"enqueued_at": "at", "started_at": "start", "finished_at": "end"}
    starter, _ = init(
        tmp_path, table(served("wfq", 2), job_class=lambda row: f"{row['kind']}Job", **times)
    )
    assert "class" in starter.guessed
    assert "sidekiq" not in starter.text
    (tmp_path / "study.toml").write_text('knob = "sidekiq"\n' + starter.text)
    assert "are for queues" in load_study(tmp_path / "study.toml").warnings[0]


@pytest.mark.parametrize(
    "titles", ['"Time","p95 latency"', '"Time","web-1","duration_ms"', "ts,avg_ms,requests"]
)
def test_a_dashboards_export_is_refused(tmp_path, titles):
    cells = titles.count(",")
    rows = [f"2026-03-14 09:{n:02}:00" + f",{n * 37 % 50} ms" * cells for n in range(40)]
    with pytest.raises(InputError, match="sum up many jobs"):
        init(tmp_path, "\n".join([titles, *rows]))


@pytest.mark.parametrize(
    ("paths", "routes"),
    [
        (["/", "/users/1?a", "/users", "/search?q=1"], {"users", "search", "/"}),
        (["/api/v1/users/1", "/api/v1/orders/2/pay", "/health"], {"users", "orders", "health"}),
        (["/api/v1/users/1", "/api/v2/users/1"], {"/api/v1/users", "/api/v2/users"}),
        (["/shop/cart/1", "/shop/item/2"], {"cart", "item"}),
        (["/17/invoices/1", "/4/reports"], {"invoices", "reports"}),
        (["https://a.example/x/1", "GET /y/{id}"], {"x", "y"}),
        ([f"/page-{chr(97 + n % 26)}{chr(97 + n // 26)}/edit" for n in range(300)], {"edit"}),
    ],
)
def test_paths_are_folded_into_routes(paths, routes):
    assert set(routes_in(pl.Series(paths))) == routes


def test_there_are_never_many_classes_nor_a_method_as_one(tmp_path):
    def name(row):
        return f"op{row['n'] % 150}"

    common = {"ts": "at", "method": lambda row: "GET", "duration_ms": ms("response")}
    for columns in (
        {"name": name},
        {"url": lambda row: f"/{'abcdefghijklmnopqrst'[row['n'] % 20]}"},
    ):
        starter, _ = init(tmp_path, table(ROWS, **common, **columns))
        assert (len(starter.summary.classes), starter.summary.jobs) == (13, len(ROWS))
    assert list(init(tmp_path, table(ROWS, **common))[0].summary.classes) == ["log"]


def test_a_job_with_no_class_is_kept_apart(tmp_path):
    columns = {"route": lambda row: row["kind"] if row["n"] else "", "took_s": "response"}
    classes = init(tmp_path, table(ROWS, arrived="at", **columns))[0].summary.classes
    assert (list(classes), classes["other"]) == (["page", "report", "other"], 1)


def test_nested_records_and_other_messages_are_found(tmp_path):
    records = [
        {"ts": row["at"], "route": row["kind"], "took_ms": row["n"] % 9} for row in ROWS[:50]
    ]
    nested = json.dumps({"hits": {"total": 50, "hits": [{"_source": each} for each in records]}})
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert init(tmp_path, nested.encode(encoding))[1]["logs"][0]["records"] == "hits.hits"
    lines = [json.dumps(each) + '\n{"ts": 1773480600, "msg": "cache miss"}' for each in records]
    starter, _ = init(tmp_path, "\n".join(lines))
    assert (starter.summary.jobs, starter.summary.left_out, "where" in starter.guessed) == (
        50,
        50,
        True,
    )


def test_a_layout_can_be_given_on_the_command_line(cli):
    lines = [f"{row['end']:.3f} /{row['kind']} {row['response']:.3f}\n" for row in ROWS]
    (log := cli.folder / "log").write_text("".join(lines))
    assert "--log-format" in cli("init", log).stderr
    pattern = r"(?P<ts>\S+) (?P<path>\S+) (?P<took_s>\S+)"
    for flags in (["--log-format", "$msec $uri $request_time"], ["--pattern", pattern]):
        found = cli.json("init", log, *flags)
        assert (found["summary"]["jobs"], found["summary"]["time_marks"]) == (len(ROWS), "end")
        assert cli.json("evaluate", found["study"])["backtest"]["agrees"]
    assert "--pattern: This is not a valid pattern" in cli.error("init", log, "--pattern", "(")


@pytest.mark.parametrize("form", ["csv", "array", "nested", "utf-16"])
def test_only_the_start_of_a_large_log_is_read(tmp_path, monkeypatch, form):
    monkeypatch.setattr(starting, "_HUGE", 20_000)
    monkeypatch.setattr(starting, "_MOST_BYTES", 20_000)
    records = [{"timestamp": r["at"], "route": r["kind"], "cpu_s": r["size"]} for r in ROWS]
    text = table(ROWS, timestamp="at", route="kind", cpu_s="size", note=lambda row: '"a\nb"')
    forms = {
        "csv": text.replace('"a\nb"', "a", 300),
        "utf-16": text.replace('"a\nb"', "a").encode("utf-16"),
        "array": json.dumps(records),
        "nested": json.dumps({"data": {"jobs": records}}),
    }
    starter, _ = init(tmp_path, forms[form])
    assert starter.summary.partial
    assert 100 < starter.summary.jobs < len(ROWS)
    assert not starter.warnings
    assert "from the first part" in starter.text


def test_every_answer_repeats_the_guesses_until_they_are_removed(cli):
    (cli.folder / "log").write_text(table(ROWS, timestamp="at", route="kind", cpu_ms=ms("size")))
    text = cli("init", cli.folder / "log").stdout + "[classes.page]\nsla = { p95 = 9 }\n"
    sweep = ["--out", str(cli.folder / "out"), "--workers", "1"]
    text += "[sweep]\nspeed = [1]\n"
    for command, *flags in (["tune"], ["evaluate"], ["transient"], ["fit"], ["sweep", *sweep]):
        assert "guesses for 'servers'" in " ".join(cli.json(command, text, *flags)["warnings"])
    assert "The study still has guesses for 'servers'" in cli.words("tune", text)
    assert "guessed = " in cli("fit", text).stdout
    assert "guess" not in cli("tune", re.sub("(?m)^guessed.*", "", text)).output
