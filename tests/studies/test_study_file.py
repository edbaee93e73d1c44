from datetime import datetime, timedelta

import pytest

from queuetune.studies import load_study
from queuetune.studies.files.quantities import format_duration, parse_duration, parse_rate

CLASS = '[classes.web]\nrate = "30/s"\nsize = "10 ms"\nsla = { mean = "25 ms" }\n'
LOG = '[[logs]]\npath = "log.csv"\ntime = "at"\nclass = "kind"\nsize = { ms = "1 ms" }\n'
ROWS = "at,kind,ms\n0,web,10\n1,batch,20\n"


def test_units():
    assert [parse_duration(each) for each in ("25 ms", "2min", "1e3 µs", 3)] == [
        0.025,
        120,
        0.001,
        3,
    ]
    assert [parse_rate(each) for each in ("30/s", "1200 / min", "3600 per hour", 2)] == [
        30,
        20,
        1,
        2,
    ]
    assert [format_duration(each) for each in (0.025, 0.99999, 7200)] == ["25 ms", "1 s", "120 min"]


@pytest.mark.parametrize(
    ("size", "mean", "scv"),
    [
        ('{ dist = "exponential", mean = "2 s" }', 2, 1),
        ('{ dist = "deterministic", mean = 2 }', 2, 0),
        ('{ dist = "gamma", mean = 2, scv = 3 }', 2, 3),
        ('{ dist = "lognormal", mean = "2000 ms", scv = 4 }', 2, 4),
        ('{ dist = "erlang", mean = 2, phases = 4 }', 2, 0.25),
        ('{ dist = "hyperexponential", probabilities = [0.5, 0.5], means = [0, "4 s"] }', 2, 3),
        ('{ dist = "hyperexponential", mean = 2, scv = 5 }', 2, 5),
        ('{ dist = "pareto", mean = 2, shape = 3 }', 2, 3),
        ('{ dist = "phase_type", initial = [1, 0], generator = [[-1, 1], [0, -1]] }', 2, 0.5),
        ('{ dist = "empirical", samples = ["1 s", 3] }', 2, 0.25),
    ],
)
def test_every_distribution(tmp_path, size, mean, scv):
    (tmp_path / "s.toml").write_text(CLASS.replace('"10 ms"', size))
    found = load_study(tmp_path / "s.toml").workload.classes[0].size
    assert (found.mean, found.second_moment) == pytest.approx((mean, (1 + scv) * mean**2))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(tmp_path, encoding):
    (tmp_path / "s.toml").write_text(LOG, encoding, newline="\r\n")
    (tmp_path / "log.csv").write_text(
        "\n At , KIND,ms\n0,wéb, 10\n\n,,\n", encoding, newline="\r\n"
    )
    trace = load_study(tmp_path / "s.toml").workload
    assert (trace.names, trace.sizes.tolist()) == (("wéb",), [0.01])


@pytest.mark.parametrize(
    ("study", "parts"),
    [
        (CLASS + "weight = 0", ["classes.web.weight = 0", "above 0"]),
        (CLASS + "weight = -2", ["classes.web.weight = -2", "above 0"]),
        (CLASS + "weight = nan", ["classes.web.weight = nan", "above 0"]),
        (CLASS + "weight = true", ["classes.web.weight = true", "number"]),
        (CLASS + "wieght = 2", ["classes.web.wieght", "Did you mean 'weight'"]),
        (CLASS + "limit = 0", ["classes.web.limit = 0", "whole number"]),
        (CLASS + "limit = 1.5", ["classes.web.limit = 1.5", "whole number"]),
        (CLASS + "setting = 3", ["classes.web.setting = 3", "knob"]),
        ('knob = "nice"\n' + CLASS + "setting = 20", ["setting = 20", "-20 to 19"]),
        ("servers = 2.0\n" + CLASS, ["servers = 2.0", "whole number"]),
        ("speed = inf\n" + CLASS, ["speed = inf"]),
        ("max_ratio = 0.5\n" + CLASS, ["max_ratio = 0.5", "from 1"]),
        ('policy = "fifo"\n' + CLASS, ['policy = "fifo"', "'fcfs'"]),
        ('policy = "dps"\nknob = "cgroup"\n' + CLASS, ['policy = "dps"', "'gps-ps'"]),
        (CLASS.replace("30/s", "30/parsec"), ['rate = "30/parsec"', "not a unit"]),
        (CLASS.replace("30/s", "30 ms"), ['rate = "30 ms"', '"30/s"']),
        (CLASS.replace("10 ms", "-10 ms"), ['size = "-10 ms"', "above 0"]),
        (CLASS.replace('"25 ms"', "nan"), ["sla.mean = nan", "above 0"]),
        (CLASS.replace("mean", "p99.9"), ["sla.p99", '"p99.9"']),
        (CLASS.replace("mean", "p999"), ["sla.p999", "99.9"]),
        (CLASS.replace("mean", "average"), ["sla.average", "'mean'"]),
        (CLASS.replace('rate = "30/s"\n', ""), ["classes.web.rate is missing"]),
        (CLASS.replace('"10 ms"', '{ dist = "gamma", mean = 1 }'), ["give mean and scv"]),
        (CLASS.replace('"10 ms"', '{ dist = "gamma", mean = 1, scv = -1 }'), ["scv is -1"]),
        (CLASS.replace('"10 ms"', '{ dist = "normal" }'), ["size.dist", "'lognormal'"]),
        (CLASS.replace('"10 ms"', "10 ms"), ["not valid TOML", "line 3", "size = 10 ms"]),
        ('objective = "headroom"\n' + CLASS.replace("sla", "#"), ["No class has an SLA"]),
        ("", ["no classes"]),
        ("classes = 3", ["classes = 3", "[classes.checkout]"]),
        (LOG.replace("[[logs]]", "[logs]"), ["[[logs]]"]),
        (LOG.replace('time = "at"\n', ""), ["logs[1].time is missing"]),
        (LOG + 'name = "x"', ["logs[1]", "either class"]),
        (LOG + 'time_unit = "m"', ['time_unit = "m"', "'min'"]),
        (LOG + CLASS, ["classes.web.rate", "remove rate"]),
        (
            LOG + "[classes.wbe]\nsla = { mean = 1 }",
            ["no job of class 'wbe'", "Did you mean 'web'"],
        ),
    ],
)
def test_a_bad_study_gets_one_message(cli, study, parts):
    (cli.folder / "log.csv").write_text(ROWS)
    message = cli.error("tune", study)
    assert all(part in message for part in ["study.toml", *parts]), message


