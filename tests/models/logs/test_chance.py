"""The chance that settings hold in another period like the log."""

import tomllib

import numpy as np
import pytest
from made_logs import study, table
from places import EXAMPLES
from systems import M, mean_slas

from queuetune.models import (
    Exponential,
    InputError,
    JobClass,
    Policy,
    Simulation,
    Trace,
    Workload,
    evaluate,
    response_times,
    sample_trace,
)
from queuetune.models.logs.forecast import kernels
from queuetune.models.logs.forecast.blocks import blocks_of, load_trend
from queuetune.models.simulation.kernels.ranks import ranked
from queuetune.optimize import Configuration, assess, tune
from queuetune.optimize.evidence.outlook import outlook_of
from queuetune.studies import load_study, starter_study

SIZES = np.array([0.05, 0.5])


def period(seed, batch=1, jobs=6000, busy=0.65, seconds=None):
    """Pages at random times, and a fifth as many reports in batches of this mean size."""
    rng = np.random.default_rng(seed)
    moments = rng.random(rng.poisson(jobs / 6 / batch))
    reports = np.repeat(moments, rng.geometric(1 / batch, moments.size))
    times = np.r_[rng.random(rng.poisson(jobs * 5 / 6)), reports]
    classes = (np.arange(times.size) >= times.size - reports.size).astype(int)
    sizes, length = rng.exponential(SIZES[classes]), jobs * 0.125 / busy
    scale = (seconds or length) / length
    return Trace(times * length * scale, classes, sizes * scale, ["page", "report"])


def tails(trace, policy, weights, seed=0):
    times = response_times(trace, policy, weights, seed=seed)
    return [np.percentile(times[trace.classes == k], 95) for k in (0, 1)]


def p95(targets):
    return {"page": {"p95": targets[0]}, "report": {"p95": targets[1]}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("knob", "policy", "batch"),
    [("nice", Policy("dps"), 1), ("nice", Policy("dps"), 5), ("sidekiq", Policy("wfq", 3), 5)],
)
def test_the_chance_said_is_about_how_often_fresh_periods_hold(knob, policy, batch):
    def draw(seed):
        return period(seed, batch, busy=0.65 * policy.servers)

    fresh = [draw(1000 + n) for n in range(60)]
    typical = np.median([tails(each, policy, [4, 1]) for each in fresh], axis=0)
    known, said, held, held_alone = {}, [], [], []

    def holds(result, targets):
        weights = tuple(result.weights.values())
        if weights not in known:
            known[weights] = np.array([tails(t, policy, weights, n) for n, t in enumerate(fresh)])
        return (known[weights] <= targets).all(axis=1).mean()

    for seed in range(18):
        targets = typical * (1.4, 1.8, 2.5)[seed % 3]
        asked = {"policy": policy, "knob": knob, "holdout": False}
        result = tune(draw(seed), p95(targets), **asked)
        said.append(result.chance)
        held.append(holds(result, targets))
        held_alone.append(holds(tune(draw(seed), p95(targets), **asked, confidence=0), targets))
    said, held = np.array(said), np.array(held)
    # The bounds are those of the full benchmark, in which these are far from the noise.
    assert (said >= 0.9).sum() >= 4
    assert held[said >= 0.9].mean() >= 0.85
    assert said.mean() == pytest.approx(held.mean(), abs=0.1)
    assert held.mean() > np.mean(held_alone) + 0.05


def test_with_no_queueing_the_chance_is_that_of_independent_jobs():
    """The difference of two means of n jobs has the deviation sqrt(2 / n) times a job's."""
    sizes = np.random.default_rng(0).uniform(0, 1e-3, (20, 3000))
    for deviations, expected in ((0, 0.5), (1, 0.841), (2, 0.977)):
        said = []
        for own in sizes:
            target = own.mean() + deviations * own.std() * np.sqrt(2 / own.size)
            log = Trace(np.arange(own.size), ["A"] * own.size, own)
            said.append(tune(log, {"A": {"mean": target}}, holdout=False).chance)
        # 256 resamples place a chance to within 0.025; Student's t lowers these by up to 0.01.
        assert np.mean(said) == pytest.approx(expected, abs=0.035)


