"""Results in a notebook, and traces from data frames."""

import datetime
import html
import subprocess
import sys
from dataclasses import replace
from functools import cache

import cvxpy
import nbclient
import nbformat
import numpy as np
import pandas
import polars
import pytest
from matplotlib.figure import Figure
from places import EXAMPLES, STORED

from queuetune import Exponential, InputError, JobClass, Trace, Workload, evaluate, load_study, tune
from queuetune.games import Market, Tier, best_prices, priority_prices, solve_tiers
from queuetune.models import MarkovChain, compare_models, decomposition, sample_trace
from queuetune.models.support.shown import Shown
from queuetune.optimize import Scenario, assess, compare, minimise_convex, plan
from queuetune.studies import Study, load_sweep, starter_study
from queuetune.studies.display.kinds import reported
from queuetune.studies.views.page import Paragraph

ODD = "<b>$\\frac$"
WORK = Workload([JobClass(ODD, 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
SLAS = {ODD: {"mean": 2.5}, "B": {"mean": 8}}
USERS = Workload([JobClass(ODD, 1.2, Exponential(0.5))])
MARKET = Market(USERS, {ODD: 3}, {"free": Tier(1), "<b>$": Tier(4, price=2)})


@cache
def results():
    tuning, trace = tune(WORK, SLAS), sample_trace(WORK, 3000)
    timeline = Study(WORK, SLAS).transient(jobs=3000, windows=3)
    found = [
        evaluate(WORK, percentiles=[99], model="simulation", jobs=9000),
        assess(WORK, SLAS),
        tuning,
        tune(trace, SLAS).outlook,
        planned := plan(tuning),
        planned.trade_off,
        compare(WORK, SLAS, policies=["fcfs"]),
        compare_models(WORK, jobs=9000),
        minimise_convex(WORK, cvxpy.sum_squares),
        game := solve_tiers(MARKET),
        game.equilibria[1],
        best_prices(MARKET),
        priority_prices(Market(WORK, {ODD: 3, "B": 1}, policy="priority-np")),
        timeline,
        timeline.windows,
        decomposition.marginals(WORK, [2, 1]),
        MarkovChain().queue_lengths(WORK, "dps", [2, 1]),
        load_study(EXAMPLES / "jobs.toml").backtest,
        load_study(EXAMPLES / "log.toml").fit(),
        starter_study(EXAMPLES / "generated_requests.csv"),
        load_sweep(next((STORED).rglob("sweep.json")).parent),
    ]
    return {type(each).__name__: each for each in found}


def kinds(base=Shown):
    return [name for each in base.__subclasses__() for name in (each.__name__, *kinds(each))]


def test_every_result_is_shown_in_all_four_ways():
    """One test, so that only one worker makes the results."""
    assert set(results()) == set(kinds())
    for kind, result in results().items():
        assert repr(result).startswith(f"{kind}(") and len(repr(result)) < 200
        page = result._repr_html_()
        assert "<table>" in page and "<b>" not in page, kind
        frame = result.to_frame()
        assert len(frame) > 0 and not any(t.is_nested() or t == polars.Object for t in frame.dtypes)
        axes = Figure().add_subplot()
        assert result.plot(axes) is axes and axes.has_data(), kind
        axes.figure.draw_without_rendering()  # raises if a name is read as mathematics


def test_the_cell_says_all_that_the_report_says():
    result = replace(tune(WORK, SLAS, knob="nice"), warnings=("Mind the <gap>.",))
    text = html.unescape(result._repr_html_())
    paragraphs = [
        each.text for each in reported(result).page(result).blocks if isinstance(each, Paragraph)
    ]
    assert paragraphs and all(each in text for each in [*paragraphs, "nice -n 5", "the <gap>"])
    assert repr(result).endswith(", 1 warning)")


def test_the_frame_has_the_figures_of_the_json():
    slas = {ODD: {"p99": 30}, "B": {"mean": 1}}
    result = tune(WORK, slas, model="simulation", jobs=9000, knob="nice")
    classes = result.to_dict()["classes"]
    for row in result.to_frame().to_dicts():
        figures = classes[row["class"]]
        assert all(row[key] == figures[key] for key in ("load", "weight", "setting", "mean", "p99"))
        assert [row["p99_low"], row["p99_high"]] == figures["p99_ci"]
        assert [row["p99_target"], row["mean_target"]] == list(
            map(figures["sla"].get, ("p99", "mean"))
        )
    assert result.to_frame()["within_targets"][1] is False


def test_a_target_that_a_sample_cannot_settle_is_not_met_in_the_frame():
    options = {"model": "simulation", "jobs": 9000}
    sampled = assess(WORK, SLAS, **options).latencies["B"]["mean"]
    frame = assess(WORK, {"B": {"mean": 1.001 * sampled}}, **options).to_frame()
    assert frame["within_targets"].to_list() == [None, None]


def test_each_scenario_has_its_rows_and_overload_meets_nothing():
    frame = tune(WORK, SLAS, scenarios={"slow": Scenario(speed=0.5)}).to_frame()
    slow = frame.filter(polars.col("scenario") == "slow")
    assert (len(frame), slow["within_targets"].to_list()) == (4, [False, False])


def test_a_study_that_its_log_contradicts_shows_no_settings(tmp_path):
    text = (EXAMPLES / "jobs.toml").read_text().replace("servers = ", "servers = 1")
    (tmp_path / "s.toml").write_text(text.replace('"generated', f'"{EXAMPLES}/generated'))
    result = load_study(tmp_path / "s.toml").tune()
    assert "agrees=False" in repr(result) and "settings" not in repr(result)
    assert "No answer" in result._repr_html_()
    with pytest.raises(InputError, match="No answer"):
        result.to_frame()
    drawn = [each.plot(Figure().add_subplot()) for each in (result, result.backtest)]
    assert drawn[0].get_title("left") == drawn[1].get_title("left")


def test_the_repr_of_a_miss_says_by_how_much_and_whether_the_weights_ran_out():
    work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    narrow = tune(work, {"A": {"mean": 2}}, max_ratio=2)
    ratio = evaluate(work, "dps", [2, 1])["A"]["mean"] / 2
    assert f"worst_ratio={ratio:.4g}, max_ratio=2," in repr(narrow)
    assert "ratio" not in repr(tune(work, {"A": {"mean": 2}}))
    between_steps = tune(work, {"A": {"mean": 3.23}, "B": {"mean": 3.43}}, knob="nice")
    assert "worst_ratio" in repr(between_steps)
    assert "max_ratio" not in repr(between_steps)


def test_no_bound_is_given_for_targets_that_nothing_meets():
    work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    for target, has_bound in ((3, False), (7.5, True)):
        found = tune(work, {"B": {"mean": target}}, costs={"A": 5, "B": 1}, margin=0)
        assert (found.objective.bound_with_slas is not None) == has_bound


def test_a_repr_stays_short_for_many_classes_with_long_names():
    work = Workload(JobClass(f"{k}{'x' * 200}", 0.001, Exponential(1)) for k in range(300))
    assert all(len(repr(each)) < 400 for each in (evaluate(work), assess(work, {})))
    assert "to_frame() has all 300" in evaluate(work)._repr_html_()


def test_a_result_finds_its_page_though_only_models_was_imported():
    code = (
        "import sys; from queuetune.models import *;"
        "found = evaluate(Workload([JobClass('A', 0.5, Exponential(1))])); repr(found);"
        "print('queuetune.studies' in sys.modules, found.to_frame()['mean'][0])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False 2.0\n"


START = datetime.datetime(2026, 3, 29, 0, 59, 59, tzinfo=datetime.UTC)  # clocks change in Europe
JOBS = {"time": [2.5, 0.0, 0.000001], "class": ["b", "a", "a"], "size": [3.0, 1.0, 0.25]}


@pytest.mark.parametrize("library", [polars, pandas])
@pytest.mark.parametrize("kind", ["numbers", "durations", "datetimes"])
def test_a_frame_gives_the_same_trace(library, kind):
    columns = dict(JOBS, machine=["x", "y", "x"])
    if kind != "numbers":
        for key in ("time", "size"):
            columns[key] = [datetime.timedelta(seconds=each) for each in JOBS[key]]
    if kind == "datetimes":
        columns["time"] = [START + each for each in columns["time"]]
    frame = library.DataFrame(columns)
    if kind == "datetimes" and library is pandas:
        frame["time"] = frame["time"].dt.tz_convert("Europe/Paris")
        frame["class"], frame.index = frame["class"].astype("category"), [7, 7, 1]
    trace = Trace.from_frame(frame, host="machine")
    assert trace.arrivals == pytest.approx([0, 1e-6, 2.5], abs=1e-12)
    assert trace.sizes.tolist() == [1, 0.25, 3]
    assert [trace.names[k] for k in trace.classes] == ["a", "a", "b"]
    assert trace.hosts.tolist() == [1, 0, 0]


@pytest.mark.parametrize("library", [polars, pandas])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": [1.0, None, 2.0]}, "'size' is empty in 1 of 3 rows, first in row 1"),
        ({"time": [1.0, 2.0, np.nan]}, "'time' is empty"),
        ({"class": ["a", "b", None]}, "'class' is empty"),
        ({"time": ["1", "2", "3"]}, "convert it to datetimes"),
        ({"size": [START] * 3}, "convert it to durations"),
        ({"size": [1.0, -1.0, 2.0]}, "sizes"),
        ({key: [] for key in JOBS}, "no rows"),
    ],
)
def test_a_bad_frame_is_refused_with_the_cause(library, change, message):
    with pytest.raises(InputError, match=message):
        Trace.from_frame(library.DataFrame(JOBS | change))


def test_what_is_no_frame_or_column_is_refused():
    for frame, message in ((JOBS, "not a data frame"), (polars.LazyFrame(JOBS), "collect")):
        with pytest.raises(InputError, match=message):
            Trace.from_frame(frame)
    with pytest.raises(InputError, match="no column 'sise'.*'size'"):
        Trace.from_frame(polars.DataFrame(JOBS), size="sise")


def test_the_example_notebook_runs_and_shows_pages_frames_and_figures():
    notebook = nbformat.read(EXAMPLES / "from_frame_to_price.ipynb", as_version=4)
    folder = {"metadata": {"path": str(EXAMPLES)}}
    nbclient.NotebookClient(notebook, timeout=600, resources=folder).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    pages = "".join(each.get("text/html", "") for each in shown)
    assert all(part in pages for part in ("Met on this log", "nice -n", "gps-ps", "revenue"))
    assert sum("image/png" in each for each in shown) == 3
