"""The general means of reading a log: times, filters, patterns, classes and hosts."""

import gzip
import json
import random
from contextlib import suppress

import numpy as np
import pytest
from damage import ROUNDS, mutated
from made_logs import access_line, load, served, study, table

from queuetune.models import InputError, Trace, recover_sizes, response_times
from queuetune.models.policies.policy import RULES
from queuetune.studies import load_study, starter_study
from queuetune.studies.logs.containers import delimited, files, opening, sheet

JOBS = (
    "kind,at,start,end,wait,size,response\na,10,10,13,0,3,3\nb,11,13,15,2,2,4\na,20,20,21,0,1,1\n"
)
FCFS = 'policy = "fcfs"'


def keys(names):
    written = {
        "at": 'time = "at"',
        "end_stamp": 'time = "end"\ntime_marks = "end"',
        "start": 'started = "start"',
        "end": 'finished = "end"',
    }
    lines = [written.get(each, f'{each} = {{ {each} = "1 s" }}') for each in names.split()]
    return "\n".join(['class = "kind"', *lines])


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    "given",
    [
        "at start end",
        "at wait size",
        "at wait response",
        "at size response",
        "at start size",
        "at start response",
        "at end size",
        "at end wait",
        "start end wait",
        "start wait size",
        "end_stamp wait size",
        "end_stamp size response",
        "end_stamp start response",
        "at end",
    ],
)
def test_any_sufficient_times_give_the_same_jobs(tmp_path, monkeypatch, given, large):
    if large:
        monkeypatch.setattr(delimited, "_LARGE", 0)
    found = load(tmp_path, JOBS, keys(given), FCFS)
    assert (found.workload.arrivals.tolist(), found.workload.sizes.tolist()) == (
        [0, 1, 10],
        [3, 2, 1],
    )
    assert {name: each.logged for name, each in found.backtest.classes.items()} == {"a": 2, "b": 4}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("size", r"logs\[1\].time is missing"),
        ("at wait", "Give either size"),
        ("at start", "Give either size"),
        ("start response", "Give either size"),
        ("at wait size response", "can already be worked out"),
        ("at start end size", r"logs\[1\].size = .*can already be worked out"),
        ("end_stamp end", "remove one"),
    ],
)
def test_too_few_or_too_many_times_are_refused(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, JOBS, keys(given))


def test_a_date_and_a_time_in_two_columns_run_past_midnight(tmp_path):
    content = "day,clock,ms\n2026-03-14,23:59:59,5\n2026-03-15,00:00:01.5,5\n"
    found = load(tmp_path, content, 'time = ["day", "clock"]\nname = "a"\nsize = { ms = "1 ms" }')
    assert found.workload.arrivals.tolist() == [0, 2.5]


@pytest.mark.parametrize(
    "cell", ["1-03:06:22", '"1 day, 3:06:22"', "1 days 03:06:22", "1.03:06:22", "P1DT3H6M22S"]
)
def test_durations_of_over_a_day(tmp_path, cell):
    found = load(tmp_path, f"kind,at,size\na,1,0:00:02\na,2,{cell}\n", keys("at size"))
    assert found.workload.sizes.tolist() == [2, 97_582]


def test_a_batch_is_replayed_in_the_order_in_which_it_started(tmp_path):
    content = "kind,at,start,end\nb,0,5,6\na,0,0,5\n"
    found = load(tmp_path, content, keys("at start end"), FCFS)
    assert found.evaluate().latencies["b"]["mean"] == 6


def test_a_finish_before_its_start_is_an_error_with_its_row(cli):
    content = JOBS + "a,30,32,31,0,0,0\n" + "a,40,40,41,0,1,1\n" * 20
    message = cli.error("tune", study(cli.folder, content, keys("at start end")))
    assert "In row 5, finished (end = 31) is before started (start = 32)" in message
    skipping = load(cli.folder, content, keys("at start end") + "\nmax_skipped = 0.1")
    assert "1 of 24 rows was skipped" in skipping.warnings[0]
    with pytest.raises(InputError, match=r"response \(response = 1\) is less than wait"):
        load(cli.folder, JOBS + "a,30,0,0,2,0,1\n", keys("at wait response"))


