"""The snippets of the job queues' knobs."""

import csv
import json
import subprocess
import sys
import textwrap
from types import SimpleNamespace as Fake
from unittest.mock import MagicMock

import pytest
import yaml
from made_queues import IN_ORDER, LOG, QUEUES, TARGETS, exports_in_batches, small_log, write_log
from systems import AWKWARD_NAMES

from queuetune.models import Policy, Pool, Trace
from queuetune.models.support.text import printable
from queuetune.optimize import assess
from queuetune.studies import load_study, snippet
from queuetune.studies.logs.formats import known_formats

TWO = {"urgent": Pool(2, QUEUES[:2]), "the rest": Pool(6, QUEUES[::-1], processes=2)}


def snippet_for(knob, pools, weights=None):
    names = list(dict.fromkeys(name for pool in pools.values() for name in pool.queues))
    trace = Trace(range(len(names)), names, [0.5] * len(names))
    return snippet(assess(trace, None, weights, policy=Policy.of_pools(pools), knob=knob))


def calls_in_a_shell(code, folder):
    """The arguments of each command that the code starts."""
    stub = 'call() { printf "%s\\0" "$@" > "$(mktemp calls/XXXXXX)"; }\n'
    stub += "".join(f'{name}() {{ call "$@"; }}\n' for name in ("celery", "rq"))
    (folder / "calls").mkdir()
    subprocess.run(["sh", "-ec", f"{stub}{code}\nwait"], cwd=folder, check=True)
    assert [each.name for each in folder.iterdir()] == ["calls"]
    return sorted(each.read_text().split("\0")[:-1] for each in (folder / "calls").iterdir())


def test_sidekiqs_concurrency_is_for_one_process():
    found = snippet_for("sidekiq", {"p": Pool(20, QUEUES, "weights", processes=4)}, [4, 2, 1])
    pairs = [["critical", 4], ["default", 2], ["exports", 1]]
    assert yaml.safe_load(found.code) == {":concurrency": 5, ":queues": pairs}
    assert "run 4 processes" in found.instruction
    assert "-c and -q override the file" in found.condition


def test_sidekiq_gets_a_file_for_each_pool():
    code = snippet_for("sidekiq", TWO).code
    assert list(yaml.safe_load_all(code)) == [
        {":concurrency": 2, ":queues": QUEUES[:2]},
        {":concurrency": 3, ":queues": QUEUES[::-1]},
    ]
    assert "# config/sidekiq_the_rest.yml, for 2 processes" in code


def test_strict_order_is_a_legal_policy_for_sidekiq():
    result = assess(small_log(0), None, [2, 3, 1], policy=Policy("priority-np", 4), knob="sidekiq")
    assert yaml.safe_load(snippet(result).code)[":queues"] == ["default", "critical", "exports"]
    plain = assess(small_log(0), None, [2, 3, 1], policy=Policy("priority-np", 4))
    assert result.latencies.means == pytest.approx(plain.latencies.means)


def test_asynq_ranks_its_queues_for_strict_order():
    first, second = snippet_for("asynq", TWO).code.split("\n\n")
    assert "Concurrency: 2," in first
    assert "TaskCheckInterval: 1 * time.Second,\n\tStrictPriority: true," in second
    assert '"exports": 3,\n\t\t"default": 2,\n\t\t"critical": 1,' in second


def test_solid_queue_has_an_entry_for_each_pool():
    pools = TWO | {"any": Pool(1, QUEUES, "oldest", poll=0.00005)}
    assert yaml.safe_load(snippet_for("solid-queue", pools).code)["workers"] == [
        {"queues": QUEUES[:2], "threads": 2, "processes": 1, "polling_interval": 1},
        {"queues": QUEUES[::-1], "threads": 3, "processes": 2, "polling_interval": 1},
        {"queues": "*", "threads": 1, "processes": 1, "polling_interval": 0.00005},
    ]


