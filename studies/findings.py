"""What the backtest found, in sentences for someone who has never studied queues."""

import math
from collections.abc import Sequence

from ..models import Backtest, Policy
from .files.document import toml_value
from .files.quantities import format_duration, format_roughly
from .log_verdicts import sampled, slowdown
from .text import counted, listed, system_phrase

_NO_QUEUEING = (
    "This log shows no queueing: jobs take no longer when more are present. Weights only decide "
    "who waits, so they will not help with traffic like this."
)
_OR_OFF_THE_CPU = (
    "If you are sure of the cores, the jobs may instead spend part of their time off the CPU, as "
    "when they wait for a database. Response times cannot tell the two apart; log each job's CPU "
    "time too, and give that as size."
)
_MOST_STRETCHES = 6


def contradiction(found: Backtest) -> str:
    """That the study is wrong, the evidence, and the key to change."""
    log = "its log" if found.scenario is None else f"the log of scenario {listed([found.scenario])}"
    return f"The study does not match {log}. {_evidence(found)} {fix_sentence(found)}"


def fix_sentence(found: Backtest) -> str:
    """The likely key and what to do about it; empty if there is no contradiction."""
    if found.key is None:
        return ""
    sentence = f"The key most likely to be wrong is {found.key}: {_advice(found)}"
    return f"{sentence} {_OR_OFF_THE_CPU}" if _may_be_off_the_cpu(found) else sentence


def _may_be_off_the_cpu(found: Backtest) -> bool:
    """Such time makes jobs seem to slow each other less, in all classes or in some."""
    if found.logged != "responses" or found.policy.runs_to_completion or found.hidden_workers:
        return False
    has_more_servers = (found.fix or {}).get("servers", 0) > found.policy.servers
    return has_more_servers or (found.key in ("response", "weight") and not found.fix)


def agreement(found: Backtest) -> str:
    """What was checked, where there is no contradiction."""
    if found.logged == "sizes" and not found.sampled:
        return (
            "The log has no response times or waits, so the study could not be checked against it."
        )
    if found.idle_workers or found.sampled:
        return "The log does not confirm the study, since it may lack some jobs; see the warning."
    if found._differing:
        name, metric = found._differing[0]
        return (
            f"The log does not confirm the study: the {metric} of {listed([name])} is higher there "
            "than in a replay at today's settings."
        )
    if found.agrees is None and found.slowdown:
        return (
            "The log does not confirm the study, since its jobs slow each other; see the warning."
        )
    if found.agrees is None and found.logged == "responses" and found.servers is None:
        return (
            "With response times alone, the log can neither confirm nor contradict this study. "
            "Check servers, policy and weights yourself."
        )
    if found.agrees is None:
        fits = "" if found.servers == (1, None) else _servers_sentence(found)
        return (
            "The log does not contradict the study, but its jobs are too few or its timestamps "
            f"too coarse to confirm it. Check servers, policy and weights yourself. {fits}"
        ).strip()
    if found.logged == "waits":
        check = "a replay at today's settings gives the latencies that were logged"
    else:
        check = "the logged jobs slow each other as they would on the study's servers"
    sentence = f"The study agrees with its log: {check}. {_servers_sentence(found)}"
    if _servers_sentence(found) and found.servers and found.servers[0] != found.servers[1]:
        sentence += " It cannot narrow that down, so check that servers is right."
    return sentence.strip()


def doubts(found: Backtest, has_wait_targets: bool = False) -> list[str]:
    """What the log shows, short of a contradiction, that every answer should repeat."""
    # Waits that are nothing beside the response times may still decide a target on waiting.
    waits_matter = has_wait_targets and found.logged == "waits"
    is_calm = found.queueing is False and found.agrees is not False
    sentences = [_NO_QUEUEING] if is_calm and not (waits_matter or found.slowdown) else []
    if found.idle_workers:
        sentences.append(_idle_workers(found))
    if found.slowdown:
        sentences.append(slowdown(found.slowdown, found.policy))
    return sentences


def _idle_workers(found: Backtest) -> str:
    """For a log in which jobs waited although some workers ran none of its jobs."""
    return (
        f"While jobs in the log waited, on average {found.idle_workers:.2g} of the "
        f"{counted(found.policy.servers, 'worker')} ran no logged job. If the log leaves out a "
        "queue that they serve, add its jobs: without them the figures are too hopeful, and the "
        "settings would never run that queue. If busy workers reserve jobs that idle ones could "
        "run, as with Celery's default prefetch, turn that off and log again. Otherwise check "
        "servers, or whether workers pause between jobs."
    )


def unseen_order(policy: Policy) -> str:
    """For a policy of strict order whose log was written at equal weights."""
    return (
        f"With today's equal weights, {policy.name} serves jobs in order of arrival, just as fcfs "
        "does. So the log cannot confirm that your system can put one class first; check that."
    )


def guessed_sentence(keys: Sequence[str]) -> str:
    """The reminder that every answer repeats."""
    return (
        f"This answer rests on {'a guess' if len(keys) == 1 else 'guesses'} for "
        f"{listed(keys, most=12)}. Check {'it' if len(keys) == 1 else 'each'} in the study, then "
        "remove it from the study's guessed list."
    )


def _servers_sentence(found: Backtest) -> str:
    if found.servers is None or len(found.policy.pools) > 1:
        return ""
    least, most = found.servers
    if most is None:
        return f"The log fits {counted(least, 'server')} or more."
    count = counted(most, "server")
    return f"The log fits {count}." if least == most else f"The log fits {least:,} to {count}."