def test_a_start_just_before_its_arrival_is_put_down_to_clocks(tmp_path):
    found = load(tmp_path, JOBS + "a,30,29.99,31,0,0,0\n", keys("at start end"), FCFS)
    assert "two clocks differ" in found.warnings[0]
    with pytest.raises(InputError, match=r"started \(start = 25\) is before time"):
        load(tmp_path, JOBS + "a,30,25,31,0,0,0\n", keys("at start end"))


@pytest.mark.parametrize(("cell", "count"), [("2 weeks 3h", 3), ("timeout", 12)])
def test_rows_that_fail_alike_are_a_fault(tmp_path, cell, count):
    rows = [f"a,{n},{cell if n < count else 1}" for n in range(200)]
    content = "\n".join(["kind,at,size", *rows])
    with pytest.raises(
        InputError, match=f"{count} of 200 rows fail in the same way.*row 2.*{cell}"
    ):
        load(tmp_path, content, keys("at size"))
    for way_out in ("max_skipped = 0.1", f'unless = {{ size = "{cell}" }}'):
        assert len(load(tmp_path, content, f"{keys('at size')}\n{way_out}").workload) == 200 - count


def test_missing_values_and_repeated_headers_are_still_only_skipped(tmp_path):
    rows = [{0: "kind,at,size", 1: f"a,{n},-"}.get(n % 25, f"a,{n},1") for n in range(400)]
    assert (
        "31 of 399 rows were skipped"
        in load(tmp_path, "\n".join(rows), keys("at size")).warnings[0]
    )


WEB = """at,verb,path,status,size
1,GET,/users/1?a=b,200,1
2,POST,/users/2,500,1
3,GET,/healthz,200,1
4,GET,https://shop.example/me?x,200,1
5,GET,/a.b,200,1
6,GET,/axb,,1
"""
WEB_KEYS = 'time = "at"\nclass = "path"\nsize = { size = "1 s" }\n'


@pytest.mark.parametrize(
    ("filters", "jobs"),
    [
        ('where = { verb = "GET" }', 5),
        ('where = { verb = "GET", status = 200 }', 4),
        ('where = { status = ["2*", "5*"] }', 5),
        ('where = { status = "*" }', 5),
        ('where = { status = "" }', 1),
        ('where = { path = "/a.b" }', 1),
        ('unless = { path = "/healthz*", status = 500 }', 4),
        ('where = { path = "/me" }', 1),
    ],
)
def test_filters(tmp_path, filters, jobs):
    found = load(tmp_path, WEB, WEB_KEYS + filters)
    assert (len(found.workload), found.warnings) == (jobs, ())


def test_a_filter_that_leaves_nothing_is_named(cli):
    message = cli.error("tune", study(cli.folder, WEB, WEB_KEYS + 'where = { verb = "get" }'))
    assert """where = { verb = "get" } leaves no rows. In row 2, 'verb' is 'GET'""" in message
    assert "Did you mean 'GET'" in message
    assert "unless = " in cli.error("tune", study(cli.folder, WEB, WEB_KEYS + 'unless.path = "*"'))


def test_match_gathers_values_and_other_takes_the_rest(tmp_path):
    users = '[classes.users]\nmatch = ["/users/*", "/me"]\n[classes.gone]\nmatch = "/old"'

    def counts(extra):
        trace = load(tmp_path, WEB, WEB_KEYS + extra, after=users).workload
        return dict(zip(trace.names, trace.counts, strict=True))

    assert counts("") == {"users": 3, "/healthz": 1, "/a.b": 1, "/axb": 1}
    assert counts('other = "rest"') == {"users": 3, "rest": 3}
    with pytest.raises(InputError, match="Its match fits no job"):
        load(tmp_path, WEB, WEB_KEYS, after=users + "\nsla = { p95 = 1 }")


