"""The examples in the docstrings, the README and the docs give what they show."""

import doctest
import importlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from places import ROOT
from typer.testing import CliRunner

import queuetune
from queuetune.studies import load_study
from queuetune.studies.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = {("recipes.md", "console")}
LOOSELY = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS


def blocks(language):
    found = {
        page.name: re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
        for page in PAGES
    }
    return [
        pytest.param(texts, id=name, marks=[pytest.mark.slow] if (name, language) in SLOW else [])
        for name, texts in found.items()
        if texts
    ]


@pytest.fixture(autouse=True)
def beside_the_examples(monkeypatch, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(ROOT / "examples/generated_requests.csv", tmp_path / "requests.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def modules_with_examples():
    yield "queuetune"
    for layer in ("models", "optimize", "games", "studies"):
        for path in sorted((ROOT / layer).rglob("*.py")):
            if ">>>" in path.read_text("utf-8"):
                parts = path.relative_to(ROOT).with_suffix("").parts
                yield ".".join(("queuetune", *parts)).removesuffix(".__init__")


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_docstrings(module):
    result = doctest.testmod(importlib.import_module(module), optionflags=LOOSELY)
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("texts", blocks("pycon"))
def test_python(texts):
    session = doctest.DocTestParser().get_doctest("\n".join(texts), {}, "page", None, 0)
    runner = doctest.DocTestRunner(optionflags=LOOSELY)
    assert runner.run(session).failed == 0


@pytest.mark.parametrize("texts", blocks("console"))
def test_commands(texts):
    """Three dots stand for output that the page leaves out. study.toml is the tutorial's."""
    tutorial = next(each.values[0] for each in blocks("toml") if each.id == "tutorial.md")
    Path("study.toml").write_text(tutorial[0], "utf-8")
    for text in texts:
        command, _, shown = text.partition("\n")
        words = shlex.split(command.removeprefix("$ queuetune ").partition(" > ")[0])
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        misses = words[0] == "tune" and not re.search(r"^Met\b", result.stdout, re.M)
        assert result.exit_code == (1 if misses else 0), result.output
        for part in shown.split("...\n"):
            assert " ".join(part.split()) in " ".join(result.stdout.split())


@pytest.mark.parametrize("texts", blocks("toml"))
def test_study_files(texts, request):
    for text in texts:
        if "azure" in text:
            for log in request.getfixturevalue("real_logs").glob("azure*.csv"):
                shutil.copy(log, ".")
        Path("study.toml").write_text(text, "utf-8")
        assert load_study("study.toml").workload.names


def test_the_policies_are_compared():
    output = subprocess.check_output([sys.executable, "examples/compare_policies.py"], text=True)
    assert output.splitlines()[-1].startswith("fcfs")


def test_the_papers_are_redrawn(tmp_path, monkeypatch):
    drawn, save = {}, Figure.savefig

    def keep(figure, path, **options):
        drawn[path.stem] = figure
        save(figure, path, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    monkeypatch.setattr(sys, "argv", ["papers.py", str(tmp_path), "--quick"])
    runpy.run_path("examples/papers.py", run_name="__main__")
    assert len(drawn) == len(list(tmp_path.glob("*.png"))) == 13
    for name, figure in drawn.items():
        for axes in figure.axes:
            heights = [np.asarray(line.get_ydata(), dtype=float) for line in axes.lines]
            assert axes.get_xlabel(), name
            assert all(np.isfinite(each).any() for each in heights), name
            assert any(np.nanmax(each) > np.nanmin(each) for each in heights), name
    # The theorem: each line and its dots, which come from different chains, coincide.
    curves = [line.get_ydata() for line in drawn["equivalence"].axes[0].lines]
    assert np.array(curves[::2]) == pytest.approx(np.array(curves[1::2]), abs=1e-6)
    *_, means, asymptote = (line.get_ydata() for line in drawn["survey"].axes[0].lines)
    assert means[-1] == pytest.approx(asymptote[0], rel=0.01)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_tables_of_the_papers_name_real_functions_and_tests():
    text = (ROOT / "docs/formulas.md").read_text("utf-8")
    tests = re.findall(r"`(tests/[\w/]+\.py)::(\w+)`", text)
    for path, name in tests:
        assert f"def {name}(" in (ROOT / path).read_text("utf-8")
    paths = re.findall(r"`(\w+)\.([\w.]+)`", text)
    for first, rest in paths:
        if first != "queuetune":
            owner = getattr(queuetune.models, first, None) or getattr(queuetune, first)
            attrgetter(rest)(owner)
    assert len(tests) > 5 and len(paths) > 50
