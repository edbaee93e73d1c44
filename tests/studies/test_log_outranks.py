"""A verdict allows for what a log shows and a replay does not: losses, gaps, crowding, hours."""

import heapq
import pickle
from datetime import datetime

import numpy as np
import pytest
from made_logs import EPOCH, init, load, served, study, table

from queuetune import Exponential, JobClass, Workload, tune
from queuetune.models import InputError, Policy, Trace, response_times
from queuetune.models.workloads.logged_run import Gap
from queuetune.models.workloads.record import Clock, Record
from queuetune.models.workloads.trace import with_record
from queuetune.optimize import assess
from queuetune.studies import load_study, write_report

STAMPS = 'time = "at"\nstarted = "start"\nfinished = "end"\nclass = "kind"'
ARRIVALS = 'time_marks = "start"\ntime = '
LENGTHS = ARRIVALS + '"at"\nsize = { size = "1 s" }\nresponse = { took = "1 s" }\nclass = "kind"'
RESPONSES = ARRIVALS + '"timestamp"\nresponse = { response_time = "1 s" }\nclass = "route"'


def stamped(rows):
    return table(rows, at="at", start="start", end="end", kind="kind")


def target(name, **figures):
    pairs = ", ".join(f"{key} = {value}" for key, value in figures.items())
    return f"[classes.{name}]\nsla = {{ {pairs} }}\n"


def figure(rows, kind, key, percentile=95):
    return np.percentile([row[key] for row in rows if row["kind"] == kind], percentile)


def workers(count, seed=0, jobs=3000, rate=2.4, stretch=lambda running: 1, patience=np.inf):
    """First come first served, written apart from the simulator. `count` is by time.

    A job's length is stretched by the jobs running at its start, and it gives up after `patience`.
    """
    rng, ends, rows, start = np.random.default_rng(seed), [], [], 0.0
    for at in np.cumsum(rng.exponential(1 / rate, jobs)):
        begins, busy = max(at, start), list(ends)
        while busy and (busy[0] <= begins or len(busy) >= count(begins)):
            begins = max(begins, heapq.heappop(busy))
        row = {"kind": "a" if rng.random() < 0.7 else "b", "at": EPOCH + at, "status": 200}
        if begins - at > patience:
            rows.append(row | {"start": "", "end": EPOCH + at + patience, "status": 503})
            continue
        size, start, ends = rng.lognormal(-0.125, 0.5) * stretch(len(busy)), begins, busy
        heapq.heappush(ends, start + size)
        rows.append(row | {"start": EPOCH + start, "end": EPOCH + start + size})
        rows[-1] |= {"wait": start - at, "response": start - at + size}
    return rows


def with_lost(trace, **lost):
    return with_record(trace, Record(lost={name: np.sort(each) for name, each in lost.items()}))


def unqueued(jobs=1000, seed=0):
    """Jobs so far apart that each takes just its size."""
    return Trace(np.arange(jobs) * 2.0, ["a"] * jobs, np.random.default_rng(seed).random(jobs))


