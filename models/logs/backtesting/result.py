"""What the backtest found, and its JSON."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ...policies.policy import Policy
from ...support.frozen import Frozen, thawed
from ...support.shown import Shown
from ...workloads.logged_run import Gap
from .observed import Logged

Key = Literal["servers", "weight", "policy", "host", "time", "response", "pools", "poll", "path"]


class ClassCheck(NamedTuple):
    """A class's response times in the log, and in a replay at today's settings, in seconds.

    `logged` and `predicted` are means. `agrees` is `None` where the two were not compared.
    """

    jobs: int
    logged: float
    predicted: float
    logged_p95: float
    predicted_p95: float
    agrees: bool | None


class SizeByCrowd(NamedTuple):
    """Jobs in groups, by how many others they `found` on arrival.

    `sizes` and `responses` give each group's geometric mean, over that of all jobs of the same
    classes. `effect` is the recovered size of a job that found a crowd over that of one that found
    few, a standard deviation either side of the usual. With the right study it is near 1.
    """

    found: tuple[float, ...]
    sizes: tuple[float, ...]
    responses: tuple[float, ...]
    effect: float


class Staffing(NamedTuple):
    """From `start`, in seconds into the log, there were so many `workers`, or at least so many."""

    start: float
    workers: int
    is_exact: bool


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Frozen, Shown):
    """Whether a study explains its log: does a replay at today's settings match what was logged?

    It is `study.backtest`, and `result.backtest` of that study's answers. `to_frame()` has a row
    for each class, with its logged and predicted response times.

    Attributes
    ----------
    agrees
        False on a clear contradiction; `None` if the log cannot tell.
    logged
        What there was to check: "waits" (and sizes), "responses" alone, or "sizes" alone.
    policy
        The study's, with its servers.
    servers
        The least and the most that fit the log under that policy; the most is `None` if the log
        shows no contention. `None` if no number fits.
    queueing
        Whether jobs delay each other in the log; `None` if it cannot tell.
    classes
        Logged beside predicted latencies; empty if the log has sizes alone.
    key
        On a contradiction, the key of the study that is most likely wrong.
    fix
        Values of the study's keys with which the log agrees, if some were found. Under "weight"
        there is one for each class. With the `key` "pools", they describe a single pool.
    hidden_workers
        If the log's times are starts and not arrivals: how many workers took the jobs.
    size_by_crowd
        For response times alone, the evidence.
    scenario
        The scenario whose log this is; `None` for the study's own.
    idle_workers
        The mean number of workers that ran no logged job while jobs waited, if that is 4% of them
        or more. The log may then lack some jobs, so `agrees` is not True.
    in_arrival_order
        True if the logged jobs started in order of arrival, and the study's would not.
    targets
        By class and measure, each figure that has a target and that the log records: as `logged`,
        and as `predicted` by a replay, in seconds. If the two differ, `agrees` is not True.
    slowdown
        If jobs take longer when more are running: the share that each further one adds. No target
        is then confirmed for another number of servers.
    sampled
        If the log says that it is only a sample: the share of all jobs that it holds.
    staffing
        If the number of workers changes through the log: each stretch's `start` and `workers`.

    Examples
    --------
    >>> from queuetune import load_study
    >>> backtest = load_study("examples/jobs.toml").backtest
    >>> backtest.agrees, backtest.logged
    (True, 'waits')
    """

    agrees: bool | None
    logged: Logged
    policy: Policy
    servers: tuple[int, int | None] | None
    queueing: bool | None
    classes: Mapping[str, ClassCheck]
    key: Key | None = None
    fix: Mapping[str, Any] | None = None
    hidden_workers: int | None = None
    size_by_crowd: SizeByCrowd | None = None
    scenario: str | None = None
    idle_workers: float | None = None
    in_arrival_order: bool = False
    targets: Mapping[str, Mapping[str, Gap]] = field(default_factory=dict, kw_only=True)
    slowdown: float | None = field(default=None, kw_only=True)
    sampled: float | None = field(default=None, kw_only=True)
    staffing: tuple[Staffing, ...] = field(default=(), kw_only=True)
    _differing: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """The `backtest` key of the JSON of `tune` and `evaluate`.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
        return {
            "agrees": self.agrees,
            "evidence": self.logged,
            "servers": None if self.servers is None else list(self.servers),
            "queueing": self.queueing,
            "key": self.key,
            "fix": None if self.fix is None else thawed(self.fix),
            "scenario": self.scenario,
            "idle_workers": self.idle_workers,
            "classes": {name: each._asdict() for name, each in self.classes.items()},
            "targets": {
                name: {key: {"logged": gap[0], "predicted": gap[1]} for key, gap in own.items()}
                for name, own in self.targets.items()
            },
            "slowdown": self.slowdown,
        }

    def _headline(self) -> dict[str, Any]:
        return {"agrees": self.agrees, "servers": self.servers, "key": self.key}