def _evidence(found: Backtest) -> str:
    policy = found.policy
    if found.sampled:
        return sampled(found.sampled)
    if found.staffing:
        return f"The number of workers changes through the log: {_stretches(found)}."
    if found.hidden_workers:
        return (
            f"The log never has over {counted(found.hidden_workers, 'job')} running, and many "
            "begin just as another ends. So its times seem to be when a worker took each job, not "
            "when the job arrived, and the waiting before that is missing."
        )
    system = system_phrase(policy)
    if found.logged == "responses":
        return f"{_response_evidence(found, system)} {_servers_if_key(found)}".strip()
    if found.in_arrival_order:
        return (
            f"In the log, jobs start in the order of their arrival; under {system} many would not."
        )
    missed = {name: each for name, each in found.classes.items() if each.agrees is False}
    if not missed:
        return (
            f"The study says {system}, but that does not fit how many jobs ran at once in the "
            f"log. {_servers_sentence(found)}"
        ).strip()
    gaps = [
        (abs(math.log(max(logged, 1e-30) / max(predicted, 1e-30))), name, label, logged, predicted)
        for name, each in missed.items()
        for label, logged, predicted in (
            ("mean", each.logged, each.predicted),
            ("p95", each.logged_p95, each.predicted_p95),
        )
    ]
    _, name, label, logged, predicted = max(gaps)
    return (
        f"Replayed under {system}, {listed([name])} has a {label} of {format_duration(predicted)}, "
        f"but the log shows {format_duration(logged)}. {_servers_if_key(found)}"
    ).strip()


def _stretches(found: Backtest) -> str:
    """Such as "4 at first, 12 from about 30 min into it, and 4 from about 1 h"."""
    parts = [
        f"{'' if is_exact else 'at least '}{workers:,} "
        + (f"from about {format_roughly(start)}" if index else "at first")
        + " into it" * (index == 1)
        for index, (start, workers, is_exact) in enumerate(found.staffing[:_MOST_STRETCHES])
    ]
    if rest := len(found.staffing) - len(parts):
        parts.append(counted(rest, "more change"))
    return f"{', '.join(parts[:-1])}, and {parts[-1]}"


def _response_evidence(found: Backtest, system: str) -> str:
    if found.key == "host" and found.fix and found.fix["host"]:
        return "In the log, a job is slowed by the jobs on its own host, not by all of them."
    if found.queueing is False and found.key == "servers":
        return f"Under {system}, jobs would slow each other, but in the log they do not."
    effect = found.size_by_crowd.effect if found.size_by_crowd else 1
    if found.key == "servers" and effect != 1:
        amount = "less" if effect < 1 else "more"
        return f"In the log, jobs slow each other {amount} than they would under {system}."
    return f"In the log, jobs do not slow each other as they would under {system}."


def _servers_if_key(found: Backtest) -> str:
    """The range comes from all the jobs together, so it may hold a count that one class belies."""
    if found.key != "servers" or found.servers is None:
        return ""
    least, most = found.servers
    holds_the_study = least <= found.policy.servers <= (most or math.inf)
    return "" if holds_the_study else _servers_sentence(found)


def _advice(found: Backtest) -> str:
    fix = dict(found.fix or {})
    if found.sampled:
        return "point it at a log that has every job. Turn sampling off for a busy hour, say."
    if found.staffing:
        return (
            "a study has one number of workers, so it cannot follow an autoscaler. Cut the log to "
            "one of those stretches, and give that stretch's number."
        )
    if found.hidden_workers:
        return (
            "set it to the column of arrival times, such as enqueued_at, and set started to the "
            "column of start times. If the log has no arrival times, add them to it. (A load test "
            "whose clients each wait for an answer looks the same, and hides queueing too.)"
        )
    if isinstance(fix.get("host"), str):
        return f"set host = {toml_value(fix['host'])}, and set servers to the number on one host."
    if "poll" in fix:
        keys = f'poll = "{format_duration(fix["poll"])}"' + " and wakes = true" * ("wakes" in fix)
        return (
            f"idle workers seem to sleep between looks at the queues, or are slow to start up. If "
            f"they sleep, try {keys} in each pool; if the study has none, under [pools.all]."
        )
    if fix:
        weights, where = fix.pop("weight", None), "a single pool with " * (found.key == "pools")
        parts = [f"{key} = {toml_value(value)}" for key, value in fix.items()]
        if weights and len(set(weights.values())) == 1:
            parts.append("equal weights")
        elif weights:
            shown = [f"{each:g} for {listed([name])}" for name, each in list(weights.items())[:8]]
            parts.append(f"weights of {', '.join(shown)}")
        advice = (
            f"try {where}{' and '.join(parts)}. The study must describe the system as it was when "
            "the log was written."
        )
        if fix.get("policy") == "gps":
            advice += " Under gps, each class runs one job at a time, as with one worker each."
        elif "policy" in fix and found.policy.rule.weights == "per class":
            advice += (
                " If the classes were not yet in cgroups of their own, remove knob from the study "
                "and name it as a flag: `queuetune tune --knob cgroup`."
            )
        return advice
    weights = ""
    if found.policy.is_weighted:
        weights = " If some classes had priority then, give each its weight or setting."
    return {
        "weight": "give each class the weight or setting that it had when the log was written.",
        "time": (
            "no servers, policy or weights explain the waits. Jobs may have been scheduled for "
            "later, or have waited for a sleeping worker's next poll, for a worker to start up, "
            "for a busy one that had reserved them (as with Celery's prefetch), for jobs that the "
            "log lacks, or for something else. If some workers serve only some queues, describe "
            "them under [pools]."
        ),
        "pools": "give each pool the threads, queues and pick that it had at the time.",
    }.get(
        str(found.key),
        "no servers or policy explain the log. Check the unit of that column, time_marks, and that "
        f"the log has every job that used the servers.{weights}",
    )