class TestLostJobs:
    def test_the_figure_does_not_show_their_target_as_met(self):
        trace = with_lost(unqueued(), a=np.linspace(0, 1990, 200))
        axes = assess(trace, {"a": {"p95": 5.0}}, policy="fcfs").plot()
        assert [each.get_label() for each in axes.collections] == ["today, missed"]

    @pytest.mark.parametrize("lost", [1, 20, 45])
    def test_they_rank_above_every_job_served(self, lost):
        trace = unqueued()
        ranked = np.sort(np.r_[trace.sizes, np.full(lost, np.inf)])
        rank = int(0.95 * (ranked.size - 1))
        trace = with_lost(trace, a=np.linspace(0, 1990, lost))
        found = assess(trace, {"a": {"p95": 1.0}}, policy="fcfs")
        assert ranked[rank - 1] <= found.worst_ratio <= ranked[rank + 1]
        assert found.latencies["a"]["p95"] == pytest.approx(np.percentile(trace.sizes, 95))
        assert found.to_dict()["classes"]["a"]["lost"] == lost / (1000 + lost)

    def test_too_many_miss_any_percentile_and_leave_capacity_unknown(self):
        trace = with_lost(unqueued(), a=np.linspace(0, 1990, 60))
        found = tune(trace, {"a": {"p95": 100}}, policy="fcfs")
        assert (found.status, found.slas_met, found.servers_needed) == ("not_found", False, None)
        assert found.to_dict()["speed_needed"] is found.to_dict()["worst_ratio"] is None
        assert tune(trace, {"a": {"p90": 100}}, policy="fcfs").status == "met"

    @pytest.mark.parametrize(("lost", "verdict"), [(1, True), (2, None)])
    def test_a_mean_allows_one_in_a_thousand(self, lost, verdict):
        trace = with_lost(unqueued(), a=np.arange(lost) + 0.5)
        assert assess(trace, {"a": {"mean": 1}}).slas_met is verdict
        assert assess(trace, {"a": {"mean": 0.1}}).slas_met is False

    def test_losses_near_the_limit_lower_the_chance(self):
        def chance(lost):
            times = np.random.default_rng(1).uniform(0, 1998, lost)
            return tune(with_lost(unqueued(), a=times), {"a": {"p95": 100}}, policy="fcfs").chance

        # 49 of 1,049 is half a binomial error under 5%; two periods differ by 1.4 such errors.
        assert chance(5) > 0.99 and 0.45 < chance(49) < 0.8

    def test_a_hopeless_class_does_not_stop_the_search_for_the_others(self):
        rows = served(load=0.8)
        trace = Trace(*([row[key] for row in rows] for key in ("at", "kind", "size")))
        slas = {"page": {"p95": 0.3}, "report": {"p95": 100}}
        found = tune(with_lost(trace, report=np.linspace(EPOCH, EPOCH + 400, 100)), slas)
        assert found.status == "not_found"
        assert found.latencies["page"]["p95"] < 0.3 < found.before["page"]["p95"]

    def test_shed_requests_in_every_command(self, tmp_path, cli):
        rows = workers(lambda _: 2, rate=2.0, patience=1.5)
        lost = sum(row["kind"] == "a" and row["status"] == 503 for row in rows)
        keys = (stamped(rows), STAMPS, 'policy = "fcfs"\nservers = 2')
        path = study(tmp_path, *keys, target("a", p95=60))
        assert f"Not met. The log lost {lost} of the" in cli.words("tune", path)
        assert "Not met. The log lost" in cli.words("evaluate", path)
        assert "Not met. The log lost" in cli.words("plan", path)
        assert "are missed in" in cli.words("transient", path)
        assert not any(row["slas_met"] for row in cli.json("compare", path)["policies"].values())
        write_report(load_study(path).evaluate(), tmp_path / "report.html")
        assert "3,000 rows read = " in (tmp_path / "report.html").read_text()
        words = cli.words("tune", study(tmp_path, *keys, target("a", mean=60)))
        assert "Not confirmed. The log lost" in words and "on a percentile" in words

    def test_a_target_whose_jobs_were_all_lost_is_refused(self, tmp_path):
        rows = workers(lambda _: 4, jobs=300)
        rows = [row | {"start": ""} if row["kind"] == "b" else row for row in rows]
        with pytest.raises(InputError, match=r"All \d+ of its jobs in the logs were lost"):
            load(
                tmp_path, stamped(rows), STAMPS, 'policy = "fcfs"\nservers = 4', target("b", p95=9)
            )

    def test_a_tier_keeps_no_promise_on_a_log_that_lost_too_many(self, tmp_path):
        classes = "[classes.a]\ncost = 1\n[classes.b]\ncost = 2\n"
        tiers = "[tiers.free]\nweight = 1\nprice = 0\nsla = { p95 = 100 }\n"
        tiers += "[tiers.fast]\nweight = 4\nprice = 100\n"
        kept = []
        for patience in (np.inf, 0.3):
            content = stamped(workers(lambda _: 3, jobs=1500, patience=patience))
            found = load(
                tmp_path,
                content,
                STAMPS,
                'policy = "wfq"\nservers = 3\nbacktest = false',
                classes + tiers,
            )
            kept.append(found.game(jobs=20_000).equilibria[0].promises[0].kept)
        assert kept == [True, None]