def test_the_luck_of_the_draw_counts():
    """Every block is the same, so only the draws can make one period differ from another."""
    arrivals = np.repeat(np.arange(60) * 100.0, 20)
    log = Trace(arrivals, np.tile(np.arange(20) % 2, 60), np.ones(1200), ["A", "B"])
    means = [response_times(log, "dros", seed=n)[::2].mean() for n in range(400)]
    slas = {"A": {"mean": np.mean(means) + 1.5 * np.std(means)}}
    assert 0.8 < tune(log, slas, policy="dros", max_ratio=1).chance < 0.97  # truly 0.93
    assert tune(log, {"A": {"mean": 10}}, policy="fcfs").chance == 1


def test_resampled_percentiles_are_those_of_repeated_blocks():
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 1, (1, 4000)) * np.repeat([1, 1, 2, 4], 1000)
    starts, marks = np.arange(0, 4001, 1000)[None], np.linspace(0, 3.75, 16)[None] + 0.25
    weights = np.array([[1, 1, 1, 1], [3, 0, 1, 0], [0, 1, 0, 5]], np.float32)
    counts = kernels.count_up_to_marks(times, starts, marks)
    repeated = [np.repeat(times[0], np.repeat(row.astype(int), 1000)) for row in weights]
    found = kernels.resampled_percentiles(counts, marks, np.array([0.9]), weights)[0]
    # Between two marks lie 60 or more jobs, whose places stray by 0.25 / 2 / sqrt(60).
    assert found == pytest.approx([np.quantile(each, 0.9) for each in repeated], abs=0.04)
    sums, jobs = kernels.sum_by_block(times, starts), np.full((1, 4), 1000.0)
    means = kernels.resampled_means(sums, jobs, weights)[0]
    assert means == pytest.approx([each.mean() for each in repeated])


@pytest.mark.parametrize("seed", range(6))
def test_ranks_are_those_of_a_sort(seed):
    rng = np.random.default_rng(seed)
    jobs, replays = np.array([1, 2, 40, 9000, 3000]), 1 + seed % 3
    times = rng.lognormal(0, 3 * seed + 0.01, (replays, jobs.sum()))
    times = [times, times * (rng.random(times.shape) < 0.1), times.round(), 0 * times][seed % 4]
    ranks = (np.r_[0, rng.random(7), 1][:, None] * (jobs * replays - 1)).astype(np.int64)
    ordered = [np.sort(own, axis=None) for own in np.split(times, np.cumsum(jobs)[:-1], axis=1)]
    expected = np.column_stack([own[at] for own, at in zip(ordered, ranks.T, strict=True)])
    assert np.array_equal(ranked(times, jobs, ranks), expected)


def test_no_backlog_crosses_from_one_block_into_the_next():
    log = period(0, batch=20)
    blocks = blocks_of(log, log.loads.sum())
    cuts = (blocks.starts - blocks.starts[:, :1]).sum(axis=0)[1:-1]
    ends = np.maximum.accumulate(log.arrivals + response_times(log, "dps", [9, 1]))
    assert blocks.number >= 10
    assert (ends[cuts - 1] <= log.arrivals[cuts]).all()


def test_a_trend_is_said_and_luck_is_not():
    assert sum(load_trend(period(seed, 5)) != 0 for seed in range(100)) <= 3  # 0.5 are expected
    log = period(0, busy=0.5)
    rising = log.sizes * (0.6 + 0.8 * log.arrivals / log.duration)
    result = tune(Trace(log.arrivals, log.classes, rising, log.names), p95([1, 9]))
    first, _, last = np.histogram(log.arrivals, 3, weights=rising)[0]
    assert result.outlook.trend == pytest.approx(last / first - 1, abs=0.02)  # a job at an edge
    assert any("load rises through the log" in each for each in result.warnings)


BURSTY = period(3, batch=5, seconds=3600)
NOW = np.array(tails(BURSTY, "dps", [4, 1]))
TIGHT, LOOSE = p95(1.1 * NOW), p95(4 * NOW)


def test_only_confidence_makes_met_need_the_chance():
    plain, strict = (tune(BURSTY, TIGHT, confidence=each) for each in (None, 0.9))
    assert (plain.status, strict.status, strict.slas_met) == ("met", "not_found", True)
    assert plain.weights == strict.weights
    assert plain.chance < min(0.9, min(plain.outlook.by_class.values()) + 1e-9)
    assert plain.speed_needed < 1 < strict.speed_needed
    assert (plain.servers_needed, strict.servers_needed, plain.outlook.safe_servers) == (1, 2, 2)
    assert tune(BURSTY, TIGHT, confidence=plain.chance - 0.05).status == "met"
    for speed, status in ((1.01, "met"), (0.97, "not_found")):
        faster = tune(BURSTY, TIGHT, speed=speed * strict.speed_needed, confidence=0.9)
        assert faster.status == status


