"""From a TOML file to a `Study`, or to one message that says what to mend."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...games import Tier
from ...games.customers import mean_costs
from ...models import Backtest, InputError, Policy
from ...models.errors import suggest
from ...models.logs.backtesting import System
from ...models.policies.policy import RULES, implied_policy
from ...models.workloads.names import weight_vector
from ...optimize import Scenario
from ...optimize.evidence.log_limits import backtest_of_targets
from ...optimize.knobs import KnobUse
from ...optimize.knobs.in_force import with_knobs_policy
from ..study import Study
from .cpus import WEIGHT_IN_TREE, cpu_warnings, group_weights, with_cpus
from .document import Document
from .pools import pool_warnings, with_pools
from .schema import LogTable, StudyTable
from .source import StudySource
from .targets import bare_target_warnings
from .traffic import given_traffic, logged_traffic, require_logged
from .values import KeyedError

if TYPE_CHECKING:
    from ..logs import Logs

_IN_A_SCENARIO = ("speed", "servers", "classes", "logs")
_OF_A_CLASS_IN_A_SCENARIO = ("rate", "size", "sla", "cost", "clients", "think")


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file, and any logs that it names.

    A study file is TOML. It has the keys of the system, such as `policy`, `servers` and `knob`, and
    a `[classes.NAME]` table for each class. A class has a `rate` and a `size`, unless the traffic
    comes from `[[logs]]`. Durations and rates may have units, as in the example. `starter_study`
    writes a first study file for a log.

    If a log shows how long its jobs took, the study is checked against it, and the outcome is the
    study's `backtest`.

    Parameters
    ----------
    path : str or path-like
        The study file. The paths of logs in it are relative to its folder.

    Returns
    -------
    Study
        With times in seconds and rates per second. Its methods, such as `tune`, answer questions.

    Raises
    ------
    InputError
        If a file cannot be read, or has a mistake. The message names the key and the fix.

    Examples
    --------
    >>> from pathlib import Path
    >>> from queuetune import load_study
    >>> _ = Path("shop.toml").write_text('''
    ... knob = "nice"
    ...
    ... [classes.checkout]
    ... rate = "30/s"
    ... size = "10 ms"  # the mean of exponential sizes
    ... sla = { mean = "20 ms" }
    ...
    ... [classes.reports]
    ... rate = "120/min"
    ... size = "200 ms"
    ... sla = { mean = "1 s" }
    ... ''')
    >>> found = load_study("shop.toml").tune()
    >>> found.status, found.settings
    ('met', {'checkout': 0, 'reports': 7})
    """
    document = Document.read(path := Path(path))
    table, logs = document.table(), {}
    if table.logs:
        logs[None] = _read(document, table, path.parent)
    source = StudySource(path, document, logs, _with_scenarios)
    for name, changes in table.scenarios.items():
        if "logs" in changes:
            if not table.logs:
                fix = "The study itself has rates, so change those; or give it logs too."
                raise document.error(["scenarios", name, "logs"], fix)
            varied, _ = _in_scenario(document, name, source.names)
            logs[name] = _read(varied, varied.table(), path.parent, partial=True)
    study = source.study(document)
    object.__setattr__(study, "source", source)
    return study


def _with_scenarios(source: StudySource, document: Document) -> Study:
    """The whole study that the document describes, on the source's logs. It reads no file."""
    table, logs = document.table(), source.logs
    study, scenarios = _study(document, table, logs.get(None)), {}
    warnings = list(study.warnings)
    for name, changes in table.scenarios.items():
        varied, absent = _in_scenario(document, name, source.names)
        own = _study(varied, varied.table(), logs.get(name) or logs.get(None), absent)
        parts = (own.workload, own.slas, own.speed, own.policy.servers, mean_costs(own.costs))
        scenarios[name] = Scenario(*parts) if changes else Scenario()
        warnings += own.warnings
    warnings = (*dict.fromkeys(warnings), *source.warnings)
    backtest = backtest_of_targets(_backtest(logs), study.workload, study.slas)
    return replace(study, scenarios=scenarios, warnings=warnings, backtest=backtest)