def test_matches_that_overlap_are_named_with_a_row(cli):
    classes = '[classes.users]\nmatch = ["/users/*"]\n[classes.second]\nmatch = ["*/2"]'
    message = cli.error("tune", study(cli.folder, WEB, WEB_KEYS, after=classes))
    assert "classes.second.match" in message
    assert "classes.users.match" in message
    assert "in row 3, 'path' is '/users/2'" in message


RECORDS = [{"at": n, "kind": "a b", "size": n + 1} for n in range(3)]
LAYOUTS = {
    "logfmt": (
        "\n".join(f'at={n} msg="x size=9 \\"" kind="a b" size={n + 1}' for n in range(3)),
        "",
    ),
    "logfmt after a prefix": (
        "Booting\n" + "\n".join(f'INFO [web] at={n} kind="a b" size={n + 1}s' for n in range(3)),
        "",
    ),
    "json among lines": ("".join(f"note\n\nwarn {{x}}\n{json.dumps(r)}\n" for r in RECORDS), ""),
    "json after a prefix": ("\n".join(f"stdout F {json.dumps(r)}" for r in RECORDS), ""),
    "json over many lines": ("\n".join(json.dumps(r, indent=1) for r in RECORDS), ""),
    "nested": (
        json.dumps(
            {"runs": [{"kind": "a b", "jobs": [{"at": n, "size": n + 1}]} for n in range(3)]}
        ),
        'records = "runs.jobs"',
    ),
    "lists of lists": (json.dumps([RECORDS[:1], RECORDS[1:]]), ""),
    "w3c": ('#Fields: at kind size\n0 "a b" 1\n#Fields: size at kind\n2 1 "a b"\n3 2 "a b"\n', ""),
    "fixed width": (
        "at kind  size\n-- ---- -----\n 0  a b     1\n 1  a b     2\n 2  a b     3",
        "",
    ),
    "no header": ("0,a b,1\n1,a b,2\n2,a b,3\n", 'columns = ["at", "kind", "size"]'),
    "pattern": (
        "".join(f"debug\n<{n}> a b took {n + 1}\n" for n in range(3)),
        "pattern = '<(?P<at>\\d+)> (?<kind>.*) took (?P<size>\\d+)'\nunless = { line = 'debug*' }",
    ),
    "pattern in a column": (
        "at,kind,text\n" + "".join(f"{n},a b,took {n + 1} s\n" for n in range(3)),
        "pattern = 'took (?P<size>\\d+)'\npattern_column = 'text'",
    ),
    "pairs in a cell": (
        "at,kind,size,text\n" + "".join(f"{n},a b,{n + 1},x at=7 size=9 y=1\n" for n in range(3)),
        "",
    ),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_jobs(tmp_path, layout, encoding):
    content, extra = LAYOUTS[layout]
    content = content if encoding == "utf-8" else content.replace("\n", "\r\n")
    trace = load(tmp_path, content.encode(encoding), f"{keys('at size')}\n{extra}").workload
    assert (trace.names, trace.arrivals.tolist(), trace.sizes.tolist()) == (
        ("a b",),
        [0, 1, 2],
        [1, 2, 3],
    )


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_damaged_log_or_key_gives_jobs_or_our_own_error(tmp_path, layout):
    rng, (content, extra) = random.Random(layout), LAYOUTS[layout]
    for _ in range(ROUNDS):
        damaged_keys = mutated(rng, extra or " ").decode(errors="replace")
        for log, own in ((content, damaged_keys), (mutated(rng, content), extra)):
            with suppress(InputError):
                assert np.isfinite(
                    load(tmp_path, log, f"{keys('at size')}\n{own}").workload.sizes
                ).all()
        with suppress(InputError):
            assert starter_study(tmp_path / "log").summary.jobs


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("(?P<at>\\d+", r"logs\[1\].pattern = .*not a valid pattern \(unclosed group"),
        ("(?P<at>\\d+)(?=x)", "look-around"),
        ("\\d+ \\w+", "no named group"),
        ("^x(?P<at>\\d+) (?P<kind>a) (?P<size>\\d)", "no line matches.*Row 1.*'0 a 1'"),
        ("(?P<at>\\d+) (?P<kind>a) (?P<size>1)", "5 of 100 lines cannot be read. Row 96.*'95 a 2'"),
        ("(?P<at>\\d+) (?P<size>\\w)", "no column 'kind'"),
    ],
)
def test_a_bad_pattern_is_named(tmp_path, pattern, message):
    content = "".join(f"{n} a {1 + (n >= 95)}\n" for n in range(100))
    with pytest.raises(InputError, match=message):
        load(tmp_path, content, f"{keys('at size')}\npattern = '{pattern}'")