def test_the_targets_that_are_offered_are_safe_and_only_just():
    first = tune(BURSTY, TIGHT, knob="nice")
    for factor, is_safe in ((1.01, True), (0.85, False)):
        slas = TIGHT | {name: {key: factor * at} for name, key, at in first.outlook.safe_targets}
        assert (tune(BURSTY, slas, knob="nice", confidence=0.9).status == "met") is is_safe


@pytest.mark.parametrize(("policy", "chance"), [("fcfs", 0.9), ("wfq", 0.925)])
def test_the_targets_that_are_offered_leave_room_for_a_schedulers_luck(policy, chance):
    slas = p95(1.05 * evaluate(BURSTY, policy, percentiles=[95]).percentile(95))
    (case,), equal = tune(BURSTY, slas, policy=policy, max_ratio=1).question.cases, np.ones(2)
    offered = outlook_of(case, equal, 0.9)[0].safe_targets
    factors = np.array([[at / slas[name][key]] for name, key, at in offered])
    held = (case.forecast(equal).ratios <= factors * (1 + 1e-6)).all(axis=0).mean()
    # One more step up the sorted periods gains at most one of the 1,000 for each target.
    assert chance <= held <= chance + 0.002


def test_the_plainest_settings_are_those_that_reach_the_chance():
    slas = p95(NOW * [1.2, 4])
    alone, safe = (tune(BURSTY, slas, knob="nice", confidence=each) for each in (0, 0.9))
    assert alone.chance < 0.9 <= safe.chance
    assert alone.settings["report"] < safe.settings["report"]
    narrower = 1.25 ** (safe.settings["report"] - 0.9)
    assert tune(BURSTY, slas, knob="nice", max_ratio=narrower).chance < 0.9


@pytest.mark.parametrize("objective", ["cost", "gentle"])
def test_an_objective_gets_only_the_room_that_the_chance_leaves(objective):
    costs = {"report": 1}
    asked = {"slas": {"page": {"p95": 1.5 * NOW[0]}}, "objective": objective, "costs": costs}
    alone, safe = (tune(BURSTY, **asked, confidence=each) for each in (0, None))
    assert alone.chance < 0.8
    assert 0.9 <= safe.chance < 0.92
    assert safe.objective.value > alone.objective.value


def test_a_space_of_your_own_is_walked_for_the_chance():
    class Ratios:
        def starts(self, today):
            return range(1, 60)

        def neighbours(self, point):
            return ()

        def decode(self, point):
            return Configuration([point, 1])

    asked = {"slas": {"page": {"p95": 1.5 * NOW[0]}}, "space": Ratios()}
    assert tune(BURSTY, **asked, confidence=0).chance < 0.9 <= tune(BURSTY, **asked).chance


def test_the_log_with_the_least_chance_sets_it():
    scenarios = {"bursts": BURSTY, "rates": Workload([JobClass("page", 1, Exponential(0.01))])}
    result = tune(period(1, seconds=3600), TIGHT, scenarios=scenarios)
    chances = {name: each.chance for name, each in result.scenarios.items()}
    assert chances["rates"] is None
    assert result.chance == chances["bursts"] < chances["base"]


def test_a_class_with_too_few_jobs_gets_no_chance_and_the_number_needed():
    slas = {"page": {"p95": 99}, "report": {"p99.9": 999}}
    plain, strict = (tune(BURSTY, slas, confidence=each) for each in (None, 0.9))
    assert (plain.status, strict.status, strict.servers_needed) == ("met", "not_found", 1)
    classes = plain.to_dict()["classes"]
    assert (plain.chance, classes["report"]["chance"], classes["page"]["chance"]) == (None, None, 1)
    assert "and 5,000 are needed" in plain.warnings[0]
    assert plain.outlook.log_needed >= 3600 * 5000 / BURSTY.counts[1]


def test_a_log_that_is_one_backlog_cannot_tell():
    log = period(0, busy=1.3)
    result = tune(log, p95([1e4, 1e4]), confidence=0.9)
    assert (result.status, result.slas_met, result.chance) == ("not_found", True, None)
    assert any("cannot tell the chance" in each for each in result.warnings)
    assert (result.servers_needed, result.speed_needed > 1.25) == (2, True)


