"""Every row of a log is a job, a lost job, or left out for a reason."""

import json
import random
from datetime import UTC, datetime

import numpy as np
import pytest
from damage import ROUNDS
from made_logs import EPOCH, init, load, read, served, table

from queuetune.models import InputError
from queuetune.models.workloads.trace import record_of
from queuetune.studies import load_study
from queuetune.studies.logs.containers import delimited, opening, sheet
from queuetune.studies.logs.formats import known_formats

ROWS = [row for row in served("fcfs", 2, jobs=700) if row["n"] < 600]
TIMES = 'class = "kind"\ntime = "at"\nstarted = "start"\nfinished = "end"\n'
SERVED = "app1 0/50/0/200/250 200 5 - - ----"
EVENTS = '"resp_headers": {"Content-Type": ["text/event-stream"]}'
WORK = sum(row["size"] for row in ROWS)


def jobs(rows, **more):
    return table(rows, kind="kind", at="at", start="start", end="end", **more)


def iso(seconds):
    return seconds and datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f")


def lost_in(reading):
    record = record_of(reading.observed.jobs)
    return {name: record.clock.epochs_at(times) - EPOCH for name, times in record.lost.items()}


def nginx(rows):
    return "".join(
        f'192.0.2.1 - - [14/Mar/2026:09:30:00 +0000] "GET /{row["kind"]} HTTP/1.1" '
        f'{row.get("status", 200)} 5 "-" "curl/8" {row["response"]:.3f} {row["end"]:.3f}\n'
        for row in sorted(rows, key=lambda row: row["end"])
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "fate"),
    [
        ("haproxy", SERVED, "<NOSRV> 0/900/-1/-1/900 503 5 - - sQ--", "lost"),
        ("haproxy", SERVED, "<NOSRV> 0/90/-1/-1/90 -1 0 - - CQ--", "lost"),
        ("haproxy", "200/250 200 5 - - ----", "-1/250 504 5 - - sH--", "lost"),
        ("haproxy", SERVED, "<NOSRV> 0/-1/-1/-1/0 301 5 - - LR--", "left_out"),
        ("haproxy", " 200 5", " 500 5", "jobs"),
        ("haproxy", " 200 5", " 101 5", "left_out"),
        ("nginx", " 200 5", " 499 0", "lost"),
        ("nginx", " 200 5", " 404 5", "jobs"),
        ("nginx", " 200 5", " 101 5", "left_out"),
        ("apache", " 200 5", " 503 5", "lost"),
        ("ingress-nginx", " 200 5", " 504 5", "lost"),
        ("traefik", " 200 5", " 429 5", "lost"),
        ("envoy", " 200 - ", " 0 DC ", "lost"),
        ("envoy", " 200 - ", " 503 UO ", "lost"),
        ("alb", "10.0.0.1:80 0.001 0.248 0.001 200 200", "- -1 -1 -1 503 -", "lost"),
        ("alb", "10.0.0.1:80 0.001 0.248 0.001 200 200", "- -1 -1 -1 301 -", "left_out"),
        ("heroku", "connect=1ms service=249ms status=200", "connect= service= status=503", "lost"),
        ("iis", " 200 5", " 503 5", "lost"),
        ("caddy", '"duration"', '"status": 502, "duration"', "lost"),
        ("caddy", '"duration"', f'{EVENTS}, "duration"', "left_out"),
        ("gatling", "OK\t", "KO\ti.g.h.c.i.RequestTimeoutException", "lost"),
        ("gatling", "OK\t", "KO\tstatus.find.is(200), but actually found 404", "jobs"),
        ("vegeta", ",200,", ",0,", "lost"),
        ("k6", ",200", ",0", "lost"),
    ],
)  # fmt: skip
def test_each_format_marks_what_was_not_served(tmp_path, name, old, new, fate):
    sample = known_formats()[name].layouts[0].sample.strip("\n") + "\n"
    line = sample.splitlines(keepends=True)[-1]
    assert old in line
    before, after = (
        read(tmp_path, sample + line * 3 + more, f'format = "{name}"').account
        for more in ("", line.replace(old, new))
    )
    gains = {
        key: getattr(after, key) - getattr(before, key) for key in ("jobs", "lost", "left_out")
    }
    assert gains == {"jobs": 0, "lost": 0, "left_out": 0, fate: 1}