@pytest.mark.parametrize(
    ("rows", "parts"),
    [
        (None, ["no such file"]),
        ("", ["empty"]),
        ("at,kind,ms\n", ["no rows"]),
        (ROWS.replace("kind", "kinds"), ["no column 'kind'", "Did you mean 'kinds'"]),
        ("at,kind,ms,ms\n0,a,1,2\n", ["2 columns are named 'ms'"]),
        (ROWS + "\n2,web,-1\n", ["row 5", "'ms' is '-1'", "0 or more"]),
        (ROWS + "2,web,NaN\n", ["row 4", "'NaN'"]),
        (ROWS + "2,web\n", ["row 4", "'ms' is empty"]),
        (ROWS + "2,web,1,234\n", ["row 4 has 4 cells"]),
        (ROWS + "2,,1\n", ["row 4", "'kind' is empty"]),
        (ROWS + "soon,web,1\n", ["row 4", "'soon'"]),
        ("at,kind,ms\n03/04/2026 10:00:00,a,1\n", ["03/04/2026", "date_order"]),
        ("at,kind,ms\n2026-02-30 10:00:00,a,1\n", ["row 2", "ISO 8601"]),
        (ROWS.replace("\n0", "\n1700000000000") + "1700000000001,a,1\n", ["row 3", "epoch"]),
    ],
)
def test_a_bad_log_gets_one_message(cli, rows, parts):
    if rows is not None:
        (cli.folder / "log.csv").write_text(rows)
    message = cli.error("evaluate", LOG)
    assert all(part in message for part in ["log.csv", *parts]), message


START = datetime(2026, 1, 5, 9)


@pytest.mark.parametrize(
    ("stamp", "unit"),
    [
        (lambda ms: ms / 1000, ""),
        (lambda ms: ms, 'time_unit = "ms"'),
        (lambda ms: 1767603600 + ms / 1000, ""),
        *((lambda ms, n=n: (1767603600_000 + ms) * n, "") for n in (1, 1000, 1000_000)),
        (lambda ms: START + timedelta(milliseconds=ms), ""),
        (lambda ms: (START + timedelta(milliseconds=ms)).isoformat() + "Z", ""),
        (
            lambda ms: (
                (START + timedelta(hours=ms % 3, milliseconds=ms)).isoformat() + f"+0{ms % 3}:00"
            ),
            "",
        ),
    ],
)
def test_times_in_every_form(tmp_path, stamp, unit):
    rows = "".join(f"{stamp(ms)},a,{ms},2\n" for ms in (250, 0, 2000))
    (tmp_path / "log.csv").write_text("at,kind,ms,calls\n" + rows)
    (tmp_path / "s.toml").write_text(LOG.replace(" }", ', calls = "1 s" }') + unit)
    trace = load_study(tmp_path / "s.toml").workload
    assert trace.arrivals == pytest.approx([0, 0.25, 2], abs=1e-12)
    assert trace.sizes == pytest.approx([2, 2.25, 4])


def test_logs_share_one_clock_and_a_gap_is_reported(tmp_path):
    (tmp_path / "log.csv").write_text("at,kind,ms\n1767603600000,a,1\n")
    (tmp_path / "later.csv").write_text("at,kind,ms\n2026-01-05T10:00:00Z,b,1\n")
    (tmp_path / "s.toml").write_text(LOG + LOG.replace("log.csv", "later.csv"))
    study = load_study(tmp_path / "s.toml")
    assert study.workload.arrivals.tolist() == [0, 3600]
    assert "later.csv starts 60 min after log.csv ends" in study.warnings[0]


def test_classes_that_look_alike_are_pointed_out(tmp_path):
    (tmp_path / "log.csv").write_text(ROWS + "2,Web,1\n3,webs,1\n")
    (tmp_path / "s.toml").write_text(LOG)
    (warning,) = load_study(tmp_path / "s.toml").warnings
    assert warning.startswith("'web' and 'Web' are counted as different classes")