def test_a_pattern_that_would_backtrack_for_ever_ends(tmp_path):
    pattern = "pattern = '^(?P<kind>(a+)+)b(?P<at>1)(?P<size>1)$'"
    with pytest.raises(InputError, match="no line matches"):
        load(tmp_path, "a" * 5000 + "\n", f"{keys('at size')}\n{pattern}")


NGINX = """log_format main '$remote_addr [$time_local] "$request" '
    '$status $upstream_addr rt=$request_time "$http_user_agent" $body_bytes_sent';"""
APACHE = r'LogFormat "%h %{%Y-%m-%d %H:%M:%S}t.%{msec_frac}t \"%r\" %>s %{ms}T %b" timed'
DIRECTIVES = {
    NGINX: '::1 [14/Mar/2026:09:30:00 +0000] "GET /a?b HTTP/1.1" 200 a:1, b:2 rt=0.250 "x y" 9',
    "$msec|$request_uri|$request_time": "1773480600.1|/a?b|0.250",
    APACHE: '::1 2026-03-14 09:30:00.100 "GET /a?b HTTP/1.1" 200 250 9',
    '%t %D "%r" %b': '[14/Mar/2026:09:30:00 +0000] 250000 "GET /a HTTP/1.1" 9',
    "%{end:usec}t\\t%U%q\\t%D": "1773480600100000\t/a?b\t250000",
    "%(t)s %(U)s %(M)s %(b)s": "[14/Mar/2026:09:30:00 +0000] /a 250 9",
}


@pytest.mark.parametrize("key", ["log_format", "format"])
@pytest.mark.parametrize("directive", DIRECTIVES)
def test_a_servers_directive_is_taken_as_it_is(tmp_path, directive, key):
    given, classes = f"{key} = {json.dumps(directive)}", '[classes.a]\nmatch = "/a"'
    trace = load(tmp_path, DIRECTIVES[directive], given, after=classes).workload
    assert (trace.names, trace.sizes.tolist()) == (("a",), [0.25])
    with pytest.raises(InputError, match="no line matches the log_format.*'something else'"):
        load(tmp_path, "something else", given)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_log_read_in_pieces_is_the_log_read_whole(tmp_path, monkeypatch, pack):
    rows = served(jobs=1000, scale=0.1)
    lines = [access_line(row, "end", f" {row['response']:.3f}") for row in rows]
    lines[700] = "\n" + lines[700].replace(" 200 ", " 200 x")
    content, given = pack("".join(lines).encode()), 'format = "nginx"\nother = "all"'
    whole = load(tmp_path, content, given)
    monkeypatch.setattr(opening, "_FIRST_BYTES", 1000)
    monkeypatch.setattr(opening, "pieces_of", lambda path: files.pieces_of(path, 30_000))
    monkeypatch.setattr(sheet, "_MANY_ROWS", 10)
    pieces = load(tmp_path, content, given)
    assert pieces.workload.sizes.tolist() == whole.workload.sizes.tolist()
    assert pieces.warnings == whole.warnings
    assert "(row 702)" in pieces.warnings[0]


