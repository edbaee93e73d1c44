"""A log's time, checked across all its rows and files."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from made_logs import EPOCH, load, read, served, table

from queuetune.models import InputError
from queuetune.models.workloads.trace import record_of
from queuetune.studies import starter_study
from queuetune.studies.starter import drafting as starting

HOUR, DAY = 3600, 86_400
MONDAY = datetime(2026, 1, 5, tzinfo=UTC).timestamp()
PARIS, IN_PARIS = ZoneInfo("Europe/Paris"), '\ntime_zone = "Europe/Paris"'
FALL_BACK = datetime(2026, 10, 25, 1, tzinfo=UTC).timestamp()
TIMES = 'class = "kind"\ntime = "at"\nstarted = "start"\nfinished = "end"'

SIZES = 'time = "at"\nname = "web"\nsize = { ms = "1 ms" }'


def csv(stamps):
    return "at,ms\n" + "".join(f"{each},{100 + n}\n" for n, each in enumerate(stamps))


def arrivals(seconds, seed=0, rate=1.0):
    """Poisson, in order."""
    rng = np.random.default_rng(seed)
    return np.sort(rng.uniform(0, seconds, rng.poisson(rate * seconds)))


def written(times, zone=UTC, offsets=False, start=MONDAY):
    moments = (datetime.fromtimestamp(start + each, zone) for each in times)
    return [
        (each if offsets else each.replace(tzinfo=None)).isoformat("T", "milliseconds")
        for each in moments
    ]


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [
        (["Tue Mar  3 10:00:01 2026", "Tue Mar 10 10:00:02 2026"], 7 * 86_400 + 1),
        (["Tue Mar  3 10:00:01 UTC 2026", "Tue Mar 03 11:00:03 +0100 2026"], 2),
        (["[Tue Mar 03 10:00:01.250000 2026]", "[Tue Mar 03 10:00:02.000000 2026]"], 0.75),
        (["Mar  3 10:00:01", "Mar  3 10:00:04"], 3),
        (["03 Mar 10:00:01.500", "03 Mar 10:00:04.000"], 2.5),
        (["Dec 31 23:59:58", "Jan  1 00:00:03"], 5),
        (["Jan  1 00:00:03", "Dec 31 23:59:58"], 5),
        (["Feb 28 23:59:58", "Mar  1 00:00:03"], 5),
        (["Feb 29 23:59:58", "Mar  1 00:00:03"], 5),
    ],
)
def test_dates_of_ctime_and_syslog(tmp_path, stamps, seconds):
    assert load(tmp_path, csv(stamps), SIZES).workload.arrivals.tolist() == [0, seconds]


def test_dates_without_a_year_stay_together_across_files_and_columns(tmp_path):
    now = datetime.now(UTC).timestamp()
    for start in (now - 86_400, datetime(2025, 12, 31, tzinfo=UTC).timestamp()):
        days = [f"{datetime.fromtimestamp(start + n * 86_400, UTC):%b %d %T}" for n in range(5)]
        if any(each.startswith(("Feb 2", "Mar 0")) for each in days):
            continue  # only a file that has both sides shows whether there was a leap day
        trace = read(tmp_path, [csv(days[:1]), csv(days[4:])], SIZES).observed.jobs
        assert trace.arrivals.tolist() == [0, 4 * 86_400]
        content = f"a,b,c\n{days[0]},{days[0]},{days[4]}\n"
        keys = 'name = "web"\ntime = "a"\nstarted = "b"\nfinished = "c"'
        assert np.allclose(load(tmp_path, content, keys).workload.sizes, 4 * 86_400)


@pytest.mark.parametrize(
    ("stamp", "keys", "zone", "epoch"),
    [
        ("2026-01-05T02:00:00+02:00", "", "+02:00", MONDAY),
        ("04/Jan/2026:20:30:00 -0330", "", "-03:30", MONDAY),
        ("2026-01-05 01:00:00", IN_PARIS, "Europe/Paris", MONDAY),
        ("2026-01-05 00:00:00", "", "UTC", MONDAY),
        (int(MONDAY * 1000), "", "UTC", MONDAY),
        (12.5, "", "UTC", 12.5),
    ],
)
def test_the_trace_keeps_the_logs_clock(tmp_path, stamp, keys, zone, epoch):
    clock = record_of(read(tmp_path, csv([stamp]), SIZES + keys).observed.jobs).clock
    assert (clock.zone, clock.epochs, clock.has_dates) == (zone, (epoch,), epoch == MONDAY)


def test_files_with_and_without_zones_are_refused_until_the_zone_is_given(tmp_path):
    times = arrivals(100)
    files = [csv(written(times[::2], PARIS)), csv(written(times[1::2], offsets=True))]
    with pytest.raises(InputError, match="part0: the logs mix zones.*T01:00.*Set time_zone"):
        read(tmp_path, files, SIZES)
    trace = read(tmp_path, files, SIZES + IN_PARIS).observed.jobs
    assert trace.arrivals == pytest.approx(times - times[0], abs=2e-3)


@pytest.mark.parametrize("form", ["plain", "newest first", "two files", "no zone"])
def test_the_hour_that_repeats_is_unfolded(tmp_path, form):
    times = arrivals(3 * HOUR, rate=0.1) - 1.5 * HOUR
    stamps, half = written(times, PARIS, start=FALL_BACK), int(np.searchsorted(times, 0))
    files = {"newest first": [stamps[::-1]], "two files": [stamps[:half], stamps[half:]]}
    keys = SIZES if form == "no zone" else SIZES + IN_PARIS
    found = read(tmp_path, list(map(csv, files.get(form, [stamps]))), keys)
    assert found.observed.jobs.arrivals == pytest.approx(times - times[0], abs=2e-3)
    assert bool(found.warnings) == (form == "no zone")


def test_jobs_may_run_across_the_end_of_summer_time(tmp_path):
    rows, start = served("fcfs", 2, jobs=600, scale=200), FALL_BACK - 1.5 * HOUR - EPOCH

    def local(key):
        return lambda row: written([row[key]], PARIS, start=start)[0]

    content = table(rows, kind="kind", at=local("at"), start=local("start"), end=local("end"))
    found = read(tmp_path, content, TIMES + IN_PARIS).observed
    rows.sort(key=lambda row: row["at"])
    assert found.responses == pytest.approx([row["response"] for row in rows], abs=2e-3)


def test_an_hour_that_repeats_in_sorted_rows_is_named(tmp_path):
    stamps = sorted(written(arrivals(3 * HOUR, rate=0.1) - 1.5 * HOUR, PARIS, start=FALL_BACK))
    assert "comes twice" in read(tmp_path, csv(stamps), SIZES + IN_PARIS).warnings[0]


@pytest.mark.parametrize("clock", [float, int])
@pytest.mark.parametrize(
    "parts",
    [
        [[(0, 360)], [(240, 600)]],
        [[(0, 600)], [(0, 600)], [(100, 200)]],
        [[(0, 300)], [(285, 600)]],
        [[(0, 360), (240, 600)]],
    ],
)
def test_rows_that_were_logged_twice_count_once(tmp_path, parts, clock):
    rows = [row for row in served("fcfs", 2, jobs=700, scale=10) if row["n"] < 600]
    columns = {"at": lambda row: clock(row["at"]), "ms": lambda row: round(1000 * row["size"])}
    columns["status"] = lambda row: 503 if row["n"] % 40 == 0 else 200
    files = [table([row for a, b in each for row in rows[a:b]], **columns) for each in parts]
    account = read(tmp_path, files, SIZES).account
    assert (account.jobs, account.lost) == (585, 15)
    assert account.reasons == (("logged twice", account.rows - 600),)


@pytest.mark.parametrize("rate", [1, 30, 3000])
def test_true_jobs_that_look_alike_are_all_kept(tmp_path, rate):
    hosts = [arrivals(3000 / rate, seed, rate).astype(int) for seed in range(3)]
    files = ["at,ms\n" + "".join(f"{EPOCH + at},2\n" for at in each) for each in hosts]
    assert read(tmp_path, files, SIZES).account.jobs == sum(map(len, hosts))


def test_a_clock_that_steps_back_is_mended_in_later_files_too(tmp_path):
    times = arrivals(1800)
    stamps = written(times - 300 * (times > 600))
    found = read(tmp_path, [csv(stamps[:1200]), csv(stamps[1200:])], SIZES)
    assert found.observed.jobs.arrivals == pytest.approx(times - times[0], abs=5)
    assert "the clock steps back by about" in found.warnings[0]


@pytest.mark.parametrize(
    ("second", "is_named"), [((0, 900), False), ((-900, 0), False), ((400, 700), True)]
)
def test_logs_that_were_joined_end_to_end_are_not_moved(tmp_path, second, is_named):
    times = np.r_[arrivals(900), second[0] + arrivals(second[1] - second[0], seed=1)]
    found = read(tmp_path, csv(written(times)), SIZES)
    assert found.observed.jobs.arrivals[-1] == pytest.approx(np.ptp(times), abs=2e-3)
    assert bool(found.warnings) == is_named


def spells(hours, rate):
    return [a * HOUR + arrivals((b - a) * HOUR, n, rate) for n, (a, b) in enumerate(hours)]


def steady(times):
    return "at,ms\n" + "".join(f"{MONDAY + each:.3f},500\n" for each in times)


@pytest.mark.parametrize("in_one_file", [False, True])
@pytest.mark.parametrize(
    ("hours", "rate"),
    [
        ([(9, 9.2), (15, 15.2)], 1),
        ([(22, 22.2), (30, 30.2), (33, 33.2)], 1),
        ([(0, 25), (31, 72)], 0.05),
        ([(0, 48), (72, 96)], 0.02),
    ],
)
def test_a_gap_is_named_and_taken_out_of_the_traces_time(tmp_path, hours, rate, in_one_file):
    parts = spells(hours, rate)
    times = np.concatenate(parts)
    found = read(tmp_path, list(map(steady, [times] if in_one_file else parts)), SIZES)
    trace = found.observed.jobs
    assert trace.loads.sum() == pytest.approx(rate / 2, rel=0.1)
    epochs = record_of(trace).clock.epochs_at(trace.arrivals)
    assert epochs - MONDAY == pytest.approx(times, abs=2e-3)
    assert "The log has a gap" in found.warnings[0]


@pytest.mark.parametrize("in_one_file", [False, True])
@pytest.mark.parametrize("days", [(0, 1), (0, 1, 2), (3, 4, 7, 8), (4, 7)])
def test_a_night_or_a_weekend_is_no_gap(tmp_path, days, in_one_file):
    parts = spells([(24 * day + 9, 24 * day + 17) for day in days], 0.05)
    times = np.concatenate(parts)
    found = read(tmp_path, list(map(steady, [times] if in_one_file else parts)), SIZES)
    assert (found.observed.jobs.arrivals[-1], found.warnings) == (pytest.approx(np.ptp(times)), ())


def test_an_outage_in_which_every_job_is_lost_is_no_gap(tmp_path):
    times = arrivals(HOUR)
    content = "at,ms,status\n" + "".join(
        f"{at:.3f},9,{503 if 900 < at < 2700 else 200}\n" for at in times
    )
    assert read(tmp_path, content, SIZES).observed.jobs.duration > 0.99 * HOUR


@pytest.mark.parametrize("keys", [SIZES, 'format = "jmeter"'])
def test_empty_files_among_others_are_passed_over(tmp_path, keys):
    header = "timeStamp,elapsed,label\n" if "format" in keys else "at,ms\n"
    row = f"{EPOCH}000,250" + ",home" * ("format" in keys) + "\n"
    assert read(tmp_path, ["", header, header + row], keys).account.rows == 1
    with pytest.raises(InputError, match="part"):
        read(tmp_path, ["", header], keys)


def test_a_file_with_only_other_messages_is_passed_over(tmp_path):
    keys = SIZES + "\npattern = '^(?P<at>[0-9]+) took (?P<ms>[0-9]+)'\nexpect = 'took'"
    assert read(tmp_path, ["started\n", "7 took 20\n"], keys).account.jobs == 1
    with pytest.raises(InputError, match="part0: no line matches"):
        read(tmp_path, ["it took long\n", "7 took 20\n"], keys)


def test_init_looks_past_a_quiet_start(tmp_path, monkeypatch):
    monkeypatch.setattr(starting, "_MOST_BYTES", 20_000)
    monkeypatch.setattr(starting, "_MOST_JOBS_FITTED", 1000)
    night = served("fcfs", 4, load=0.02, jobs=1200)
    later = max(row["end"] for row in night) - EPOCH
    day = [row | {"at": row["at"] + later} for row in served("fcfs", 4, load=0.8, seed=1)]
    for name, rows in (("a", []), ("b", night), ("c", day)):
        content = table(rows, enqueued_at="at", queue="kind", wait_s="wait", runtime_s="size")
        (tmp_path / f"{name}.csv").write_text(content)
    starter = starter_study(tmp_path / "*.csv")
    assert (starter.summary.jobs, starter.warnings) == (len(night + day), ())
    assert "servers = 4  # cores or workers, as the log shows" in starter.text
