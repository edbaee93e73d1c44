"""Run studies as real processes under Linux, beside a replay of the same jobs.

It makes one new cgroup, puts only its own processes there, and removes it. Where it may not, the
studies that need cgroups are skipped with the reason. Run it on an idle machine.
"""

import argparse
import contextlib
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from own_cgroup import Cgroup, UnavailableError, new_cgroup
from spinners import Spinner, measure

from queuetune.models import (
    ClosedLoop,
    Cpus,
    Exponential,
    Group,
    InputError,
    JobClass,
    Lognormal,
    Policy,
    Trace,
    Workload,
    evaluate,
    sample_trace,
)
from queuetune.models.support.text import printable
from queuetune.optimize import Assessment, get_knob
from queuetune.studies import Study, load_study


def usual_studies(cores: int) -> dict[str, Study]:
    """None of these was among the runs that the model of run queues was fitted to."""

    def jobs(name: str, load: float, size: Exponential | Lognormal) -> JobClass:
        return JobClass(name, cores * load / size.mean, size)

    def study(classes: list, knob: str, settings: list[int], cpus: Cpus | None = None) -> Study:
        work, rule = Workload(classes), "dps" if knob == "nice" else "gps-ps"
        policy = Policy(rule, cores, cpus=cpus or Cpus())
        groups = dict.fromkeys(policy.cpus.groups, 400) or None
        own = dict(zip(work.names, settings, strict=True))
        return Study(work, policy=policy, knob=knob, settings=own, group_weights=groups)

    api, slow = jobs("api", 0.28, Exponential(0.04)), jobs("slow", 0.42, Exponential(0.12))
    bursty, pages = jobs("api", 0.3, Lognormal(0.02, 2)), jobs("pages", 0.15, Exponential(0.06))
    batch = ClosedLoop("batch", cores + 1, Exponential(1.0))
    tree = Cpus(members={"api": "web", "pages": "web"}, groups={"web": Group()})
    return {
        "nice 0 and 6": study([api, slow], "nice", [0, 6]),
        "cgroups 6:1": study([bursty, slow], "cgroup", [600, 100]),
        "tree": study(
            [api, pages, replace(slow, rate=0.7 * slow.mean_rate)], "cgroup", [300, 100, 100], tree
        ),
        "limit": study([api, slow], "cgroup", [300, 100], Cpus({"api": 0.45 * cores})),
        "nice, batch": study([api, batch], "nice", [0, 12]),
        "pods, batch": study([bursty, batch], "kubernetes", [131, 1]),
    }


def _joins(today: Assessment, top: Cgroup | None) -> list[Callable[[], None]]:
    """For each class, what makes a process one of it."""

    def be_nice(level: int) -> None:
        if top:
            top.enter()
        os.setpriority(os.PRIO_PROCESS, 0, level)

    if today.knob == "nice":
        return [partial(be_nice, level) for level in today.settings.values()]
    assert top is not None
    cpus, made = today.policy.cpus, {None: top}
    if cpus.groups and not today.group_settings:
        raise InputError("These pods are not all of one quality of service, which is not run here.")
    for name in sorted(today.group_settings, key=lambda each: len(cpus.path_from(each))):
        group = cpus.groups[name]
        made[name] = made[group.group].child(today.group_settings[name], group.cpu_limit)
    weights = get_knob(today.knob).weights(list(today.settings.values()))
    return [
        made[cpus.members.get(name)].child(round(weight), cpus.limits.get(name)).enter
        for name, weight in zip(today.settings, weights, strict=True)
    ]


def _first_seconds(traffic: Workload | Trace, seconds: float, seed: int) -> Trace:
    if isinstance(traffic, Workload):
        return sample_trace(traffic, round(seconds * traffic.rates.sum()), seed)
    times = traffic.arrivals - traffic.arrivals[0]
    kept, log = times < seconds, traffic.without_loops
    first = Trace(times[kept], log.classes[kept], log.sizes[kept], log.names)
    return first.with_loops(traffic.loops)


