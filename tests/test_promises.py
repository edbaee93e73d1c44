"""What users may rely on, and the shape of the package."""

import ast
import graphlib
import hashlib
import importlib
import inspect
import json
import os
import re
import subprocess
import sys

import pytest
import typer
from places import LAYERS, MODULES, ROOT

import queuetune
from queuetune.models.policies.policy import RULES
from queuetune.models.policies.pools import PICKS
from queuetune.optimize.knobs import KNOBS
from queuetune.optimize.problem.objectives import OBJECTIVES
from queuetune.studies.cli import app
from queuetune.studies.files import schema, values
from queuetune.studies.logs.formats import known_formats

PINNED = ROOT / "tests/stored/public.txt"
# Each release's list, and its SHA-256, so that it cannot be edited in passing.
RELEASED = {
    "public-497e97c": "ab100cbf7ee4a130f330f6f2f07039dae538a01ae6266e3036dc175c43b78e62",
    "public-bc2b1dd": "46a1397330dfcb0efd368e97be4e0abcab5405c94585e22f4a49e0c0798290af",
    "study-keys-bc2b1dd": "f0dc807b47dc43c2916f4ff50c5c4bc53c203dfe45bb079306d6ce6d14d51269",
}
BUILT_IN_KNOBS = list(KNOBS)  # before any test registers its own
HEAVY = {"numba", "cvxpy", "optuna", "polars", "scipy", "matplotlib", "nashpy", "distributed"}
RUNS = [
    "init generated_requests.csv",
    "fit log.toml",
    "evaluate scenarios.toml --model simulation --jobs 9000 --percentiles 99",
    "tune log.toml",
    "evaluate jobs.toml",
    "tune pools.toml",
    "tune checkout.toml --model simulation --jobs 9000",
    "tune overloaded.toml",
    "tune kubernetes.toml --jobs 20000",
    "compare checkout.toml --policies fcfs",
    "compare checkout.toml --models --jobs 9000",
    "plan cost.toml",
    "sweep cost.toml --workers 1 --out out",
    "transient spike.toml --jobs 9000",
    "game api_tiers.toml",
    "price api_tiers.toml",
    "game priority_tier.toml --model simulation --jobs 9000",
    "price priority_tier.toml",
]
NESTED = [
    "games.bimatrix.Bimatrix",
    "games.closed_forms.TwoTiers",
    "games.dynamics.Path",
    "games.pricing.CurvePoint",
    "games.pricing.Offer",
    "games.promises.Promise",
    "games.results.ClassOutcome",
    "games.robustness.Stress",
    "games.externalities.PriorityPrices",
    "models.logs.backtesting.result.ClassCheck",
    "models.logs.backtesting.result.Staffing",
    "models.policies.overload.Growth",
    "optimize.evidence.hours.ByWindow",
    "optimize.evidence.hours.MissedHour",
    "optimize.evidence.bottleneck.Bottleneck",
    "optimize.region.bounds.Achieved",
    "optimize.evidence.holdout.LogCheck",
    "optimize.evidence.throttling.Throttling",
]
BY_NAME = {"classes", "scenarios", "policies", "models", "refusals", "tiers", "prices", "weights"}
BY_NAME |= {"shares", "values", "window_shares", "size", "safe_targets", "pools", "groups"}
BY_NAME |= {"price_ranges", "thresholds", "externalities", "targets"}


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    shown = [p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_")]
    return re.sub(r"=<[^>]*>", "=...", str(inspect.Signature(shown))).replace("(self, ", "(")


def python_names():
    yield from (f"queuetune.{name}" for name in queuetune.__all__)
    for module_name in MODULES:
        module = importlib.import_module(f"queuetune.{module_name}")
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module_name}.{name}"
            is_error = inspect.isclass(thing) and issubclass(thing, Exception)
            plain = inspect.ismodule(thing) or is_error or getattr(thing, "_is_protocol", False)
            yield path if plain else path + arguments(thing)
            for member in sorted(vars(thing)) if inspect.isclass(thing) else ():
                found = getattr(thing, member, None)
                if member[0] != "_" and (inspect.isroutine(found) or isinstance(found, property)):
                    yield f"{path}.{member}" + (arguments(found) if callable(found) else "")


def result_fields():
    """Of the classes that users meet inside results, and need not import."""
    for path in NESTED:
        module, _, name = path.rpartition(".")
        fields = inspect.signature(getattr(importlib.import_module(f"queuetune.{module}"), name))
        yield f"fields of {name}: {', '.join(fields.parameters)}"


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"queuetune {name} {each.opts[0]}" for each in command.params)


