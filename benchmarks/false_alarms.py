"""How often any check, from the reader's to the verdict's, doubts a study that is true.

Each log is written to a file, in milliseconds, and goes through `load_study` as a user's does.
"""

import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from backtest import SEEDS, SYSTEMS, TRAFFIC, traffic

from queuetune.models import Policy, Trace, evaluate, response_times
from queuetune.studies import Study, load_study

EPOCH = 1_773_480_600
ROOM = 1.1  # each target is so many times the true figure
KEYS = {
    "sizes and waits": 'size = { size = "1 s" }\nresponse = { response = "1 s" }',
    "response times": 'response = { response = "1 s" }\ntime_marks = "start"',
    "sizes": 'size = { size = "1 s" }',
}


def study_of(
    folder: Path, jobs: Trace, kind: str, policy: Policy, weights: list, seed: int
) -> Study:
    """With targets that both the log and the usual run of its jobs meet."""
    responses = response_times(jobs, policy, weights, seed=1000 + seed)
    columns = {"at": EPOCH + jobs.arrivals, "size": jobs.sizes, "response": responses}
    rows = pl.DataFrame({**columns, "kind": np.array(jobs.names)[jobs.classes]})
    rows[np.argsort(jobs.arrivals + responses)].write_csv(folder / "log.csv", float_precision=3)
    keys = KEYS[kind]
    if kind == "sizes and waits" and policy.runs_to_completion:
        keys = 'started = "start"\nfinished = "end"'
        end = pl.col("at") + pl.col("response")
        rows = rows.with_columns(end=end, start=end - pl.col("size")).sort("end")
        rows.write_csv(folder / "log.csv", float_precision=3)
    text = f'policy = "{policy.name}"\nservers = {policy.servers}\n'
    text += f'[[logs]]\npath = "log.csv"\ntime = "at"\nclass = "kind"\n{keys}\n'
    usual = evaluate(jobs, policy, weights, [95])
    for k, name in enumerate(jobs.names):
        own = responses[jobs.classes == k]
        mean = ROOM * max(own.mean(), usual[name]["mean"])
        tail = ROOM * max(np.percentile(own, 95), usual[name]["p95"])
        text += (
            f"[classes.{name}]\nweight = {weights[k]}\nsla = {{ mean = {mean}, p95 = {tail} }}\n"
        )
    (folder / "study.toml").write_text(text)
    return load_study(folder / "study.toml")


def alarms_of(study: Study) -> set[str]:
    """A nudge to one weight makes the verdict carry any gap, as it does after tuning."""
    found = study.backtest
    assert found is not None and study.weights is not None
    if found.agrees is False:
        return {"contradiction"}
    weights = {**study.weights, "short": study.weights["short"] * 1.001}
    nudged = replace(study, weights=weights)
    signs = {
        "reader's warning": any("sizes are estimates" not in each for each in study.warnings),
        "idle workers": found.idle_workers,
        "jobs slow each other": found.slowdown,
        "verdict changed": is_changed(study) or is_changed(nudged),
    }
    return {name for name, is_raised in signs.items() if is_raised}


def is_changed(study: Study) -> bool:
    """Whether the targets are met by the same jobs without their log, and not with it."""
    jobs = study.workload
    bare = replace(study, workload=Trace(jobs.arrivals, jobs.classes, jobs.sizes, jobs.names))
    return not study.evaluate().slas_met and bool(bare.evaluate().slas_met)


def main() -> None:
    for kind in KEYS:
        alarms, logs = Counter(), 0
        for index, law in enumerate(TRAFFIC):
            for name, servers, weights in SYSTEMS:
                for seed in range(SEEDS):
                    rng = np.random.default_rng([1, index, servers, seed])
                    jobs = traffic(law, rng.uniform(0.4, 0.8) * servers, rng)
                    with tempfile.TemporaryDirectory() as folder:
                        system = (Policy(name, servers), weights)
                        raised = alarms_of(study_of(Path(folder), jobs, kind, *system, seed))
                    alarms.update([*raised, "any", f"any, {law}", f"any, {name}"] if raised else [])
                    logs += 1
        print(f"Logs of {kind}: false alarms among {logs}")
        for title, count in sorted(alarms.items()):
            print(f"  {title}: {count}", flush=True)


if __name__ == "__main__":
    main()