class TestGaps:
    def test_a_gap_is_carried_in_seconds_and_in_proportion(self):
        gap = Gap(logged=1.1, predicted=1.0, excess=0.1)
        assert gap.carried(np.array([0.2, 3.0])) == pytest.approx([0.3, 3.3])
        assert Gap(24.0, 0.0, 24.0).carried(np.array([0.0])) == 24

    @pytest.mark.parametrize("spread", [0, 1])
    def test_time_off_the_cpu_is_carried_to_the_tuned_figure(self, tmp_path, spread):
        rows, rng = served(load=0.8, jobs=6000), np.random.default_rng(0)
        for row in rows:
            row["off"] = 0.03 * (rng.exponential() if spread else 1) * (row["kind"] == "page")
        content = table(
            rows, at="at", size="size", took=lambda r: r["response"] + r["off"], kind="kind"
        )
        found = load(tmp_path, content, LENGTHS, "", target("page", p95=0.21))
        unchecked = load(tmp_path, content, LENGTHS, "backtest = false", target("page", p95=0.21))
        assert unchecked.tune().status == "met"
        answer, trace = found.tune(), found.workload
        off = np.array([row["off"] for row in sorted(rows, key=lambda row: row["at"])])
        truth = (response_times(trace, "dps", answer.weights) + off)[
            trace.classes == trace.names.index("page")
        ]
        # The p95 of 4,800 such jobs has a standard error of 2.5%.
        assert answer.worst_ratio * 0.21 == pytest.approx(np.percentile(truth, 95), rel=0.075)
        assert answer.status != "met" or np.percentile(truth, 95) <= 0.21

    def test_a_gap_that_changes_the_verdict_is_explained(self, tmp_path, cli):
        rows = served(load=0.8, jobs=6000)
        content = table(
            rows, at="at", size="size", took=lambda r: r["response"] + 0.05, kind="kind"
        )
        path = study(tmp_path, content, LENGTHS, "", target("page", p95=0.2))
        found, words = cli.json("tune", path), cli.words("tune", path)
        assert found["classes"]["page"]["p95"] < 0.2
        assert (found["status"], found["slas_met"]) == ("not_found", None)
        assert found["backtest"]["agrees"] is None
        figures = found["backtest"]["targets"]["page"]["p95"]
        assert figures["logged"] - figures["predicted"] == pytest.approx(0.05, abs=1e-3)
        assert "Not confirmed." in words and "The model cannot explain 50" in words

    @pytest.mark.parametrize("policy", ["fcfs", "wfq"])
    def test_a_wait_that_long_jobs_hide(self, tmp_path, cli, policy):
        rows, rng = served(policy, 20, load=0.2, scale=4000), np.random.default_rng(0)
        for row in rows:
            delay = rng.uniform(5, 25)
            row |= {"start": row["start"] + delay, "end": row["end"] + delay}
        system = f'policy = "{policy}"\nservers = 20'
        path = study(tmp_path, stamped(rows), STAMPS, system, target("page", wait_p95=10))
        assert load_study(path).backtest.agrees is None
        for flags in ((), ("--servers", "40")):
            assert cli.json("tune", path, *flags)["status"] == "not_found"
        assert "no queueing" not in cli("tune", path).stderr
        assert "wait_p95 differs" in cli.words("evaluate", path)
        path = study(tmp_path, stamped(rows), STAMPS, system, target("page", wait_p95=30))
        assert cli.json("tune", path)["status"] == "met"

    def test_todays_settings_never_meet_what_the_log_missed(self, tmp_path):
        unlucky = 0
        for seed in range(6):
            rows = served("wfq", 2, seed=seed, jobs=1500)
            limit = target("page", p95=figure(rows, "page", "response") * 0.999)
            found = load(tmp_path, stamped(rows), STAMPS, 'policy = "wfq"\nservers = 2', limit)
            answer = found.evaluate()
            unlucky += (
                answer.latencies.bounds("p95")[found.workload.names.index("page"), 1]
                < found.slas["page"]["p95"]
            )
            assert answer.slas_met is False
        assert unlucky

    @pytest.mark.parametrize("policy", ["fcfs", "priority-np", "dps"])
    def test_a_true_study_has_no_gap(self, tmp_path, policy):
        content = table(served(policy, 2), at="at", size="size", took="response", kind="kind")
        system, sla = f'policy = "{policy}"\nservers = 2', target("page", p95=5, wait_mean=5)
        checked = load(tmp_path, content, LENGTHS, system, sla)
        plain = load(tmp_path, content, LENGTHS, f"{system}\nbacktest = false", sla)
        assert checked.backtest.agrees
        assert (
            checked.on_servers(3).evaluate().worst_ratio
            == plain.on_servers(3).evaluate().worst_ratio
        )

    def test_gaps_travel_to_other_processes(self, tmp_path):
        content = table(
            served(), at="at", size="size", took=lambda r: r["response"] + 0.02, kind="kind"
        )
        answer = (
            load(tmp_path, content, LENGTHS, "", target("page", p95=2)).on_servers(2).evaluate()
        )
        copy = pickle.loads(pickle.dumps(answer))
        assert copy.worst_ratio == answer.worst_ratio > answer.latencies["page"]["p95"] / 2