def study_keys():
    """The keys of each table of a study file, and the words that its values may be."""
    tables = {
        "": schema.StudyTable,
        "classes.*.": schema.ClassTable,
        "groups.*.": schema.GroupTable,
        "logs[].": schema.LogTable,
        "pools.*.": schema.PoolTable,
        "tiers.*.": schema.TierTable,
    }
    for prefix, table in tables.items():
        yield from (f"study: {prefix}{f.alias or key}" for key, f in table.model_fields.items())
    yield from (f"study: classes.*.rate.{key}" for key in values._RATE_KEYS)
    for key, known in (("size", values._DISTRIBUTIONS), ("cost", values._COST_DISTRIBUTIONS)):
        for name, forms in known.items():
            yield from (f"study: classes.*.{key} = {name} {' '.join(keys)}" for keys, _ in forms)
    choices = {"policy": RULES, "objective": OBJECTIVES, "pools.*.pick": PICKS}
    choices |= {"knob": BUILT_IN_KNOBS, "logs[].format": known_formats()}
    yield from (f"study: {key} = {word}" for key, words in choices.items() for word in words)


def keys(value, path, named=False):
    """Keys that are the user's own names are written as a star."""
    if isinstance(value, list):
        return {path}.union(*(keys(each, path + "[]") for each in value))
    if not isinstance(value, dict) or path.endswith((".result", ".policies.*", ".details")):
        return {path}
    still_named = named and path.endswith(("shares", "window_shares"))
    children = (
        keys(each, f"{path}.{'*' if named else key}", still_named or (not named and key in BY_NAME))
        for key, each in value.items()
    )
    return {path}.union(*children)


def json_keys(cli):
    study = (ROOT / "examples/checkout.toml").read_text()
    for run in RUNS:
        command, name, *rest = run.split()
        source = "speed = 0.5\n" + study if name == "overloaded.toml" else ROOT / "examples" / name
        label = f"{command} --models" if "--models" in rest else command
        yield from keys(cli.json(command, source, *rest), f"json {label}: ")
    (cli.folder / "hours.csv").write_text("at,s\n" + "".join(f"{n * 60},1\n" for n in range(200)))
    hours = '[[logs]]\npath = "hours.csv"\ntime = "at"\nsize = { s = "1 s" }\nname = "a"\n'
    for command in ("evaluate", "tune"):
        found = cli.json(command, hours + "[classes.a]\nsla = { mean = 0.5 }")
        yield from keys(found["by_window"], f"json {command}: .by_window")


def keeps(old, new):
    """Whether whatever worked with the `old` line works with the `new` one."""
    if old.startswith("fields of"):
        return new.startswith(f"{old}, ")
    (name, _, before), (new_name, _, after) = old.partition("("), new.partition("(")
    if name != new_name or not before or not after:
        return False
    before, after = (ast.parse(f"def f({each}: pass").body[0].args for each in (before, after))

    def described(arguments):
        defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
        named = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
        pairs = (zip(arguments.args, defaults, strict=True), named)
        return [[(a.arg, d and ast.unparse(d)) for a, d in each] for each in pairs]

    (old_plain, old_named), (plain, named) = described(before), described(after)
    added = [*plain[len(old_plain) :], *(each for each in named if each not in old_named)]
    pairs = zip(old_plain, plain, strict=False)
    return (
        len(plain) >= len(old_plain)
        and all(was in (now, (now[0], None)) for was, now in pairs)  # it may have gained a default
        and set(old_named) <= set(named)
        and all(default is not None for _, default in added)
        and bool(after.kwarg) >= bool(before.kwarg)
    )


def test_only_an_argument_with_a_default_may_be_added():
    assert keeps("f(a, b=1, *, c=2)", "f(a, b=1, d=0, *, e=None, c=2)")
    assert keeps("f(a, b)", "f(a, b=1)")
    for changed in (
        "f(a, b=2)",
        "f(a, b)",
        "f(a)",
        "f(b=1)",
        "f(a, c=0, b=1)",
        "f(a, b=1, *, c)",
        "g(a, b=1)",
    ):
        assert not keeps("f(a, b=1)", changed)


