"""Features drawn at random must give an answer together, or a refusal that the manual lists."""

import json
import re

import numpy as np
import pytest
from made_logs import table
from places import ROOT

from queuetune.models.policies.policy import RULES
from queuetune.optimize.knobs import KNOBS

MANUAL = (ROOT / "docs/study-file.md").read_text("utf-8")
LISTED = MANUAL.partition("## What does not combine")[2].partition("\n## ")[0]
REFUSALS = re.findall(r"^\|.*\| `([^|]+)` \|$", LISTED, re.M)

NAMES, SIZES = ("quick", "middle", "slow"), (0.1, 0.4, 1.5)
MEASURES = ("mean", "p95", "wait_mean", "wait_p90")


def write_log(folder, rng, rates):
    classes = rng.choice(3, 2500, p=rates / rates.sum())
    times = np.cumsum(rng.exponential(1 / rates.sum(), classes.size))
    jobs = zip(times, classes, rng.exponential(np.array(SIZES)[classes]), strict=True)
    rows = [{"at": at, "kind": NAMES[k], "size": size} for at, k, size in jobs]
    (folder / "log.csv").write_text(table(rows, at="at", kind="kind", size="size"))
    return '[[logs]]\npath = "log.csv"\ntime = "at"\nclass = "kind"\nsize = { size = "1 s" }\n'


def drawn_study(rng, folder):
    def sometimes(chance):
        return rng.random() < chance

    servers, is_log = int(rng.choice([1, 2, 4])), sometimes(0.6)
    rates = servers * rng.uniform(0.1, 0.25, 3) / SIZES
    top, tables = {"servers": servers}, ""
    has_workers = sometimes(0.5)

    def suits(is_for_workers):
        """Now and then a feature of the other kind of system slips in."""
        return is_for_workers == has_workers or sometimes(0.1)

    if sometimes(0.6):
        knobs = [name for name, knob in KNOBS.items() if suits(bool(knob.job_queue))]
        top["knob"] = rng.choice(knobs).item()
    if sometimes(0.1 if "knob" in top else 0.6):
        rules = [name for name, rule in RULES.items() if suits(rule.service != "shared")]
        top["policy"] = rng.choice(rules).item()
    if suits(True) and sometimes(0.4):
        top["max_pools"] = 2
    if sometimes(0.3):
        top["confidence"] = 0.9
    if sometimes(0.2):
        top["objective"] = rng.choice(["headroom", "gentle", "plain"]).item()
    if servers > 1 and suits(True) and sometimes(0.4):
        tables += '[pools.one]\nservers = 1\nqueues = ["quick", "middle"]\n'
        tables += f"[pools.rest]\nservers = {servers - 1}\nqueues = {list(NAMES[::-1])}\n"
        tables += 'poll = "50 ms"\n' * sometimes(0.3)
    if has_group := suits(False) and sometimes(0.2):
        tables += "[groups.back]\n"
    if sometimes(0.2):
        tables += "[scenarios.slower]\nspeed = 0.9\n"
    tables += write_log(folder, rng, rates) if is_log else ""
    for k, (name, size) in enumerate(zip(NAMES, SIZES, strict=True)):
        tables += f"[classes.{name}]\n"
        tables += "" if is_log else f"rate = {rates[k]}\nsize = {size}\n"
        if k == 0 or sometimes(0.6):
            tables += f"sla.{rng.choice(MEASURES)} = {size * 10 ** rng.uniform(0.3, 1.3)}\n"
        tables += f"cost = {3 - k}\n" * sometimes(0.1)
        tables += 'group = "back"\n' * (has_group and k > 0)
        tables += f"cpu_limit = {servers / 2}\n" * (suits(False) and sometimes(0.12))
    if sometimes(0.25):
        tables += "[classes.batch]\nclients = 1\nsize = 0.5\n" + "think = 2\n" * sometimes(0.6)
        tables += "sla.throughput = 0.1\n" * sometimes(0.5)
        tables = tables.replace("'slow', ", "'slow', 'batch', ")
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in top.items()) + tables


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 60))]
)
def test_any_combination_gets_an_answer_or_a_listed_refusal(cli, seed):
    rng = np.random.default_rng(seed)
    study, command = drawn_study(rng, cli.folder), rng.choice(["tune"] * 3 + ["plan", "evaluate"])
    result = cli(command, study, "--jobs", "5000", "--json")
    if result.exit_code == 2:
        assert any(words in result.stderr for words in REFUSALS), f"{result.stderr}\n{study}"
        return
    found = json.loads(result.stdout)
    assert set(NAMES) <= set(found["classes"])
    if found.get("status") == "met":
        assert (result.exit_code, found["slas_met"]) == (0, True)
        assert found["worst_ratio"] <= 1 + 1e-9