class TestCrowding:
    SYSTEM = 'policy = "fcfs"\nservers = 4'

    @pytest.mark.parametrize(
        "keys", [STAMPS, 'time = "at"\nsize = { size = "1 s" }\nclass = "kind"']
    )
    def test_no_promise_for_other_numbers_of_threads(self, tmp_path, cli, keys):
        rows = workers(lambda _: 4, rate=1.7, stretch=lambda running: 1.2**running)
        content = table(
            rows,
            at="at",
            start="start",
            end="end",
            kind="kind",
            size=lambda r: r["end"] - r["start"],
        )
        path = study(tmp_path, content, keys, self.SYSTEM, target("a", p95=60))
        today = cli.json("tune", path)
        assert (today["status"], today["servers_needed"]) == ("met", 4)
        # The logarithms scatter by 0.5, and the jobs running by 1: an error of 0.009 in the slope.
        assert today["backtest"]["slowdown"] == pytest.approx(0.2, abs=0.035)
        for count in ("2", "12"):
            found = cli.json("tune", path, "--servers", count)
            assert (found["status"], found["slas_met"], found["chance"]) == (
                "not_found",
                None,
                None,
            )
        assert "Not confirmed. In the log, a job takes about" in cli.words(
            "tune", path, "--servers", "12"
        )

    def test_nothing_is_proved_from_stretched_sizes(self, tmp_path):
        for stretch, status in ((lambda n: 1.2**n, "not_found"), (lambda n: 1.3, "infeasible")):
            content = stamped(workers(lambda _: 4, rate=1.7, stretch=stretch))
            assert (
                load(tmp_path, content, STAMPS, self.SYSTEM, target("a", p95=1)).tune().status
                == status
            )

    @pytest.mark.parametrize("seed", range(8))
    def test_separate_workers_show_none(self, tmp_path, seed):
        assert (
            load(
                tmp_path, stamped(workers(lambda _: 4, seed)), STAMPS, self.SYSTEM
            ).backtest.slowdown
            is None
        )