def test_lost_jobs_keep_their_class_and_arrival_and_leave_the_trace_alone(tmp_path):
    shed = [
        {"kind": kind, "status": 504, "response": 30.0, "end": EPOCH + at + 30}
        for kind, at in (("page", 20), ("page", -5), ("rare", 7))
    ]
    plain, found = (read(tmp_path, nginx(rows), 'format = "nginx"') for rows in (ROWS, ROWS + shed))
    lost = lost_in(found)
    assert (lost["/page"], lost["/rare"]) == (pytest.approx([-5, 20]), pytest.approx([7]))
    for key in ("arrivals", "sizes", "classes"):
        assert np.array_equal(getattr(plain.observed.jobs, key), getattr(found.observed.jobs, key))
    starter, _ = init(tmp_path, nginx(ROWS + shed))
    assert starter.to_dict()["summary"]["lost"] == 3
    assert "603 rows read = 600 jobs + 3 lost jobs." in starter.text


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    ("keys", "counts"),
    [
        ("", (3, 2, 1)),
        ("lost = []", (5, 0, 1)),
        ('lost = { status = 503, kind = "b" }', (4, 1, 1)),
        ('lost = [{ status = 404 }, { ms = ">50" }]', (3, 3, 0)),
        ('unless = { kind = "b" }', (3, 1, 2)),
        ('left_out = { "websockets and streams" = [], typos = { status = 404 } }', (3, 2, 1)),
    ],
)
def test_the_study_says_what_is_lost(tmp_path, monkeypatch, keys, counts, large):
    if large:
        monkeypatch.setattr(delimited, "_LARGE", 0)
    content = (
        "at,kind,status,ms\n1,a,200,9\n2,a,503,1\n3,b,503,1\n4,a,404,1\n5,a,101,900\n6,a,500,60\n"
    )
    found = read(
        tmp_path, content, f'time = "at"\nclass = "kind"\nsize = {{ ms = "1 ms" }}\n{keys}'
    )
    assert (found.account.jobs, found.account.lost, found.account.left_out) == counts


def test_marks_are_found_in_a_log_that_is_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "_FIRST_BYTES", 2000)
    monkeypatch.setattr(sheet, "_MANY_ROWS", 10)
    rows = [row | {"status": {7: 503, 8: 101}.get(row["n"] % 50, 200)} for row in ROWS]
    account = read(tmp_path, nginx(rows), 'format = "nginx"').account
    assert (account.lost, account.reasons) == (12, (("websockets and streams", 12),))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("lost = 503", "Name a column and its values"),
        ("lost = { state = 503 }", "no column 'state', which lost names"),
        ('lost = { kind = "*" }', "no job in it was served. 600 rows read = 0 jobs . 600 lost"),
        ("left_out = { status = 101 }", "Name a column and its values"),
    ],
)
def test_a_bad_mark_is_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, jobs(ROWS), TIMES + keys)


@pytest.mark.parametrize("unset", ["", "null", "0", "-1"])
def test_a_job_that_never_started_is_lost_unless_its_turn_has_yet_to_come(tmp_path, unset):
    last = max(row["at"] for row in ROWS)
    pending = [
        ("page", EPOCH + 3.0),
        ("starved", EPOCH + 9.0),
        ("page", last + 0.01),
        ("page", last + 999),
    ]
    rows = ROWS + [{"kind": kind, "at": at, "start": unset, "end": unset} for kind, at in pending]
    found = read(tmp_path, jobs(rows), TIMES)
    assert lost_in(found) == {"page": pytest.approx([3]), "starved": pytest.approx([9])}
    assert "2 left out (still waiting" in found.account.sentence()


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [
        ("status", "TCP_MISS/200", "TCP_MISS/503"),
        ("status", "200 OK", "429 Too Many Requests"),
        ("status", "200", "0"),
        ("status", "200", ""),
        ("rc", "200", "503"),
        ("state", "FINISHED", "LoadShed"),
        ("state", "published", "timed_out"),
    ],
)
def test_init_finds_the_lost_rows_of_an_unknown_log(tmp_path, title, good, bad):
    marks = {title: lambda row: bad if row["n"] % 10 == 0 else good}
    rows = served(jobs=600)
    starter, _ = init(tmp_path, table(rows, time="end", duration_s="response", **marks))
    assert starter.summary.lost == sum(row["n"] % 10 == 0 for row in rows)