def _backtest(logs: "Mapping[str | None, Logs]") -> Backtest | None:
    """That of the study's own logs, unless only a scenario's contradict it.

    It is of the study as written, so a sweep may try other servers on the same jobs.
    """
    found = [replace(each.backtest, scenario=name) for name, each in logs.items() if each.backtest]
    return min(found, key=lambda each: each.agrees is not False, default=None)


def _in_scenario(
    document: Document, name: str, classes: Sequence[str]
) -> tuple[Document, set[str]]:
    """The study as it is in a scenario, and the classes whose rate or clients are 0 there."""
    where, absent = ("scenarios", name), set()
    with document.blaming(*where):
        changes = document.changes_in(document.value_at(where), classes, _IN_A_SCENARIO, depth=3)
    for keys, value in changes.items():
        if keys[0] == "classes" and "".join(keys[2:3]) not in _OF_A_CLASS_IN_A_SCENARIO:
            hint = suggest(keys[-1], _OF_A_CLASS_IN_A_SCENARIO)
            raise document.error(where, f"{'.'.join(keys)} cannot be changed here. {hint}")
        if keys[2:] in (("rate",), ("clients",)) and _is_zero(value):
            absent.add(keys[1])
    kept = {keys: value for keys, value in changes.items() if not absent & set(keys[1:2])}
    return document.changed(kept, f"{document.where}scenario {name!r}: "), absent


def _is_zero(rate: Any) -> bool:
    return re.fullmatch(r"\s*0(\.0*)?(\s*/\s*\w+)?\s*", str(rate)) is not None


def _study(
    document: Document, table: StudyTable, logged: "Logs | None", absent: set[str] | None = None
) -> Study:
    """`absent` is given for a scenario, whose logs may also lack some classes."""
    policy = _policy(document, table)
    if logged:
        workload, warnings = logged_traffic(document, table, logged.trace), logged.warnings
        require_logged(document, table, workload.names if absent is None else list(table.classes))
    else:
        workload, warnings = given_traffic(document, table), ()
    if absent:
        if not (kept := set(workload.names) - absent):
            raise InputError(f"{document.where}every rate is 0. Keep at least one class.")
        workload = workload.only(kept)
    present = set(workload.names)
    classes = {name: each for name, each in table.classes.items() if name in present}
    weights, settings = _today(document, table, workload.names)
    policy = with_pools(document, table, policy, workload.names)
    if absent is None:
        warnings += (*pool_warnings(table, policy, workload.names), *cpu_warnings(table, policy))
    warnings += (*bare_target_warnings(document, workload), *_warnings(table, policy))
    return Study(
        workload=workload,
        slas={name: each.sla for name, each in classes.items() if each.sla},
        policy=policy,
        speed=table.speed,
        max_ratio=table.max_ratio,
        margin=table.margin,
        confidence=table.confidence,
        max_pools=table.max_pools,
        knob=table.knob.name if table.knob else None,
        weights=weights,
        settings=settings,
        objective=table.objective,
        costs={name: each.cost for name, each in classes.items() if each.cost is not None},
        values={name: each.value for name, each in classes.items() if each.value is not None},
        tiers={name: Tier(**dict(each)) for name, each in table.tiers.items()},
        warnings=warnings,
        guessed=tuple(table.guessed),
        group_weights=group_weights(document, table),
    )


def _policy(document: Document, table: StudyTable) -> Policy:
    limits = {name: each.limit for name, each in table.classes.items() if each.limit}
    implied = implied_policy("gps-ps" if table.groups else "dps", table.servers or 1, limits)
    policy = with_knobs_policy(implied, table.knob, has_pools=bool(table.pools or table.max_pools))
    if table.policy:
        policy = Policy(table.policy, policy.servers, limits)
    if table.knob:
        with document.blaming("policy"):
            table.knob.require_policy(policy)
    return with_cpus(document, table, policy)


