"""Results in plain sentences, for someone who has never heard of DPS."""

import math
from itertools import repeat

from ...models import Trace
from ...models.policies.load import overload_message, utilisation
from ...optimize import Assessment, Proof, Tuning
from ...optimize.evidence.bottleneck import Bottleneck
from ...optimize.problem.slas import Sla
from ...optimize.results import has_slas, is_at_max_ratio, knob_of
from .. import log_verdicts
from ..files.quantities import format_duration, format_figure, format_share
from ..text import counted, listed
from .chance import met_headline, unsafe_headline
from .hours import NOT_AT_PEAKS, hours_sentence, misses_at_peaks
from .pool_table import has_layout


def tuning_verdict(result: Tuning) -> str:
    if result.status == "met":
        if not has_slas(result):
            return "Done. There are no SLAs to meet."
        today, is_met_today = _baseline(result)
        met = (met_headline(result), _all_met(result), _growing(result))
        if not is_met_today:
            sentences = (*met, today)
        elif misses_at_peaks(result):
            sentences = (met[0], today, *met[1:])
        else:
            sentences = (_met_already(result), *met[1:], _about_chance(result))
        sentences += (hours_sentence(result), _if_arrivals_are_random(result))
        return " ".join(filter(None, sentences))
    if result.slas_met and result.confidence:
        return unsafe_headline(result)
    if result.scenarios:
        parts = [each for each in result.scenarios.items() if each[1].status == result.status]
        name, part = max(parts, key=lambda each: each[1].worst_ratio)
        return f"In scenario {listed([name])}: {tuning_verdict(part)}"
    if result.status != "infeasible" and (by_the_log := log_verdicts.headline(result)):
        return by_the_log
    if result.status == "infeasible":
        reasons = [_proof(result, proof) for proof in result.proofs[:3]]
        if len(result.proofs) > 3:
            reasons.append(f"Another {len(result.proofs) - 3} of the targets cannot be met either.")
        reasons += [_bottleneck(result)] if result.bottleneck else []
        return " ".join([f"Infeasible: no {what_was_tuned(result)} can meet these SLAs.", *reasons])
    if result.latencies is None and len(result.policy.pools) > 1:
        return f"Not found. {overload_message(result.workload, result.policy)}"
    if result.latencies is None:
        return (
            f"Not found. {_overload(result, utilisation(result.workload, result.policy))} Some "
            "classes may still be served promptly under this policy, but tune cannot compute "
            "their latencies; `queuetune transient` simulates them at the study's weights."
        )
    if result.slas_met is None:
        return f"Not confirmed. {_too_close(result)}"
    if result.policy.ignores_weights and not result.policy.pools:
        return (
            f"Not met, and {result.policy.name} has no weights to tune. {_worst_miss(result)} "
            "`queuetune compare` shows what other policies would give."
        )
    tried = f"these are the best {what_was_tuned(result)} that were tried"
    outlook = _bottleneck(result) if result.bottleneck else _no_proof(result)
    return f"Not found: {tried}. {_worst_miss(result)} {outlook}"


def _no_proof(result: Tuning) -> str:
    """With whatever held the search back."""
    text = "That does not prove that the SLAs are out of reach"
    if has_layout(result) or result.poll_needed:
        return f"{text}."
    if (knob := knob_of(result)) and knob.reserves:
        return (
            f"{text}. The search tried only CPU requests that together fit on the node, and that "
            "each stay under their CPU limit."
        )
    if result.knob and max(result.weights.values()) < 0.8 * result.max_ratio:
        text += f": {result.knob} moves in steps, and weights between those steps may do better"
    elif is_at_max_ratio(result):
        text += (
            f": the search let the largest weight be at most {result.max_ratio:,.4g} times the "
            "smallest (set by max_ratio, or by the knob's range)"
        )
    return f"{text}."


def assessment_verdict(result: Assessment) -> str:
    if result.scenarios and not result.slas_met:
        parts = [each for each in result.scenarios.items() if each[1].slas_met == result.slas_met]
        name, part = max(parts, key=lambda each: each[1].worst_ratio)
        return f"In scenario {listed([name])}: {assessment_verdict(part)}" if part.slas.rows else ""
    if not result.slas.rows and not result.scenarios:
        return ""
    if by_the_log := log_verdicts.headline(result):
        return by_the_log
    if result.slas_met is None:
        return f"Not confirmed. {_too_close(result)}"
    if result.slas_met and isinstance(result.workload, Trace):
        only = (
            "That is for this log only; `queuetune tune` also gives the chance that they hold in "
            "another period."
        )
        peaks = NOT_AT_PEAKS if misses_at_peaks(result) else ""
        return " ".join(filter(None, [peaks, _all_met(result), hours_sentence(result), only]))
    if result.slas_met:
        sentences = (_all_met(result), _growing(result), _if_arrivals_are_random(result))
        return " ".join(filter(None, sentences))
    better = what_was_tuned(result)
    return f"Not met. {_worst_miss(result)} `queuetune tune` looks for better {better}."


