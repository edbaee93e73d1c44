import csv
import json
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import psutil
import pytest
from places import EXAMPLES, STORED

from queuetune.models import InputError
from queuetune.studies import load_study, load_sweep
from queuetune.studies.sweeps import cluster
from queuetune.studies.sweeps.grid import WORKERS_DIED, Grid, failure

BIN = Path(sys.executable).parent
STUDY = """
[classes.a]
rate = 0.3
size = 1
sla = { mean = 2.4 }

[classes.b]
rate = 0.4
size = 1
sla = { mean = 4.1 }

[sweep]
speed = [0.9, 1, -1]
"classes.a.rate" = ["0.2/s", "0.3/s"]
"""
LOGGED = f"""
[[logs]]
path = "requests.csv"
time = "timestamp"
class = "route"
size = {{ cpu_ms = "1 ms" }}

[classes.page]
sla = {{ p99 = "500 ms" }}

[classes.upload]
sla = {{ p95 = "20 s" }}

[sweep]
speed = {[1 + step / 50 for step in range(16)]}
"""


def rows(folder):
    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def stored(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("points/*.json")}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def running(*command, **options):
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    """A study whose points take a while, and its table from one unbroken worker."""
    folder = tmp_path_factory.mktemp("logged")
    shutil.copy(EXAMPLES / "generated_requests.csv", folder / "requests.csv")
    (folder / "study.toml").write_text(LOGGED)
    load_study(folder / "study.toml").sweep(folder / "whole", workers=1)
    return folder / "study.toml", (folder / "whole/results.csv").read_bytes()


def test_every_point_is_a_row_and_a_failure_has_its_reason(cli, tmp_path):
    result = cli.json(
        "sweep", STUDY, "--out", str(tmp_path / "out"), "--workers", "1", "--seed", "7"
    )
    table = rows(tmp_path / "out")
    assert [row["status"] for row in table] == [
        "met",
        "infeasible",
        "met",
        "met",
        "failed",
        "failed",
    ]
    assert (table[3]["speed"], table[3]["classes.a.rate"], table[3]["seed"]) == ("1", "0.3/s", "7")
    assert "speed = -1" in table[4]["reason"]
    assert result["points"][3]["result"] == cli.json("tune", STUDY)


def test_it_resumes_and_recomputes_only_what_is_damaged(cli, tmp_path, monkeypatch):
    out = tmp_path / "out"
    cli("sweep", STUDY, "--out", str(out), "--workers", "1")
    whole, solved, solve = (out / "results.csv").read_bytes(), [], Grid.solve
    first, second = out / "points/000001.json", out / "points/000002.json"
    first.write_bytes(first.read_bytes()[:100])
    second.write_text(second.read_text().replace('"met"', '"infeasible"'))
    (out / "points/.left-over.partial").write_text("{")
    monkeypatch.setattr(
        Grid, "solve", lambda grid, index: solved.append(index) or solve(grid, index)
    )
    assert cli("sweep", "# a comment\n" + STUDY, "--out", str(out), "--workers", "1").exit_code == 0
    assert solved == [1, 2]
    assert (out / "results.csv").read_bytes() == whole


def test_a_folder_of_another_study_is_refused(cli, tmp_path):
    flags = ("--out", str(tmp_path / "out"), "--workers", "1")
    cli("sweep", STUDY, *flags)
    before = stored(tmp_path / "out")
    assert "a different study" in cli.error("sweep", STUDY.replace("4.1", "4.2"), *flags)
    assert "made with --seed 0" in cli.error("sweep", STUDY, *flags, "--seed", "1")
    assert stored(tmp_path / "out") == before
    (tmp_path / "results.csv").write_text("mine")
    assert "not this sweep's" in cli.error("sweep", STUDY, "--out", str(tmp_path))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sped = [1]", "Did you mean 'speed'"),
        ('"classes.c.rate" = [1]', "no class 'c'"),
        ('"classes.a.sise" = [1]', "Did you mean 'size'"),
        ("servers = 2", "a list of values"),
        ("servers = []", "a list of values"),
        (f"servers = {[1] * 200}\nmargin = {[0] * 200}", "limit is 100,000"),
    ],
    ids=range(6),
)
def test_bad_axes_are_refused_before_anything_is_written(cli, tmp_path, line, message):
    assert message in cli.error("sweep", STUDY + line, "--out", str(tmp_path / "out"))
    assert not (tmp_path / "out").exists()


def test_a_changed_study_is_not_swept_as_if_it_were_the_file(logged, tmp_path):
    with pytest.raises(InputError, match="just as load_study gave it"):
        replace(load_study(logged[0]), speed=2).sweep(tmp_path)


def test_text_cannot_run_as_a_formula(cli, tmp_path):
    study = STUDY.replace("[classes.b]", '[classes."=1+1;@x"]') + 'policy = ["dps", " +cmd"]'
    cli("sweep", study, "--out", str(tmp_path / "out"), "--workers", "1")
    table = rows(tmp_path / "out")
    assert "'=1+1;@x.weight" in table[0]
    assert table[1]["policy"] == "' +cmd"
    assert table[-1]["speed"] == "-1"