@pytest.mark.parametrize("never_ran", [True, False])
def test_a_cancelled_job_is_lost_if_no_worker_was_free_to_start_it(tmp_path, never_ran):
    rows = [row | {"how": "success"} for row in served("fcfs", 4, load=0.85)]
    if never_ran:  # beside jobs that had to wait
        chosen = [
            row | {"start": row["at"], "how": "cancelled"} for row in rows if row["wait"] > 0.3
        ]
        rows += chosen
    else:
        chosen = [row for row in rows if row["wait"] < 1e-9][::5]
        for row in chosen:
            row |= {"start": row["at"], "how": "cancelled"}
    content = table(rows, at="at", start="start", end="end", conclusion="how")
    found = read(tmp_path, content, 'time = "at"\nstarted = "start"\nfinished = "end"')
    assert len(chosen) > 50
    assert len(found.observed.jobs) == len(rows) - never_ran * len(chosen)


def test_a_date_that_all_rows_share_is_no_arrival(tmp_path):
    dates = {"route_created_at": lambda _: 1_700_000_000, "started_at": "at"}
    starter, study = init(tmp_path, table(served(), **dates, latency_s="response"))
    assert study["logs"][0]["time"] == "started_at"
    assert starter.summary.duration > 500


def test_a_refusal_that_asks_for_a_key_gives_the_table_to_put_it_in(tmp_path):
    rows = served("fcfs", 4, jobs=300)
    rows += [row | {"end": ""} for row in rows]
    with pytest.raises(InputError) as refusal:
        init(
            tmp_path, table(rows, queued_at="at", started_at="start", ended_at="end", queue="kind")
        )
    lines = str(refusal.value).rpartition("\n\n")[2]
    (tmp_path / "study.toml").write_text(lines + '\nwhere = { ended_at = "*" }\n')
    assert len(load_study(tmp_path / "study.toml").workload) == len(rows) / 2


def test_a_queue_that_is_long_when_the_log_ends_is_named(tmp_path):
    last = max(row["start"] for row in ROWS)
    rows = ROWS + [{"kind": "new", "at": last - 0.001, "start": "", "end": ""}] * 50
    assert "50 jobs were still waiting" in read(tmp_path, jobs(rows), TIMES).warnings[0]


def test_slurm_jobs_arrive_when_eligible_and_may_be_cancelled(tmp_path):
    def line(n, state, *minutes):
        times = [each if isinstance(each, str) else iso(EPOCH + 60 * each)[:19] for each in minutes]
        return f"{n}|p|{state}|{1 + n % 4}|{'|'.join(times)}\n"

    content = "JobID|Partition|State|AllocCPUS|Submit|Eligible|Start|End\n"
    content += "".join(line(n, "COMPLETED", 0, 9 * n, 9 * n + 1, 9 * n + 3) for n in range(9))
    content += line(10, "CANCELLED by 7", 5, 5, "None", 8) + line(11, "CANCELLED", 6, 6, 9, 9)
    content += line(12, "PENDING", 7, "Unknown", "Unknown", "Unknown")
    content += line(13, "RUNNING", 7, 7, 8, "Unknown")
    starter, _ = init(tmp_path, content)
    summary = starter.summary
    assert (summary.jobs, summary.lost, summary.left_out) == (9, 2, 2)
    assert summary.mean_response == pytest.approx(180)
    assert any("'AllocCPUS' says that some jobs take several" in each for each in starter.warnings)
    older = read(tmp_path, content, 'format = "sacct"\ntime = "Submit"')
    assert 'set time = "Eligible"' in older.warnings[0]