def test_celery_does_not_prefetch_and_takes_turns_unless_told(tmp_path):
    pools = TWO | {"urgent": Pool(2, QUEUES[:2], "turns")}
    *rest, urgent = calls_in_a_shell(snippet_for("celery", pools).code, tmp_path)
    flags = ["--disable-prefetch", "--prefetch-multiplier=1"]
    assert urgent[3:] == ["--concurrency=2", "--queues=critical,default", *flags]
    assert [each[2] for each in rest] == ["the_rest-1@%h", "the_rest-2@%h"]
    assert rest[0][3:-1] == ["--concurrency=3", "--queues=exports,default,critical", *flags, "--"]
    assert json.loads(rest[0][-1].partition("(json)")[2]) == {"queue_order_strategy": "priority"}


def test_rq_starts_a_worker_for_each_thread(tmp_path):
    pools = TWO | {"urgent": Pool(2, QUEUES[:2], "turns")}
    calls = calls_in_a_shell(snippet_for("rq", pools).code, tmp_path)
    worker = ["worker", "--with-scheduler"]  # or else delayed jobs would never run
    turns = [*worker, "--dequeue-strategy", "round_robin", "--", *QUEUES[:2]]
    assert calls == [[*worker, "--", *QUEUES[::-1]]] * 6 + [turns] * 2


@pytest.mark.parametrize(
    ("knob", "pick", "version"),
    [
        ("celery", "order", "Celery 5.7"),
        ("celery", "turns", "Celery 5.6"),
        ("rq", "order", "RQ 1.2"),
        ("rq", "turns", "RQ 1.14"),
        ("asynq", "order", "Asynq 0.25"),
    ],
)
def test_a_snippet_names_the_version_that_it_needs(knob, pick, version):
    found = snippet_for(knob, {"all": Pool(2, QUEUES, pick)})
    assert found.instruction.startswith(f"With {version} or later")
    assert ("kombu 5.7" in found.condition) == (version == "Celery 5.7")


@pytest.mark.parametrize("knob", ["sidekiq", "asynq", "solid-queue", "celery", "rq"])
def test_a_list_of_queues_is_said_to_leave_out_the_rest(knob):
    assert "any other queue unserved" in snippet_for(knob, TWO).condition


def test_solid_queue_polls_as_its_installer_sets_it_to(cli):
    study = 'knob = "solid-queue"\nclasses.a = { rate = 0.1, size = 0.01, sla.wait_p95 = 2 }\n'
    for poll, key in ((1, ""), (0.1, "poll = 0.1")):
        text = f"{study}[pools.all]\nservers = 3\n{key}"
        wait = cli.json("evaluate", text, "--jobs", "5000")["classes"]["a"]["wait_p95"]
        assert wait == pytest.approx(0.95 * poll, rel=0.03)
        found = snippet(load_study(cli.folder / "study.toml").evaluate(jobs=1000))
        assert ("this would slow it" in found.condition) == (not key)
        assert "unserved" not in found.condition


def celery_task(exchange, key, is_eager=False):
    def bound(kind, pattern):
        return Fake(exchange=Fake(name=kind, type=kind), routing_key=pattern, bindings=())

    media = Fake(bindings=[bound("topic", "image.*"), bound("topic", "video.*")])
    queues = {"feeds": bound("topic", "feed.#"), "media": media, "mail": bound("direct", "send")}
    queues["all, at once"] = bound("fanout", None)
    for name, queue in queues.items():
        queue.name = name
    delivery = {"exchange": exchange, "routing_key": key}
    return Fake(
        request=Fake(delivery_info=delivery, is_eager=is_eager, enqueued_at=1, started_at=2),
        app=Fake(amqp=Fake(queues=Fake(consume_from=queues))),
    )


def test_the_handlers_for_celery_log_the_queue_and_not_the_routing_key(tmp_path, monkeypatch):
    celery, handlers = MagicMock(), {}
    celery.signals.task_postrun.connect = lambda handler: handler
    monkeypatch.setitem(sys.modules, "celery", celery)
    monkeypatch.chdir(tmp_path)
    exec(textwrap.dedent(known_formats()["celery"].add.partition("\n")[2]), handlers)
    routes = {
        "feeds": ("topic", "feed.import.rss"),
        "media": ("topic", "video.cut"),
        "mail": ("direct", "send"),
        "all, at once": ("fanout", "x"),
        "send": ("", "send"),
    }
    for route in routes.values():
        handlers["write_times"](celery_task(*route))
    handlers["write_times"](celery_task(None, None, is_eager=True))
    with open("jobs.csv", newline="") as file:
        assert [row["queue"] for row in csv.DictReader(file)] == list(routes)


