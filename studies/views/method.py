"""What the weights mean, and where the figures come from, in sentences."""

from ...models import InputError, Policy, Trace
from ...optimize import Assessment, Knob, Tuning
from ...optimize.knobs import KNOBS
from ...optimize.results import has_own_space
from ..files.quantities import format_duration
from ..text import listed, system_phrase
from .cpu_table import cores_sentence
from .verdicts import what_was_tuned


def policy_sentence(result: Assessment) -> str:
    """What the weights mean, and how to get them as settings."""
    policy = result.policy
    if policy.ignores_weights:
        return ""
    if policy.is_strict_order:
        return "Only the order of the weights counts: the heavier class is served first."
    if policy.runs_to_completion:
        unit = "queue" if policy.rule.window == 1 else "waiting job"
        meaning = f"a {unit} of weight 4 is 4 times as likely to be served next as one of weight 1"
    else:
        by_class = policy.rule.weights == "per class" or policy.rule.window == 1
        unit = "busy class" if by_class else "running job"
        unit += " or group" if policy.cpus.groups else ""
        other = "a sibling" if policy.cpus.groups else "one"
        meaning = f"a {unit} of weight 4 gets 4 times the processor time of {other} of weight 1"
    knobs = [f'"{knob.name}"' for knob in knobs_for(policy) if policy.name in knob.policies]
    paste = f" For settings to paste, add knob = {' or '.join(knobs)}." if knobs else ""
    return f"Under {policy.name}, {meaning}.{paste}"


def point_sentence(result: Tuning) -> str:
    """The answer, where a user's code says what the settings do."""
    if not result.question.may_have_any_policy:
        return ""
    point = result.point if has_own_space(result) else dict(result.settings)
    return f"The settings chosen are {point!r}."


def knobs_for(policy: Policy) -> list[Knob]:
    """The knobs worth suggesting whose schedulers can run this policy."""
    return [
        knob
        for knob in KNOBS.values()
        if knob.suggested
        and not knob.in_force
        and knob.can_run(policy.name)
        and _can_have(knob, policy)
    ]


def _can_have(knob: Knob, policy: Policy) -> bool:
    try:
        knob.require_cpus(policy.cpus)
    except InputError:
        return False
    return True


def method_sentence(result: Assessment) -> str:
    """Where the figures come from."""
    latencies = result.latencies
    if latencies is None:
        return ""
    system = system_phrase(result.policy)
    if result.model != "simulation":
        source = f"{'exact' if latencies.exact else 'approximate'} figures"
        if result.model != "exact":
            source += f" from the model {result.model}"
        if "relative_error" in latencies.details:
            source += f" (estimated relative error: {latencies.details['relative_error']:.0e})"
        if "mass_cut_off" in latencies.details:
            source += (
                " (very long queues are left out; their probability is "
                f"{latencies.details['mass_cut_off']:.0e})"
            )
    elif isinstance(result.workload, Trace):
        source = f"a replay of all {len(result.workload):,} logged jobs"
        if (hosts := result.workload.host_count) > 1:
            system += f" on each of {hosts:,} hosts"
        if latencies.intervals:
            source += f", {latencies.details['replays']} times with different random numbers"
    else:
        source = f"a simulation of {latencies.details['jobs']:,} jobs"
    if latencies.intervals:
        if isinstance(result, Tuning):
            source += f", independent of the runs that chose the {what_was_tuned(result)}"
        source += "; \N{PLUS-MINUS SIGN} gives the 95% confidence interval"
    if not isinstance(result.workload, Trace) and result.workload.without_loops:
        system += ", random (Poisson) arrivals"
        if period := result.workload.period:
            system += (
                f" that vary over {format_duration(period)}, with figures taken over that whole "
                "cycle"
            )
    if loops := result.workload.loops:
        system += (
            f", with {listed([each.name for each in loops])} in a closed loop (each client waits "
            "for its answer before it sends again)"
        )
    return f"Method: {system}; {source}. {cores_sentence(result.policy)}".strip()