@pytest.mark.parametrize(("scale", "is_dropped"), [(2000, True), (1, False)])
def test_init_leaves_out_streams_that_have_an_ordinary_status(tmp_path, scale, is_dropped):
    streams = [
        {"kind": "events", "response": r["size"] * scale, "end": r["at"] + r["size"] * scale}
        for r in ROWS[::20]
    ]
    starter, _ = init(tmp_path, nginx(ROWS + streams))
    assert (starter.summary.left_out, "left_out" in starter.guessed) == (
        30 * is_dropped,
        is_dropped,
    )
    warnings = read(tmp_path, nginx(ROWS + streams), 'format = "nginx"').warnings
    assert any("If they are streams" in each for each in warnings) == is_dropped


def test_jmeters_sub_results_are_not_jobs_but_numbered_samplers_are(tmp_path):
    labels = ["home", "home-0", "home-1", "home-1-0", "home-1-1", "step", "step-2", "v-0", "v-1"]
    content = "timeStamp,elapsed,label,responseCode\n" + "".join(
        f"{EPOCH * 1000 + n},20,{label},200\n" for n, label in enumerate(labels)
    )
    found = read(tmp_path, content, 'format = "jmeter"')
    assert found.observed.jobs.names == ("home", "step", "step-2", "v-0", "v-1")
    assert "4 left out" in found.account.sentence()


@pytest.mark.parametrize("form", ["bullmq", "table"])
def test_a_back_off_is_no_wait(tmp_path, form):
    rows = [
        row | {"tries": 1} if row["n"] % 20 else row | {"tries": 2, "at": row["at"] - 30}
        for row in ROWS
    ]
    content, keys = jobs(rows, attempts="tries"), TIMES
    if form == "bullmq":
        times = {"timestamp": "at", "processedOn": "start", "finishedOn": "end"}
        records = [
            {"name": row["kind"], "attemptsMade": row["tries"]}
            | {title: round(1000 * row[key]) for title, key in times.items()}
            for row in rows
        ]
        content, keys = json.dumps(records), 'format = "bullmq"\n'
    found, true_mean = read(tmp_path, content, keys), np.mean([row["response"] for row in ROWS])
    assert found.observed.jobs.sizes.sum() == pytest.approx(WORK, rel=1e-3)
    assert found.observed.responses.mean() == pytest.approx(true_mean, rel=0.05)
    assert "30 jobs ran more than once" in found.warnings[0]
    as_logged = read(tmp_path, content, keys + "retried = []").observed.responses.mean()
    assert as_logged == pytest.approx(true_mean + 1.5, rel=1e-3)


def test_retries_that_were_enqueued_anew_are_left_alone(tmp_path):
    assert not read(
        tmp_path, jobs(ROWS, attempts=lambda row: 1 + (row["n"] % 9 == 0)), TIMES
    ).warnings


@pytest.mark.parametrize("form", ["oban", "goodjob", "table"])
def test_jobs_stamped_long_after_their_worker_died_are_left_out(tmp_path, form):
    rows = [row | {"failed": row["n"] % 30 == 0} for row in ROWS]
    rows += [row | {"failed": True, "end": row["start"] + 3600} for row in ROWS[40:43]]
    start, end = (lambda row: iso(row["start"])), (lambda row: iso(row["end"]))
    common = {"scheduled_at": lambda row: iso(row["at"])}
    if form == "oban":
        columns = {
            "queue": "kind",
            "attempted_at": start,
            "completed_at": lambda row: "" if row["failed"] else end(row),
            "discarded_at": lambda row: end(row) if row["failed"] else "",
        }
    else:
        columns = {"queue_name": "kind", "performed_at": start, "finished_at": end}
        columns["error"] = lambda row: "GoodJob::InterruptError" * row["failed"]
    content, keys = table(rows, **common, **columns), f'format = "{form}"\n'
    if form == "table":
        content, keys = jobs(rows, state=lambda row: "failed" if row["failed"] else "ok"), TIMES
    found = read(tmp_path, content, keys)
    assert found.account.reasons == (("stamped long after the worker died", 3),)
    assert found.observed.jobs.sizes.sum() == pytest.approx(WORK, rel=1e-4)
    assert read(tmp_path, content, keys + "interrupted = []").account.jobs == 603