class TestOtherCauses:
    def test_a_queue_behind_a_proxy(self, tmp_path):
        rows = served("fcfs", 3, load=0.8)
        columns = {"timestamp": "at", "queue_time": lambda _: 0, "response_time": "response"}
        content = table(rows, **columns, route="kind")
        keys = f'{RESPONSES}\nwait = {{ queue_time = "1 s" }}'
        found = load(tmp_path, content, keys, 'policy = "fcfs"\nservers = 3')
        assert (found.backtest.agrees, found.backtest.logged) == (True, "responses")
        assert found.workload.sizes.sum() == pytest.approx(sum(r["size"] for r in rows), rel=1e-3)
        assert "queue behind" in found.warnings[0]
        wrong = load(tmp_path, content, keys, 'policy = "fcfs"\nservers = 60')
        assert wrong.backtest.fix == {"servers": 3}

    def test_a_changing_number_of_workers_is_named(self, tmp_path, cli):
        def count(time):
            return 9 if 1000 < time < 2000 else 3

        content = stamped(workers(count, jobs=7500, rate=2.5))
        path = study(tmp_path, content, STAMPS, 'policy = "fcfs"\nservers = 9')
        found = load_study(path).backtest
        assert (found.agrees, found.key) == (False, "servers")
        assert [each.workers for each in found.staffing][:: len(found.staffing) - 1] == [3, 3]
        assert found.staffing[1].start == pytest.approx(1000, abs=50)  # two parts of the log
        assert found.staffing[-1].start == pytest.approx(2000, abs=50)
        assert "The number of workers changes through the log: 3 at first" in cli.words(
            "tune", path
        )
        assert "servers" in init(tmp_path, content)[0].guessed

    def test_workers_that_reserve_jobs_get_both_causes(self, tmp_path):
        rng, free, rows = np.random.default_rng(0), np.zeros(4), []
        for at in EPOCH + np.cumsum(rng.exponential(1 / 2.8, 3000)):
            worker = min(rng.choice(4, 2, replace=False), key=lambda each: free[each])
            start = max(at, free[worker])
            free[worker] = start + rng.exponential()
            rows.append({"at": at, "start": start, "end": free[worker], "kind": "a"})
        found = load(tmp_path, stamped(rows), STAMPS, 'policy = "fcfs"\nservers = 4')
        assert found.backtest.agrees is not True and not found.backtest.staffing
        words = " ".join(found.evaluate().warnings)
        assert "prefetch" in words and "leaves out a queue" in words

    @pytest.mark.parametrize("servers", [2, 4])
    def test_a_sample_of_the_jobs_is_blamed_and_not_the_servers(self, tmp_path, cli, servers):
        rows = served("fcfs", 4, load=0.8, jobs=20_000)[::10]
        log = table(
            rows, timestamp="at", response_time="response", route="kind", SampleRate=lambda _: 10
        )
        top = f'policy = "fcfs"\nservers = {servers}'
        path = study(tmp_path, log, RESPONSES, top, target("page", p95=60))
        words = cli.words("tune", path)
        assert cli.json("tune", path)["status"] == "not_found"
        assert "a sample of" in words
        assert "cannot have come from" not in words and "try servers" not in words.lower()

    def test_response_times_cannot_tell_cores_from_time_off_them(self, tmp_path, cli):
        rows = served("dps", 2, load=0.8, jobs=20_000)
        content = table(
            rows, timestamp="at", response_time=lambda r: r["response"] + 0.2, route="kind"
        )
        starter, _ = init(tmp_path, content)
        assert "servers" in starter.guessed and "as the log shows" not in starter.text
        words = cli.words("tune", study(tmp_path, content, RESPONSES, "servers = 2"))
        assert "No answer." in words and "off the CPU" in words