def test_results_of_the_first_format_open_whole():
    sweep = load_sweep(STORED / "sweep-format-1")
    assert (sweep.axes, sweep.total, len(sweep.points)) == (("speed",), 2, 2)
    assert sweep.points[0].result["classes"]["a"]["mean"] == pytest.approx(2.4 * 7 / 3 / 2.36)
    assert (sweep.points[1].status, sweep.points[1].seed) == ("failed", 0)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_nothing_finished_is_lost_when_it_is_stopped(logged, tmp_path, how):
    study, whole = logged
    command = [BIN / "queuetune", "sweep", study, "--out", tmp_path, "--workers", "2"]
    # A suite that runs in the background would hand down an ignored Ctrl-C.
    heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with running(*command, stderr=subprocess.PIPE, preexec_fn=heeding) as process:
        wait_until(lambda: len(stored(tmp_path)) >= 3)
        children = psutil.Process(process.pid).children()
        process.send_signal(how)
        errors = process.communicate()[1]
    wait_until(lambda: not any(map(is_alive, children)))
    assert "Traceback" not in errors
    assert how == signal.SIGKILL or (process.returncode, "run the same command" in errors) == (
        130,
        True,
    )
    before = stored(tmp_path)
    assert len(before) < 16
    subprocess.run(command, check=True, capture_output=True)
    assert before.items() <= stored(tmp_path).items()
    assert (tmp_path / "results.csv").read_bytes() == whole


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_table(logged, tmp_path):
    study, whole = logged
    where, out = tmp_path / "scheduler.json", tmp_path / "out"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    with ExitStack() as stack:
        start = [BIN / "dask", "scheduler", "--port", 0, "--scheduler-file", where, *local]
        stack.enter_context(running(*start, **quiet))
        wait_until(lambda: where.exists() and where.read_text().rstrip().endswith("}"))
        address = json.loads(where.read_text())["address"]
        worker = [BIN / "dask", "worker", address, "--nthreads", 1, "--no-nanny", *local]
        workers = [stack.enter_context(running(*worker, **quiet)) for _ in range(2)]
        with cluster.connect(address) as client:
            client.wait_for_workers(2)
        # The path is relative, and the workers run elsewhere: they cannot read the log.
        command = [BIN / "queuetune", "sweep", study.name, "--out", out, "--scheduler", address]
        sweep = stack.enter_context(running(*command, cwd=study.parent, stdout=subprocess.DEVNULL))
        wait_until(lambda: len(stored(out)) >= 3)
        workers[0].kill()
        assert len(stored(out)) < 16
        assert sweep.wait(120) == 0
    assert (out / "results.csv").read_bytes() == whole


def test_a_missing_scheduler_or_extra_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        flags = [
            "--out",
            str(tmp_path / "out"),
            "--scheduler",
            f"127.0.0.1:{closed.getsockname()[1]}",
        ]
        assert "No Dask scheduler answers" in cli.error("sweep", STUDY, *flags)
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "[cluster]" in cli.error("sweep", STUDY, *flags)
    assert not (tmp_path / "out").exists()


def test_a_sweep_of_the_first_release_resumes(tmp_path):
    shutil.copytree(STORED / "sweep-format-1", tmp_path / "out")
    (tmp_path / "out/points/000001.json").unlink()
    sweep = load_study(STORED / "sweep-format-1.toml").sweep(tmp_path / "out", workers=1)
    assert (sweep.reused, [each.status for each in sweep.points]) == (1, ["met", "failed"])


def test_a_point_whose_workers_died_is_tried_again_on_resuming(cli, tmp_path, monkeypatch):
    flags, solve = ("--out", str(tmp_path / "out"), "--workers", "1"), Grid.solve
    with monkeypatch.context() as patch:
        patch.setattr(
            Grid, "solve", lambda grid, n: failure(WORKERS_DIED) if n == 2 else solve(grid, n)
        )
        cli("sweep", STUDY, *flags)
    assert rows(tmp_path / "out")[2]["status"] == "failed"
    cli("sweep", STUDY, *flags)
    assert rows(tmp_path / "out")[2]["status"] == "met"


def test_a_released_sweep_of_a_log_opens_whole_and_resumes(tmp_path):
    folder = shutil.copytree(STORED / "sweep-of-a-log", tmp_path / "copy")
    points = load_sweep(folder / "out").points
    for point, path in zip(points, sorted(folder.glob("out/points/*")), strict=True):
        assert point.result == json.loads(path.read_text())["point"]["result"]
    (folder / "out/points/000001.json").unlink()
    sweep = load_study(folder / "study.toml").sweep(folder / "out", workers=1)
    assert (sweep.reused, [each.status for each in sweep.points]) == (1, ["met", "met"])
    (warning,) = (each for each in sweep.warnings if "may have been corrected" in each)
    assert warning.startswith("1 of the 2 points were stored by queuetune 0.1.0")
