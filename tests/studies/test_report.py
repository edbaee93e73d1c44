import base64
import html
import json
import os
import re
import shlex
import shutil
import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.figure import Figure
from places import EXAMPLES

from queuetune.models import InputError
from queuetune.studies import load_study, plots, write_report

NAMES = ["<script>alert(1)</script>", r"$\frac$ [bold]", "_検索\x1b[31m"]
HOSTILE = 'knob = "sidekiq"\nservers = 1\n' + "".join(
    f"[classes.{json.dumps(name)}]\nrate = 0.1\nsize = 1\nsla = {{ p95 = {9 + k} }}\n"
    for k, name in enumerate(NAMES)
)


def figure_texts(page):
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    return ["".join(ElementTree.fromstring(base64.b64decode(each)).itertext()) for each in images]


@pytest.mark.parametrize(
    ("command", "study", "flags", "figures"),
    [
        ("tune", "log.toml", [], 4),
        ("tune", "jobs.toml", [], 5),
        ("evaluate", "scenarios.toml", [], 2),
        ("plan", "cost.toml", ["--between", "batch"], 3),
        ("compare", "checkout.toml", ["--policies", "fcfs"], 4),
        ("compare", "checkout.toml", ["--models", "--jobs", "20000"], 1),
        ("sweep", "cost.toml", ["--out", "out", "--workers", "1"], 2),
        ("game", "api_tiers.toml", [], 2),
        ("game", "api_tiers.toml", ["--bids"], 2),
        ("game", "api_tiers.toml", ["--tenants"], 2),
        ("price", "api_tiers.toml", [], 2),
        ("transient", "spike.toml", ["--jobs", "100000"], 3),
    ],
)
def test_each_command_writes_one_whole_page(cli, monkeypatch, command, study, flags, figures):
    monkeypatch.chdir(cli.folder)
    assert cli(command, EXAMPLES / study, *flags, "--report", "r.html").exit_code == 0
    page = (cli.folder / "r.html").read_text("utf-8")
    assert len(figure_texts(page)) == figures
    assert not re.search(r'https?:|<script|<link|src="(?!data:)', page)
    places = [page.find(each) for each in ('id="verdict"', "What to set", "<figure", "Assumptions")]
    assert [at for at in places if at > 0] == sorted(at for at in places if at > 0)
    typed = shlex.split(html.unescape(re.findall("<code>(.*?)</code>", page, re.S)[-1]))
    assert sorted(typed) == sorted(
        ["queuetune", command, str(EXAMPLES / study), *flags, "--report", "r.html"]
    )


def test_three_commands_lead_from_a_log_to_a_report(cli):
    study = cli("init", EXAMPLES / "generated_requests.csv").stdout
    study = re.sub(r"# page.sla = .*", 'page.sla = { p99 = "1 s" }', study)
    assert cli("tune", study, "--report", str(cli.folder / "r.html")).exit_code == 0
    assert "Met on this log." in (cli.folder / "r.html").read_text("utf-8")


def test_an_input_is_never_written_over_and_a_failure_leaves_the_old_page(cli, monkeypatch):
    for name in ("log.toml", "generated_requests.csv"):
        shutil.copy(EXAMPLES / name, cli.folder)
    os.link(cli.folder / "generated_requests.csv", cli.folder / "linked.html")
    for name in ("log.toml", "generated_requests.csv", "linked.html"):
        assert "is an input" in cli.error(
            "tune", cli.folder / "log.toml", "--report", str(cli.folder / name)
        )
    assert "folder that exists" in cli.error(
        "tune", HOSTILE, "--report", str(cli.folder / "no/r.html")
    )

    def full_disk(_):
        raise OSError(28, "No space left on device")

    (page := cli.folder / "r.html").write_text("<html>old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_report(load_study(EXAMPLES / "api_tiers.toml").game("bids"), page)
    assert page.read_text() == "<html>old"
    assert not list(cli.folder.glob(".*"))


@pytest.mark.parametrize(
    "content", [b"servers = 2\n", b"a,b\n<html>,2\n", b"\x1f\x8b\x08", b"<?xml ?><testResults>"]
)
def test_a_file_that_is_no_web_page_is_not_written_over(cli, content):
    (other := cli.folder / "other.html").write_bytes(content)
    (link := cli.folder / "link.html").symlink_to(other)
    for path in (other, link):
        assert "is not a web page" in cli.error("tune", HOSTILE, "--report", str(path))
    with pytest.raises(InputError, match="is not a web page"):
        write_report(load_study(EXAMPLES / "checkout.toml").evaluate(), other)
    assert other.read_bytes() == content


def test_a_page_is_replaced_and_keeps_its_links_and_permissions(tmp_path):
    result = load_study(EXAMPLES / "checkout.toml").evaluate()
    (page := tmp_path / "page.html").touch(0o600)
    (link := tmp_path / "latest.html").symlink_to(page)
    for title in ("first", "second"):  # over an empty file, and then over a report
        write_report(result, link, title)
        assert f"<title>{title}" in page.read_text("utf-8")
    assert (link.is_symlink(), page.stat().st_mode & 0o777) == (True, 0o600)


def test_threads_write_the_same_page_and_leave_matplotlib_as_it_was(tmp_path):
    result = load_study(EXAMPLES / "checkout.toml").evaluate()
    pages = [tmp_path / f"{number}.html" for number in range(5)]
    write_report(result, pages[0])
    with matplotlib.rc_context({"font.size": 7, "svg.fonttype": "path"}):
        before, filters = dict(matplotlib.rcParams.copy()), list(warnings.filters)
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda page: write_report(result, page), pages[1:]))
        assert (dict(matplotlib.rcParams.copy()), warnings.filters) == (before, filters)
    assert len({page.read_bytes() for page in pages}) == 1


def test_figures_come_as_axes_with_the_results_in_them():
    result, axes = load_study(EXAMPLES / "checkout.toml").tune(), Figure().add_subplot()
    assert plots.plot_slas(result, axes) is axes
    assert axes.collections[-1].get_offsets()[:, 0].tolist() == pytest.approx(
        [result.worst_ratio] * 3
    )


@pytest.fixture
def hostile_page(cli):
    cli(
        "tune",
        HOSTILE,
        "--jobs",
        "20000",
        "--model",
        "simulation",
        "--report",
        str(cli.folder / "r.html"),
    )
    return cli.folder / "r.html"


def test_names_stay_text(hostile_page):
    page = hostile_page.read_text("utf-8")
    assert "<script" not in page
    assert "\x1b" not in page
    for text in figure_texts(page)[:2]:
        assert NAMES[1] in text
        assert r"_検索\x1b[31m" in text


# The page forbids scripts, so a frame around it does the measuring.
FRAME = """<iframe src="r.html" style="width: 360px; height: 600px"></iframe><script>
onload = () => { const page = frames[0].document, root = page.documentElement;
  document.body.textContent = JSON.stringify({ overflow: root.scrollWidth - root.clientWidth,
    drawn: [...page.images].filter(i => i.naturalWidth).length, scripts: page.scripts.length,
    verdict: page.querySelector("main > :first-child").innerText.slice(0, 4) }) }</script>"""


def test_the_page_loads_in_a_narrow_browser(hostile_page):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("there is no chromium on the PATH")
    (frame := hostile_page.with_name("frame.html")).write_text(FRAME)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--allow-file-access-from-files"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags,
        f"--user-data-dir={frame.parent / 'profile'}",
        "--dump-dom",
        frame.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(re.search("<body>(.*)</body>", dom)[1])
    assert seen == {"overflow": 0, "drawn": 3, "scripts": 0, "verdict": "Met."}