HOSTILE = {
    name: Pool(1, AWKWARD_NAMES[index:] + AWKWARD_NAMES[:index])
    for index, name in enumerate(AWKWARD_NAMES)
}


@pytest.mark.parametrize("knob", ["celery", "rq"])
def test_names_of_queues_and_pools_are_inert_in_a_shell(knob, tmp_path):
    found = snippet_for(knob, HOSTILE)
    calls, shown = calls_in_a_shell(found.code, tmp_path), list(map(printable, AWKWARD_NAMES))
    assert len(calls) == len(AWKWARD_NAMES)
    if knob == "rq":
        assert ["worker", "--with-scheduler", "--", *shown] in calls
    else:
        assert f"--queues={','.join(shown)}" in [call[4] for call in calls]
        assert len({call[2] for call in calls}) == len(AWKWARD_NAMES)
    assert "\x1b" not in found.code
    assert found.instruction.startswith("First rename the queue")


def test_names_of_queues_and_pools_survive_yaml_and_erb():
    lists = [list(pool.queues) for pool in HOSTILE.values()]
    sidekiq, solid = (snippet_for(knob, HOSTILE).code for knob in ("sidekiq", "solid-queue"))
    assert [each[":queues"] for each in yaml.safe_load_all(sidekiq)] == lists
    assert [each["queues"] for each in yaml.safe_load(solid)["workers"]] == lists
    assert "<%" not in sidekiq + solid


def tuned(folder, study):
    (folder / "study.toml").write_text(study)
    return load_study(folder / "study.toml").tune()


def test_a_queue_with_no_jobs_stays_in_the_list_with_its_weight(tmp_path):
    write_log(tmp_path, small_log(0), Policy("wfq", 5))
    study = f'knob = "sidekiq"\nservers = 5\n{LOG}[classes]\nrare.weight = 7\ndefault.sla.p95 = 60'
    result = tuned(tmp_path, study)
    assert ["rare", 7] in yaml.safe_load(snippet(result).code)[":queues"]
    assert "no jobs of 'rare'" in result.warnings[0]


def test_a_queue_with_no_jobs_is_served_by_new_pools(cli, tmp_path):
    write_log(tmp_path, exports_in_batches(seconds=1500), IN_ORDER)
    queues = json.dumps(["alerts", *QUEUES, "rare"])
    study = f"max_pools = 2\n[pools.main]\nservers = 8\nqueues = {queues}\n{LOG}{TARGETS}"
    result = tuned(tmp_path, study + "rare.sla.p95 = 1")
    _, slow = result.policy.pools.values()
    assert (slow.queues[0], slow.queues[-1], "exports" in slow.queues) == ("alerts", "rare", True)
    assert "the SLA of 'rare' is not checked" in result.warnings[1]
    assert "remove its sla" in cli.error("tune", study + "other.sla.p95 = 1")
    assert "Did you mean 'exports'" in cli.error("tune", study.replace('"rare"', '"export"'))


@pytest.mark.parametrize(
    ("knob", "pick", "poll"),
    [("celery", "turns", 0), ("rq", "order", 0), ("solid-queue", "oldest", 1)],
)
def test_today_is_what_the_job_queue_does_when_told_nothing(cli, knob, pick, poll):
    classes = "[classes]\n" + "".join(f"{name} = {{ rate = 1, size = 0.5 }}\n" for name in "zab")
    found = cli.json("evaluate", f'knob = "{knob}"\nservers = 3\n{classes}', "--jobs", "2000")
    (pool,) = found["pools"].values()
    assert (pool["queues"], pool["pick"], pool["poll"]) == (list("zab"), pick, poll)
    assert "setting" not in found["classes"]["z"]