@pytest.mark.parametrize("name", RULES)
def test_each_host_is_replayed_and_recovered_as_if_alone(name):
    rng = np.random.default_rng(0)
    arrivals, sizes = np.sort(rng.uniform(0, 100, 200)), rng.exponential(1, 200)
    kinds, hosts = rng.choice(["a", "b"], 200), rng.choice(["x", "y", "z"], 200)
    trace, weights = Trace(arrivals, kinds, sizes, ["a", "b"], hosts=hosts), [3, 1]
    responses = response_times(trace, name, weights)
    for own in (hosts == each for each in "xyz"):
        alone = response_times(
            Trace(arrivals[own], kinds[own], sizes[own], ["a", "b"]), name, weights
        )
        assert (arrivals[own] + alone).max() == pytest.approx((arrivals + responses)[own].max())
        if name not in ("dros", "wfq", "mros"):
            assert responses[own] == pytest.approx(alone)
    logged = Trace(arrivals, kinds, responses, ["a", "b"], hosts=hosts)
    assert recover_sizes(logged, name, weights).trace.sizes == pytest.approx(sizes)


def test_every_command_keeps_the_hosts_apart(cli):
    """Two hosts with the same jobs must give the answers of one."""
    rows = served(jobs=1000)
    columns = {"at": "at", "kind": "kind", "size": "size", "host": "host"}
    targets = "[classes.page]\nsla = { p95 = 0.3 }\n[classes.report]\nsla = { p95 = 9 }"
    answers = []
    for hosts in ("a", "ab"):
        content = table([row | {"host": host} for row in rows for host in hosts], **columns)
        path = study(cli.folder, content, keys("at size") + '\nhost = "host"', after=targets)
        page = cli.json("evaluate", path)["classes"]["page"]
        tuned, window = cli.json("tune", path), cli.json("transient", path)["windows"][0]
        rate = cli.json("fit", path)["classes"]["page"]["rate"]
        answers.append([page["mean"], page["load"], tuned["speed_needed"], window["load"], rate])
    # Doubling every job moves a percentile by part of one gap between jobs.
    assert answers[1] == pytest.approx(answers[0], rel=0.01)


def test_files_may_be_hosts(tmp_path):
    content = "kind,at,size\na,0,2\na,9,2\n"
    (tmp_path / "log2").write_text(content)
    path = study(tmp_path, content, keys("at size"))
    path.write_text(path.read_text().replace('"log"', '"log*"'))
    assert "cover the same time" in load_study(path).warnings[0]
    path.write_text(path.read_text() + 'host = "<file>"')
    assert load_study(path).evaluate().latencies["a"]["mean"] == 2


@pytest.mark.parametrize(
    ("given", "key"),
    [
        ('time = "start"\nstarted = "Start"\nfinished = "end"', "started"),
        ('time = "at"\nstarted = "end"\nfinished = "end"', "finished"),
        ('time = "at"\nwait = { size = "1 s" }\nsize = { size = "1 ms" }', "wait"),
        ('time = "at"\ndelay = { size = "1 s" }\nsize = { size = "1 s" }', "delay"),
    ],
)
def test_two_keys_may_not_name_one_column(tmp_path, given, key):
    with pytest.raises(InputError, match=rf"\.{key} = .*names the same column.*remove {key}"):
        load(tmp_path, JOBS, f'class = "kind"\n{given}', FCFS)


def test_a_column_may_be_a_part_of_a_sum_or_both_time_and_size(tmp_path):
    summed = keys("at wait") + '\nresponse = { wait = "1 s", size = "1 s" }'
    assert load(tmp_path, JOBS, summed, FCFS).workload.sizes.tolist() == [3, 2, 1]
    assert len(load(tmp_path, JOBS, keys("at") + '\nsize = { at = "1 ms" }').workload) == 3


def test_keys_that_do_nothing_are_reported(tmp_path):
    with pytest.raises(InputError, match="records is only for JSON"):
        load(tmp_path, JOBS, keys("at size") + '\nrecords = "a.b"')
    found = load(tmp_path, JOBS, keys("at size"), after='[classes.a]\nmatch = ["aa"]')
    assert any("matches no job" in each for each in found.warnings)


def test_an_empty_time_is_reported_with_the_key_that_fills_it(tmp_path):
    with pytest.raises(InputError, match='add fill = { end = "COLUMN" }'):
        load(tmp_path, JOBS.replace(",21,", ",,"), keys("at start end"), FCFS)