def test_a_job_that_hung_and_held_its_worker_is_kept(tmp_path):
    spans = [(n, n + 1) for n in range(300)] + [(n, n + 1) for n in range(30)] + [(50, 250)]
    rows = [{"kind": "a", "at": a, "start": a, "end": b} for a, b in spans]
    content = jobs(rows, state=lambda row: "failed" if row["end"] - row["at"] > 1 else "ok")
    assert read(tmp_path, content, TIMES).account.jobs == len(rows)


@pytest.mark.parametrize(
    ("fields", "share"),
    [
        ({"traceState": "ot=th:c"}, 0.25),
        ({"traceState": "a=1,ot=rv:9b8233f7e3a151;th:fd70a4"}, 0.01),
        ({"traceState": "ot=p:3;r:5"}, 0.125),
        ({"traceState": "ot=th:0"}, None),
        ({"SampleRate": 20}, 0.05),
        ({"sample_rate": 44_100}, None),
        ({"sampler": {"type": "probabilistic", "param": 0.2}}, 0.2),
        ({"sampler": {"type": "ratelimiting", "param": 2}}, None),
    ],
)
def test_a_log_that_says_that_it_is_a_sample(tmp_path, fields, share):
    content = "\n".join(json.dumps(row | fields) for row in ROWS)
    found = read(tmp_path, content, TIMES)
    assert found.observed.sampled == (share and pytest.approx(share, rel=1e-3))
    assert any("a sample of about" in each for each in found.warnings) == bool(share)


def test_fit_counts_lost_jobs_in_its_rates(tmp_path):
    shed = [row | {"start": ""} for row in ROWS if row["kind"] == "page"]
    plain, found = (
        load(tmp_path, jobs(rows), TIMES, 'policy = "fcfs"\nservers = 2').fit()
        for rows in (ROWS, ROWS + shed)
    )
    assert found.classes["page"].rate == pytest.approx(2 * plain.classes["page"].rate)
    assert any("lost jobs" in each for each in found.warnings)


@pytest.mark.parametrize("seed", range(4 * ROUNDS))
def test_the_account_always_sums(tmp_path, seed):
    rng = random.Random(seed)
    changes = [
        {"start": ""}, {"start": "", "end": ""}, {"end": ""}, {"at": ""}, {"at": "", "status": 503},
        {"status": 503}, {"status": 101}, {"kind": ""}, {"kind": "", "status": 504},
        {"kind": "health"}, {"tries": 3}, {"start": "x"}, {"end": EPOCH + 9000.0, "status": 500},
    ]  # fmt: skip
    rows = [row | {"status": 200, "tries": 1} for row in ROWS[: rng.randrange(60, 600)]]
    rows = [row | (rng.choice(changes) if rng.random() < 0.2 else {}) for row in rows]
    files = [rows[rng.randrange(len(rows) // 2) * n :] for n in range(rng.randint(1, 3))]
    keys = 'max_skipped = 1\nunless = { kind = "health" }\nretried = { tries = ">1" }\n'
    keys += "interrupted = { status = 500 }"
    found = read(
        tmp_path, [jobs(each, status="status", tries="tries") for each in files], TIMES + keys
    )
    account, trace = found.account, found.observed.jobs
    assert account.rows == sum(map(len, files)) == account.jobs + account.lost + account.left_out
    lost = record_of(trace).lost.values()
    assert (account.jobs, account.lost) == (len(trace), sum(map(len, lost)))
    assert all((np.diff(each) >= 0).all() for each in lost)
