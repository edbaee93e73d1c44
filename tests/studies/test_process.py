"""The command as a process: its streams, its exit status and Ctrl-C."""

import os
import subprocess
import sys
import tomllib

import pytest
from places import ROOT
from systems import model_m

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and signals")

SCRIPT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["queuetune"]
MET, MISSED = model_m(2.4, 4.1), model_m(2, 4)


@pytest.fixture
def run(tmp_path):
    """Starts as the installed command does, after the Python code `first`."""

    def run(*words, study=MET, first="", env=None, **streams):
        (tmp_path / "study.toml").write_text(study, encoding="utf-8")
        module, function = SCRIPT.split(":")
        code = (
            "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
            f"{first}\nfrom {module} import {function}\n{function}()"
        )
        return subprocess.run(
            [sys.executable, "-c", code, *words],
            cwd=tmp_path,
            env=os.environ | (env or {}),
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams,
        )

    return run


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.parametrize(
    ("study", "flags", "status"), [(MET, [], 0), (MET, ["--json"], 0), (MISSED, [], 1)]
)
def test_a_reader_that_leaves_does_not_change_the_status(run, closed_pipe, study, flags, status):
    done = run("tune", "study.toml", *flags, study=study, stdout=closed_pipe)
    assert (done.returncode, b"Error" in done.stderr) == (status, False)


def test_the_report_is_written_though_nobody_reads_either_stream(run, closed_pipe, tmp_path):
    done = run("tune", "study.toml", "--report", "r.html", stdout=closed_pipe, stderr=closed_pipe)
    assert (done.returncode, (tmp_path / "r.html").exists()) == (0, True)


@pytest.mark.parametrize(
    "words",
    [["tune", "study.toml"], ["init", "--json", ROOT / "examples/generated_jobs.csv"], ["--help"]],
)
def test_a_full_disk_is_an_error_of_one_line(run, words):
    with open("/dev/full", "w") as full:
        done = run(*words, stdout=full)
    assert (done.returncode, b"Traceback" in done.stderr) == (2, False)
    assert done.stderr.endswith(b"the output could not be written (No space left on device).\n")


def in_place_of_loading(*lines):
    body = "".join(f"    {line}\n" for line in lines)
    return (
        f"def load(path):\n{body}"
        "import queuetune.studies.cli\n"
        "sys.modules['queuetune.studies.cli.answer'].load_study = load"
    )


CTRL_C = "signal.raise_signal(signal.SIGINT)"


@pytest.mark.parametrize(
    "first",
    [
        f"sys.addaudithook(lambda kind, of: kind == 'import' and of[0] == 'numpy' and {CTRL_C})",
        in_place_of_loading(CTRL_C),
        in_place_of_loading(f"try: {CTRL_C}", "except KeyboardInterrupt: raise ImportError"),
        in_place_of_loading(
            f"type('Callback', (), {{'__del__': lambda _: {CTRL_C}}})()", "while True: pass"
        ),
    ],
    ids=["at start-up", "at work", "turned into another error", "dropped by a callback"],
)
def test_ctrl_c_is_one_line(run, first):
    done = run("tune", "study.toml", first=first, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (130, b"", b"Stopped.\n")


@pytest.mark.parametrize(
    ("error", "status", "text"),
    [("OSError(28, 'No space')", 2, b"Free some room"), ("KeyError()", 3, b"Traceback")],
)
def test_a_failure_is_not_taken_for_a_miss(run, error, status, text):
    done = run("tune", "study.toml", first=in_place_of_loading(f"raise {error}"))
    assert (done.returncode, text in done.stderr) == (status, True)


@pytest.mark.parametrize(
    ("encoding", "name", "warns"),
    [
        ("cp1252", "検索", True),
        ("cp1252", "café", True),
        ("cp1252", "a", False),
        ("utf-8", "é", False),
    ],
)
def test_settings_that_the_encoding_changes_get_a_warning(run, encoding, name, warns):
    study = f'knob = "nice"\nclasses."{name}" = {{ rate = 0.1, size = 1, sla.mean = 9 }}'
    done = run("tune", "study.toml", study=study, env={"PYTHONIOENCODING": encoding})
    assert (done.returncode, b"Do not paste" in done.stderr) == (0, warns)
    assert warns or name.encode() in done.stdout