def test_one_burst_is_too_few():
    log, burst = period(0, busy=0.3), np.ones(100)
    jobs = (np.r_[log.arrivals, 900 * burst], np.r_[log.classes, burst].astype(int))
    log = Trace(*jobs, np.r_[log.sizes, burst / 2], log.names)
    result = tune(log, {"report": {"p95": 1.1 * tails(log, "ps", None)[1]}}, policy="ps")
    assert result.chance < 0.9
    assert "One or two bursts decide the p95 of class 'report'" in result.warnings[0]


def test_confidence_is_only_for_logs_that_are_replayed():
    result = tune(M, mean_slas(M, [3, 5]), confidence=0.9)
    assert (result.status, "chance" in result.to_dict()) == ("met", False)
    assert "only to logs" in result.warnings[0]

    class Mine(Simulation):
        pass

    result = tune(sample_trace(M, 500), mean_slas(M, [30, 50]), confidence=0.9, model=Mine())
    assert (result.status, result.chance) == ("not_found", None)
    assert "cannot tell the chance" in result.warnings[-1]


def written(folder, slas, before=""):
    rows = zip(BURSTY.arrivals.tolist(), BURSTY.classes, BURSTY.sizes.tolist(), strict=True)
    jobs = [{"at": at, "kind": BURSTY.names[k], "size": size} for at, k, size in rows]
    keys = 'time = "at"\nclass = "kind"\nsize = { size = "1 s" }'
    targets = "".join(f"[classes.{name}]\nsla.p95 = {sla['p95']}\n" for name, sla in slas.items())
    return study(folder, table(jobs, at="at", kind="kind", size="size"), keys, before, targets)


def test_the_headline_gives_the_chance_and_the_remedy(cli):
    safe = cli.words("tune", written(cli.folder, LOOSE))
    assert "Expect it to hold in nearly all hours like this one" in safe
    assert "at risk" not in safe
    risky = cli.words("tune", written(cli.folder, TIGHT))
    assert "Met on this log, but expect it to hold in only about" in risky
    assert (
        "90% that every target holds, use 2 servers and tune again, or loosen the p95 of" in risky
    )
    path = written(cli.folder, TIGHT, 'confidence = "90%"\nknob = "nice"')
    strict = cli.words("tune", path)
    assert ("Not safe enough." in strict, "Met " in strict) == (True, False)
    assert cli("tune", path).exit_code == 1
    assert "half" not in risky + cli.words("plan", path)
    assert "not safe" in cli.words("compare", path, "--policies", "dps")
    found = cli.json("tune", path)
    assert (found["confidence"], len(found["log_check"]["halves"])) == (0.9, 2)


@pytest.mark.parametrize(
    ("value", "fix"),
    [
        ("90", "For 90%, write 0.9"),
        ("-0.1", "between 0 and 1"),
        ("250", "between 0 and 1"),
        ("nan", "between 0 and 1"),
        ('"150%"', "between 0 and 1"),
        ("1", "certain"),
        ('"0.9"', "without quotes"),
        ("true", "such as 0.9"),
    ],
)
def test_a_bad_confidence_is_refused_with_the_fix(cli, value, fix):
    assert fix in cli.error("tune", written(cli.folder, TIGHT, f"confidence = {value}"))
    with pytest.raises(InputError, match=fix):
        tune(BURSTY, TIGHT, confidence=tomllib.loads(f"value = {value}")["value"])


def test_init_asks_for_confidence_and_fit_drops_it(tmp_path):
    path = written(tmp_path, LOOSE, "confidence = 0.8")
    log = EXAMPLES / "generated_requests.csv"
    assert tomllib.loads(starter_study(log).text)["confidence"] == 0.9
    assert "confidence" not in load_study(path).fit().text


def test_confidence_can_be_swept(cli):
    path = written(cli.folder, TIGHT, "sweep.confidence = [0.3, 0.9]")
    found = cli.json("sweep", path, "--out", str(cli.folder / "out"), "--workers", "1")
    assert [point["status"] for point in found["points"]] == ["met", "not_found"]
    assert "servers_needed,chance" in (cli.folder / "out/results.csv").read_text()


def test_the_figures_are_those_of_a_plain_replay():
    result = tune(BURSTY, TIGHT)
    assert result.worst_ratio == assess(BURSTY, TIGHT, result.weights).worst_ratio
    expected = tails(BURSTY, "dps", result.weights)
    assert evaluate(BURSTY, "dps", result.weights, [95]).percentile(95) == pytest.approx(expected)