def test_the_public_names_flags_and_keys_are_those_promised(cli, monkeypatch):
    """After adding some, run this with QUEUETUNE_PIN=1. That only ever adds lines."""
    monkeypatch.chdir(cli.folder)
    found = {*python_names(), *result_fields(), *flags(), *study_keys(), *json_keys(cli)}
    current, pinned = {line.rstrip() for line in found}, set(PINNED.read_text("utf-8").splitlines())
    broken = [old for old in pinned - current if not any(keeps(old, new) for new in current)]
    assert not broken
    if os.environ.get("QUEUETUNE_PIN"):
        pinned |= current
        PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned)), "utf-8")
    assert not current - pinned


@pytest.mark.parametrize("name", RELEASED)
def test_no_line_of_a_release_is_ever_taken_from_the_list(name):
    text = PINNED.with_name(f"{name}.txt").read_text("utf-8")
    assert hashlib.sha256(text.encode()).hexdigest() == RELEASED[name]
    assert not set(text.splitlines()) - set(PINNED.read_text("utf-8").splitlines())


def test_every_public_name_is_in_the_docs_as_code():
    """A word in a sentence, such as "plan" or "path", does not count."""
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    spans = re.findall(r"^```pycon\n(.*?)^```|^```.*?^```|`([^`\n]+)`", text, re.S | re.M)
    code = set(re.findall(r"\w+", " ".join(block + span for block, span in spans)))
    for module_name in MODULES:
        assert not set(importlib.import_module(f"queuetune.{module_name}").__all__) - code


def imports_by_module():
    """What each module imports from the package, even inside a function or only for its types."""
    trees = {}
    for path in (path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")):
        trees[path.relative_to(ROOT).with_suffix("").parts] = ast.parse(path.read_text("utf-8"))

    def module(parts):
        return next((each for each in (parts, (*parts, "__init__")) if each in trees), None)

    graph = {name: set() for name in trees}
    for name, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = (*name[: -node.level], *(node.module.split(".") if node.module else ()))
                graph[name] |= {
                    module((*source, each.name)) or module(source) for each in node.names
                }
    return graph


def test_imports_form_no_circle():
    graph = imports_by_module()
    assert ("optimize", "search", "driver") in graph["optimize", "tuning"]
    graphlib.TopologicalSorter(graph).prepare()  # raises, and names the circle


def test_the_top_level_is_light_and_has_the_usual_names():
    code = "import sys, queuetune; print(queuetune.__version__, *sys.modules)"
    version, *loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert f'version = "{version}"' in (ROOT / "pyproject.toml").read_text("utf-8")
    assert not set(loaded) & {"numpy", *HEAVY}
    assert queuetune.tune is importlib.import_module("queuetune.optimize").tune
    assert all(callable(getattr(queuetune, name)) for name in queuetune.__all__)


def test_the_package_runs_as_the_command():
    command = [sys.executable, "-m", "queuetune", "evaluate", ROOT / "examples/checkout.toml"]
    done = subprocess.run([*command, "--json"], capture_output=True, text=True, check=False)
    assert (done.returncode, json.loads(done.stdout)["slas_met"]) == (0, False)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    below = set(LAYERS[: LAYERS.index(layer) + 1])
    for path in (ROOT / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                assert (node.module or node.names[0].name).split(".")[0] in below, path
            elif isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                top = (getattr(node, "module", None) or node.names[0].name).split(".")[0]
                outward = {"polars", "matplotlib", "typer", "rich", "pathlib", "jinja2"}
                assert top not in {"queuetune", *(outward if layer != "studies" else ())}, path


def test_no_test_file_imports_another():
    for path in (ROOT / "tests").rglob("*.py"):
        assert not re.search(r"^\s*(from|import) (tests\b|test_)", path.read_text("utf-8"), re.M)


def run_command(*words, **environment):
    code = (
        "import atexit, json, sys; from queuetune.studies.cli import main;"
        "atexit.register(lambda: print(json.dumps(list(sys.modules)))); main()"
    )
    command = [sys.executable, "-c", code, *map(str, words)]
    done = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return set(json.loads(done.stdout.splitlines()[-1])), done.stderr


def test_help_imports_nothing_heavy():
    assert not run_command("--help")[0] & HEAVY


def test_a_first_run_compiles_one_kernel_and_says_so(tmp_path):
    words = ("evaluate", ROOT / "examples/log.toml")
    first, second = (run_command(*words, NUMBA_CACHE_DIR=str(tmp_path))[1] for _ in range(2))
    assert (first.count("Compiling"), second.count("Compiling")) == (1, 0)
    assert len(list(tmp_path.rglob("*.nbc"))) == 1