def guessed_caveat(result: Assessment) -> str:
    """For the headline, if the study still has guesses."""
    if not result.guessed:
        return ""
    return f"The study still has guesses for {listed(result.guessed, most=12)}."


def what_was_tuned(result: Assessment) -> str:
    """One word for it."""
    return "settings" if has_layout(result) else "weights"


def _tightest(result: Assessment) -> Sla:
    assert result.latencies is not None
    return result.slas.rows[result.slas.ratios(result.latencies).argmax()]


def _target(sla: Sla | Bottleneck) -> str:
    return f"the {sla.metric} target of {listed([sla.name])}"


def _all_met(result: Assessment) -> str:
    spare = format_share(max(1 - result.worst_ratio, 0))
    subject = "settings" if result.knob else what_was_tuned(result)
    where = " in every scenario" if result.scenarios else ""
    where += " over the whole log" if misses_at_peaks(result) else ""
    return f"These {subject} meet every SLA{where}, with {spare} or more to spare."


def _if_arrivals_are_random(result: Assessment) -> str:
    """The condition on which a study with rates meets its SLAs."""
    if isinstance(result.workload, Trace) or result.workload.without_loops is None:
        return ""
    return (
        "This assumes that jobs arrive independently at random. Real traffic is often burstier and "
        "then waits longer, so use a log if you have one."
    )


def _growing(result: Assessment) -> str:
    """If the SLAs are met at the cost of another class's backlog."""
    parts = result.scenarios.values() or [result]
    names = list(dict.fromkeys(name for part in parts for name in part.falling_behind))
    return (
        f"But the backlog of {listed(names)}, which has no SLA, grows without end." if names else ""
    )


def _baseline(result: Tuning) -> tuple[str, bool]:
    """How today's settings fare, and whether they meet every target."""
    if result.policy.ignores_weights and result.point is None:
        return "", False
    today = "Equal weights" if max(result.baseline.values()) == 1 else "Today's weights"
    if result.point is not None:
        if result.backtest and result.backtest.policy.name != result.question.policy_today.name:
            return "", False  # the figures for "before" are for another knob's policy
        today = "Today's settings"
    rows = []
    for name, part in (result.scenarios or {"": result}).items():
        if part.before:
            ratios, outcomes = part.slas.ratios(part.before), part.slas.outcomes(part.before)
            rows += zip(ratios, outcomes, part.slas.rows, repeat(name))
    if not rows:
        return "Today's settings cannot keep up with the work.", False
    outcomes = [row[1] for row in rows]
    if all(outcomes) and not _is_todays_system(result):
        return f"{today} meet them {'on this log ' if result.outlook else ''}too.", False
    if all(outcomes):
        return "Today's settings already meet every target over the whole log.", True
    if False not in outcomes:
        return f"{today} come too close to a target to tell whether they meet it.", False
    ratio, _, worst, name = max(rows, key=lambda row: row[0])
    where = f" in scenario {listed([name])}" if name else ""
    return f"{today} miss {_target(worst)} {_by(worst, ratio)}{where}.", False


def _is_todays_system(result: Tuning) -> bool:
    """False if the figures for "before" are for other servers or another policy than the log's."""
    before, logged = result.question.policy_today, result.backtest and result.backtest.policy
    return not logged or (logged.name, logged.servers) == (before.name, before.servers)


def _met_already(result: Tuning) -> str:
    where = " on this log" if result.outlook else ""
    today = f"Met. Today's settings already meet every target{where}"
    if result._effects.today_is_safe:
        return f"{today}, so nothing need change."
    return f"{today}, but with too little room to count on."


def _about_chance(result: Tuning) -> str:
    """The headline of a met answer, for a place after the first."""
    return met_headline(result).removeprefix("Met on this log.").removeprefix("Met.").strip()


def _by(sla: Sla, ratio: float) -> str:
    """How far a target is missed."""
    if math.isinf(ratio):
        return "altogether"
    return f"by {format_share(1 - 1 / ratio if sla.measure.more_is_better else ratio - 1)}"


