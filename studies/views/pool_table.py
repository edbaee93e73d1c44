"""Pools of workers on a page: the layout, and what other pools or a shorter poll would give."""

from collections.abc import Mapping

from ...models import Policy, Pool
from ...models.policies.pools import PICKS, longest_poll
from ...models.workloads.names import weight_vector
from ...optimize import Assessment, Tuning
from ..files.quantities import format_duration, format_share
from ..text import counted, listed
from .chance import format_chance
from .page import Page, Part, Row

_MOST_QUEUES = 12
_LONG_POLL = 0.3  # as a share of a target


def has_layout(result: Assessment) -> bool:
    """Whether its pools say more than the table of weights does."""
    return bool(result.policy.pools) and (result.policy.name != "wfq" or _chose_pools(result))


def _chose_pools(result: Assessment) -> bool:
    return isinstance(result, Tuning) and result.point is not None


def add_layout(page: Page, policy: Policy, weights: Mapping[str, float], part: Part) -> None:
    """A table with a row for each pool. `weights` are shown where a pool picks by them."""
    pools = policy.pools
    polls = longest_poll(pools) > 0
    rows: list[Row] = []
    for name, pool in pools.items():
        threads = f"{pool.servers:,}"
        if pool.processes > 1:
            threads += f" ({pool.processes:,} \N{MULTIPLICATION SIGN} {pool.threads_per_process:,})"
        rows.append([name, threads, _pick(pool), *[format_duration(pool.poll)] * polls])
        rows[-1].append(_queues(pool, weights))
    titles = ["pool", "threads", "pick", *["poll"] * polls, "queues"]
    page.table(titles, rows, text_columns=len(titles), part=part)


def _pick(pool: Pool) -> str:
    return pool.pick if len(pool.queues) > 1 else "-"


def _queues(pool: Pool, weights: Mapping[str, float]) -> str:
    shown = list(pool.queues[:_MOST_QUEUES])
    if pool.draws_by_weight:
        known = {**pool.idle_weights, **weights}
        shown = [f"{name} ({known.get(name, 1):g})" for name in shown]
    if rest := len(pool.queues) - len(shown):
        shown.append(f"{rest:,} more")
    return ", ".join(shown)


def picks_sentence(policy: Policy) -> str:
    """What a free worker does, and that a poll is counted."""
    pools = policy.pools.values()
    picks = dict.fromkeys(pool.pick for pool in pools if len(pool.queues) > 1)
    sentences = [f"With pick {pick}, a free worker takes {PICKS[pick]}." for pick in picks]
    if poll := longest_poll(policy.pools):
        sentences.append(
            f"Idle workers look for jobs about every {format_duration(poll)}, and the latencies "
            "include that wait."
        )
    return " ".join(sentences)


def add_needed_layout(page: Page, result: Tuning) -> None:
    """The pools for the other number of threads that the verdict names."""
    if (layout := result.layout_needed) and layout.policy:
        names = result.workload.names
        weights = dict(zip(names, weight_vector(names, layout.weights).tolist(), strict=True))
        count = layout.policy.servers
        page.paragraph(
            f"These are the pools that would do on {counted(count, 'thread')}.",
            f"`queuetune tune --servers {count}` gives settings for that number.",
        )
        add_layout(page, layout.policy, weights, "results")


def add_remedies(page: Page, result: Tuning) -> None:
    """For a miss: a shorter poll, and other pools."""
    page.paragraph(_about_poll(result), part="verdict")
    if other := result.with_pools:
        page.paragraph(_what_pools_give(result, other), part="verdict")
        if other.status == "met":
            add_layout(page, other.policy, other.weights, "verdict")


def _about_poll(result: Tuning) -> str:
    where = "in each of the study's pools, or under [pools.all] if it has none"
    if result.poll_needed:
        poll = format_duration(result.poll_needed)
        return (
            "The cause is the time that idle workers sleep between looks at the queues: at a poll "
            f"of {poll}, these settings would meet the SLAs. Once you have shortened it, write "
            f'poll = "{poll}" {where}.'
        )
    poll = longest_poll(result.policy.pools)
    if not (poll and result.latencies):
        return ""
    for sla, ratio in zip(result.slas.rows, result.slas.ratios(result.latencies), strict=True):
        if ratio > 1 and poll > _LONG_POLL * sla.target:
            return (
                f"Idle workers sleep for about {format_duration(poll)} between looks at the "
                f"queues, which is long compared with the target of {listed([sla.name])}. Poll "
                f"more often, and give the new poll {where}."
            )
    return ""


def _what_pools_give(result: Tuning, other: Tuning) -> str:
    count, threads = len(other.policy.pools), counted(other.policy.servers, "thread")
    most = other.question.layouts.most_pools if other.question.layouts else count
    if other.status == "met":
        chance = f" and a chance of {format_chance(other.chance)}" if other.chance else ""
        way = f"as {count} pools" if count > 1 else "in one pool"
        return (
            f"The same {threads} would meet every SLA {way}, with "
            f"{format_share(max(1 - other.worst_ratio, 0))} or more to spare{chance}. For "
            f"settings to paste, add max_pools = {max(count, len(result.policy.pools))}."
        )
    outcome = "could not be shown to meet the SLAs"
    if other.slas_met:
        outcome = f"has a chance of only {format_chance(other.chance)}"
    elif other.slas_met is False and other.latencies:
        worst = max(other.scenarios.values() or [other], key=lambda each: each.worst_ratio)
        if worst.latencies:
            sla = worst.slas.rows[worst.slas.ratios(worst.latencies).argmax()]
            miss = format_share(other.worst_ratio - 1)
            outcome = f"misses the {sla.metric} target of {listed([sla.name])} by {miss}"
    sentence = (
        f"Pools were tried too: the best split found of these {threads} into up to "
        f"{counted(most, 'pool')} {outcome}."
    )
    needed = other.servers_needed
    if needed and needed < (result.servers_needed or needed + 1):
        sentence += f" With max_pools = {most}, {counted(needed, 'thread')} would do."
    return sentence