def _read(document: Document, table: StudyTable, folder: Path, partial: bool = False) -> "Logs":
    """`partial` is for a scenario's logs, which may lack some classes."""
    from ..logs import Logs, read_logs, under_system

    matches = {name: each.match or [] for name, each in table.classes.items()}
    reading = read_logs(_log_tables(document, folder), folder, matches)
    as_logged = Logs(reading.observed.jobs, reading.paths, (), None)
    today = _study(document, table, as_logged, set() if partial else None)
    names = as_logged.trace.names
    try:
        weights = today.weights_in_force()
        own = weight_vector(names, [weights[name] for name in names])
        system = System(today.policy_in_force().only(names), own)
        neighbours = (today.workload.loops, weights)
        return under_system(reading, system, today.speed, table.backtest, neighbours)
    except InputError as error:
        raise InputError(f"{document.where}{error}") from None


def _log_tables(document: Document, folder: Path) -> list[LogTable]:
    """With the keys that their formats supply."""
    from ..logs import completed, logged_in

    tables = []
    for index, given in enumerate(document.content["logs"]):
        with document.blaming("logs", index, kind=KeyedError):  # any other is about the log's file
            tables.append(table := completed(given, folder))
            has_sizes = logged_in(table) != "responses"
        fix = None
        if (table.class_column is None) == (table.name is None):
            fix = 'Give either class = "COLUMN", or name = "CLASS" for a file of one class.'
        elif has_sizes != (logged_in(tables[0]) != "responses"):
            fix = "Give size for every log, or response for every log: the jobs shared the servers."
        elif bool(table.host) != bool(tables[0].host):
            fix = "Give host for every log or for none, so that each job has its queue."
        if fix:
            raise document.error(["logs", index], fix)
    return tables


def _today(
    document: Document, table: StudyTable, names: Sequence[str]
) -> tuple[dict[str, float] | None, dict[str, int] | None]:
    """The weights in force, or the knob's settings in force."""
    classes = table.classes.items()
    weights = {name: each.weight for name, each in classes if each.weight is not None}
    settings = {name: each.setting for name, each in classes if each.setting is not None}
    if not settings and not any(each.setting for each in table.groups.values()):
        usual = WEIGHT_IN_TREE if table.groups else 1.0
        complete = {name: weights.get(name, usual) for name in names}
        heaviest = max(weights, key=lambda name: weights[name], default="")
        with document.blaming("classes", heaviest, "weight"):
            weight_vector(names, complete)
        return complete, None
    if (knob := table.knob) is None or weights:
        fix = (
            "Give either weights or settings, not both." if weights else "Say which knob it is for."
        )
        where = ["classes", next(iter(settings)), "setting"] if settings else ["groups"]
        raise document.error(where, fix)
    for name, setting in settings.items():
        if setting not in knob.legal:
            fix = f"{knob.name} takes a whole number from {knob.legal[0]} to {knob.legal[-1]:,}."
            raise document.error(["classes", name, "setting"], fix)
    return None, {name: settings.get(name, knob.default) for name in names}


def _warnings(table: StudyTable, policy: Policy) -> list[str]:
    classes, warnings = table.classes.values(), []
    has_limits = policy.limits or any(each.limit for each in table.tiers.values())
    if has_limits and policy.rule.window is not None:
        users = " and ".join(name for name, rule in RULES.items() if rule.window is None)
        warnings.append(f"limit has no effect under {policy.name}; only {users} use it.")
    if (knob := table.knob) and knob.warnings:
        has_servers = table.servers is not None or bool(table.pools)
        has_weights = len({each.weight or 1 for each in classes}) > 1
        warnings += knob.warnings(KnobUse(knob.name, has_servers, has_weights))
    if table.logs and not table.backtest:
        warnings.append("With backtest = false, nothing checks that the study matches its log.")
    if table.fitted:
        warnings.append(
            "This study was fitted from a log and leaves out its bursts, so real latencies may be "
            "much longer. For settings to apply, tune the study that has the log."
        )
    if policy.runs_to_completion and table.knob:
        warnings += _job_class_warnings(table, table.knob.name)
    return warnings


def _job_class_warnings(table: StudyTable, knob: str) -> list[str]:
    """A job queue's weights are for its queues."""
    if not table.logs or any(each.match for each in table.classes.values()):
        return []
    from ..logs.titles import names_job_classes

    return [
        f"{column!r} seems to name kinds of job, but the settings for {knob} are for queues. "
        "Use the column of queues, or gather each queue's jobs with match."
        for column in {each.class_column for each in table.logs}
        if column and names_job_classes(column)
    ]