def objective_sentence(result: Tuning) -> str:
    """What was gained, and how far that is from what any scheduler could do."""
    achieved = result.objective
    value, bound, tight = achieved.value, achieved.bound, achieved.bound_with_slas
    if value is None or result.status != "met":
        return ""
    anyone = "No scheduler that cannot see job sizes"
    if result.policy.runs_to_completion:
        anyone = "No scheduler that runs jobs to completion and cannot see their sizes"
    parts = result.scenarios.values() or [result]
    tails = any(not row.measure.follows_from_mean for part in parts for row in part.slas.rows)
    if achieved.name == "plain":
        smallest = (knob := knob_of(result)) and knob.reserves
        what = "smallest settings" if smallest else "most nearly equal weights"
        return (
            f"These are the {what} found that meet every target with the study's safety margin to "
            "spare."
        )
    if achieved.name == "headroom":
        if bound is None:
            return ""
        spare = format_share(1 - bound)
        return f"{anyone} could leave more than {spare} to spare on every target at once."
    subject = {
        "cost": "The cost of delay per second",
        "gentle": "The worst slowdown (mean latency over mean size)"
        + (" of a class with no SLA" if has_slas(result) else ""),
    }.get(achieved.name, "The objective")
    today = "where today's settings cannot keep up with the work"
    if achieved.before is not None:
        today = f"against {achieved.before:.4g} today"
    sentence = f"{subject} is {value:.4g}, {today}."
    if bound is None:
        return sentence
    gap = format_share(round(max(achieved.gap or 0, 0), 4))
    rule = " within the SLAs" if has_slas(result) and not tails else ""
    if achieved.name == "cost":
        rule = " (by the c-mu rule: serve first the class with the highest cost per second of work)"
    sentence += f" {anyone} can go below {bound:.4g}{rule}, so this is {gap} above that"
    if tight and tight > 1.001 * bound:
        sentence += (
            "; for one that must also meet the SLAs with their margin, the lower limit is "
            f"{tight:.4g}"
        )
    if tails:
        sentence += ". That lower limit ignores the percentile targets, so it may be out of reach"
    return f"{sentence}."


def _worst_miss(result: Assessment) -> str:
    assert result.latencies is not None
    others = result.slas.outcomes(result.latencies).count(False) - 1
    rest = f", and {counted(others, 'other')} by that much or less" if others > 0 else ""
    worst = _tightest(result)
    return f"The results miss {_target(worst)} {_by(worst, result.worst_ratio)}{rest}."


def _too_close(result: Assessment) -> str:
    assert result.latencies is not None
    bounds = result.slas.ratio_bounds(result.latencies)
    row = int(bounds[:, 1].argmax())
    sla = result.slas.rows[row]
    ends = result.latencies.bounds(sla.metric)[result.slas.classes[row]]
    low, high, target = (format_figure(sla.metric, each) for each in (*ends, sla.target))
    what = sla.metric if sla.measure.of_loops else "latency"
    if math.isinf(bounds[row, 1]):
        return (
            f"The simulation cannot put an upper bound on the figure for {_target(sla)}; see the "
            "warning."
        )
    return (
        f"The simulation cannot tell whether {_target(sla)} ({target}) is met: the {what} lies "
        f"between {low} and {high}. Simulate more jobs with --jobs."
    )


def _overload(result: Tuning, load: float) -> str:
    policy = result.policy
    cramped = load > 1.000001 * result.workload.loads.sum() / policy.servers
    return (
        (f"Under {policy.name} a class cannot use all the servers at once. " if cramped else "")
        + f"Work arrives at {format_share(load)} of the rate at which it can be served, so the "
        "backlog grows without end."
    )


def _proof(result: Tuning, proof: Proof) -> str:
    names, loosen = listed(proof.classes), format_share(proof.factor - 1)
    if proof.kind == "overload":
        is_all = len(proof.classes) == len(result.workload.names)
        whose = "" if is_all else f"The jobs of {names} are too many even on their own. "
        return whose + _overload(result, proof.factor)
    if proof.kind == "conservation":
        return (
            f"The mean targets of {names} conflict: time saved for one is added to another, by any "
            "scheduler of this kind that cannot see job sizes. These targets must all be loosened "
            f"by at least {loosen}."
        )
    sla = next(row for row in result.slas.rows if row[:2] == (proof.classes[0], proof.metric))
    if sla.measure.more_is_better:
        most = format_figure(sla.metric, sla.target / proof.factor)
        return (
            f"Even alone on the server, {names} has a {sla.metric} of at most {most}. That is all "
            "that its clients can send, on the cores that it may use."
        )
    best = format_duration(proof.factor * sla.target)
    least = best if math.isinf(proof.factor) else f"at least {best}, {loosen} over its target"
    if proof.kind == "blocking":
        return (
            f"No weights can reach {_target(sla)}, because long jobs hold every worker and are not "
            f"interrupted: even if it is always served next, its {sla.metric} is {least}."
        )
    return f"Even alone on the server, {names} has a {sla.metric} that is {least}."


def _bottleneck(result: Tuning) -> str:
    found = result.bottleneck
    assert found is not None
    figures = f"{format_duration(found.best)} against a target of {format_duration(found.target)}"
    evidence = f"According to the {found.model} model (this is evidence, not a proof),"
    if found.blocked:
        advice = "Give it workers of its own, add workers, or split the long jobs."
        return (
            f"{evidence} no weights can reach {_target(found)}, because long jobs hold "
            f"every worker and are not interrupted: even when always served next it gets {figures}."
        ) + ("" if result.with_pools else f" {advice}")
    limited = ", under its CPU limit," if found.name in result.throttling else ""
    return (
        f"{evidence} no {what_was_tuned(result)} can reach {_target(found)}: even alone on the "
        f"server{limited} it gets {figures}."
    )