def _not_charged(policy: Policy, share: float) -> Policy:
    """So large a `share` of each job's size is time that Linux does not charge to a budget."""
    limits = {name: limit / (1 - share) for name, limit in policy.cpus.limits.items()}
    return replace(policy, cpus=replace(policy.cpus, limits=limits))


def judge(title: str, study: Study, seconds: float, seed: int) -> None:
    """Print a row for each class: measured, and its error against the model and ideal sharing."""
    jobs = _first_seconds(study.workload.at_speed(study.speed), seconds, seed)
    if study.knob is None or not get_knob(study.knob).cpus or any(c.think for c in jobs.loops):
        raise InputError("This needs a knob of Linux, and clients that do not think.")
    today = replace(study, workload=jobs, speed=1.0, slas={}, scenarios={}).evaluate()
    available = sorted(os.sched_getaffinity(0))
    with contextlib.ExitStack() as stack:
        top = None
        try:
            if len(available) < today.policy.servers:
                raise InputError(f"It needs {today.policy.servers} cores.")
            top = stack.enter_context(new_cgroup())
        except (UnavailableError, InputError) as reason:
            if study.knob != "nice" or isinstance(reason, InputError):
                print(f"{title:22} skipped: {reason}")
                return
        clients = {each.name: each.clients for each in jobs.loops}
        spinners = [
            Spinner(join, jobs.arrivals[own], jobs.sizes[own], clients.get(name, 0))
            for k, (name, join) in enumerate(zip(jobs.names, _joins(today, top), strict=True))
            for own in [jobs.classes == k]
        ]
        measured, stolen, others = measure(
            spinners, set(available[-today.policy.servers :]), jobs.duration
        )
    # Other processes take their part of the cores from all the classes.
    slowed, sample = jobs.at_speed(1 - others), 40 * max(len(jobs), 25)
    systems = (
        (slowed, _not_charged(today.policy, stolen + others)),
        (jobs, _not_charged(today.policy, stolen)),
        (slowed, Policy(today.policy.name, today.policy.servers)),
    )
    models = [evaluate(*system, today.weights, [95], jobs=sample) for system in systems]
    for k, (name, real) in enumerate(zip(jobs.names, measured, strict=True)):
        if name in clients:
            figure, keys = (
                f"{real.sum():.2f} cores",
                {"throughput": real.sum() / jobs.mean_sizes[k]},
            )
        else:
            figure, keys = (
                f"{1000 * real.mean():.1f} ms",
                {"mean": real.mean(), "p95": np.percentile(real, 95)},
            )
        errors = (
            " ".join(f"{value / model[name][key] - 1:+7.1%}" for key, value in keys.items())
            for model in models
        )
        row = f"{title:22} {printable(name):8} {figure:>11} {stolen:6.1%} {others:6.1%} "
        print(row + " ".join(f"{each:15}" for each in errors), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="study files, run at their own settings")
    parser.add_argument(
        "--cores", type=int, nargs="+", default=[1, 2], help="for the usual studies"
    )
    parser.add_argument("--seconds", type=float, default=90, help="of each run")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    studies = {path: load_study(path) for path in arguments.studies} or {
        f"{cores} core, {title}": study
        for cores in arguments.cores
        for title, study in usual_studies(cores).items()
    }
    print(f"Linux {os.uname().release}. Errors are measured over predicted, less 1.")
    print(f"{'':31} {'measured':>11} stolen others {'mean':>7} {'p95':>7}  no others, ideal")
    for index, (title, study) in enumerate(studies.items()):
        judge(printable(title), study, arguments.seconds, 100 * arguments.seed + index)


if __name__ == "__main__":
    try:
        main()
    except (InputError, RuntimeError) as error:
        sys.exit(printable(str(error)))