def rush_hours(days=3, zone="UTC", start="2026-01-05T00:00:00+00:00"):
    """A job every 10 s that takes 1 s; but from 13:00 UTC, for an hour, they take 9 s."""
    times, origin = np.arange(days * 8640) * 10.0, datetime.fromisoformat(start).timestamp()
    sizes = np.where((origin + times) // 3600 % 24 == 13, 9.0 + times // 86_400 / 4, 1.0)
    return with_record(
        Trace(times, ["a"] * times.size, sizes), Record(Clock((0.0,), (origin,), zone))
    )


class TestHours:
    def test_a_pooled_verdict_counts_the_hours_that_miss(self):
        found = tune(rush_hours(), {"a": {"p95": 2}}, policy="fcfs")
        hours = found.to_dict()["by_window"]
        assert found.status == "met"
        assert [hours[key] for key in ("count", "missed", "peaks", "peaks_missed")] == [72, 3, 3, 3]
        worst = {"start": "2026-01-07T13:00:00+00:00", "class": "a", "metric": "p95", "ratio": 4.75}
        assert hours["worst"][0] == worst
        assert (
            assess(rush_hours(), {"a": {"p95": 2}}, policy="fcfs").to_dict()["by_window"] == hours
        )

    @pytest.mark.parametrize(
        ("zone", "start"),
        [("Asia/Kolkata", "T18:00:00+05:30"), ("-08:00", "T05:00:00-08:00")],
    )
    def test_hours_follow_the_logs_zone(self, zone, start):
        hours = assess(rush_hours(1, zone), {"a": {"p95": 2}}, policy="fcfs").by_window
        assert hours.worst[0].start.isoformat() == f"2026-01-05{start}" and hours.peaks == 2

    def test_each_hour_matches_its_own_jobs_with_the_backlog_carried(self):
        rng = np.random.default_rng(0)
        classes = rng.choice(3, 6000, p=[0.8, 0.18, 0.02])
        trace = Trace(
            np.sort(rng.uniform(0, 36_000, 6000)), classes, rng.exponential(5.3, 6000), "abc"
        )
        lost = np.sort(rng.uniform(0, 36_000, 100))
        slas = {"a": {"p90": 60}, "b": {"wait_mean": 25}, "c": {"p50": 0.001}}
        hours = assess(with_lost(trace, a=lost), slas, policy="fcfs").by_window
        responses, hour, missed = response_times(trace, "fcfs"), trace.arrivals // 3600, 0
        for n in range(10):
            a, b, c = ((hour == n) & (trace.classes == k) for k in range(3))
            late = np.r_[responses[a], np.full(np.sum(lost // 3600 == n), 1e9)]
            waits = (responses - trace.sizes)[b]
            missed += np.percentile(late, 90) > 60 or waits.mean() > 25 or c.sum() >= 20
        assert 0 < hours.missed == missed < 10

    def test_an_hour_in_which_every_job_was_lost_is_the_worst(self):
        trace = rush_hours(1)
        kept = trace.arrivals // 3600 != 2
        rest = Trace(trace.arrivals[kept], trace.classes[kept], trace.sizes[kept], trace.names)
        hours = assess(with_lost(rest, a=trace.arrivals[~kept]), {"a": {"p90": 20}}).by_window
        assert (hours.missed, hours.worst[0].start.hour, hours.worst[0].ratio) == (1, 2, np.inf)

    def test_the_headline_names_the_worst_hour(self, tmp_path, cli):
        trace = rush_hours()
        rows = [
            {"at": 1_767_571_200 + at, "size": size}
            for at, size in zip(trace.arrivals, trace.sizes, strict=True)
        ]
        keys = 'time = "at"\nsize = { size = "1 s" }\nname = "a"'
        path = study(tmp_path, table(rows, at="at", size="size"), keys, "", target("a", p95=2))
        for command in ("tune", "evaluate"):
            words = cli.words(command, path)
            assert (
                "but missed in its busiest hours." in words and "nothing need change" not in words
            )
            assert "the hour from 13:00 on 2026-01-07 (UTC)" in words

    def test_a_short_log_has_no_hours(self):
        assert "by_window" not in assess(unqueued(), {"a": {"p95": 1}}).to_dict()


class TestWhoPays:
    RATES = 'knob = "nice"\n[classes.a]\nrate = 0.3\nsize = 1\n[classes.b]\nrate = 0.4\nsize = 1\n'

    def test_todays_settings_come_first_if_they_meet_every_target(self, cli):
        text = self.RATES + "sla = { mean = 7 }\n"
        words, found = cli.words("tune", text), cli.json("tune", text)
        assert "Met. Today's settings already meet every target, so nothing need change." in words
        after = found["classes"]["b"]["mean"]
        assert f"has a cost: the mean of 'b' goes from 3.333 s to {after:.4g} s" in words

    def test_a_class_with_no_target_gets_figures(self, tmp_path, cli):
        rows = served("wfq", 6, load=0.6)
        path = study(
            tmp_path, stamped(rows), STAMPS, 'policy = "wfq"\nservers = 6', target("page", p95=1)
        )
        found = load_study(path).tune()
        (change,) = found._effects.on_fewer_servers
        fewer = load_study(path).on_servers(found.servers_needed).tune()
        # Both searches hold the pages just under their target, which leaves the reports the rest.
        assert change.after == pytest.approx(fewer._effects.untargeted[0].after, rel=0.25)
        assert "the p95 of 'report' goes from" in cli.words("tune", path)

    def test_the_cost_to_a_class_with_no_target_is_that_of_the_answer(self):
        work = Workload([JobClass("a", 0.3, Exponential(1)), JobClass("b", 0.4, Exponential(1))])
        found = tune(work, {"a": {"mean": 2}}, policy=Policy("dps"))
        (change,) = found._effects.untargeted
        assert change == ("b", "mean", pytest.approx(10 / 3), found.latencies["b"]["mean"])

    def test_a_bound_says_which_schedulers_it_covers(self, cli):
        text = "[classes.a]\nrate = 0.3\nsize = 1\ncost = 2\n"
        text += "[classes.b]\nrate = 0.4\nsize = 1\ncost = 1"
        assert "No scheduler that cannot see job sizes can go below 2.762" in cli.words(
            "tune", text
        )
