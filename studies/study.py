"""A study: a system, its SLAs, and the questions that can be asked of it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ..games import (
    Equilibria,
    Market,
    Pricing,
    Tier,
    best_prices,
    solve_bids,
    solve_tenants,
    solve_tiers,
)
from ..games.customers import Cost, mean_costs
from ..models import (
    Backtest,
    InputError,
    Model,
    ModelComparison,
    Policy,
    Trace,
    Workload,
    compare_models,
)
from ..models.errors import NotCoveredError, suggest
from ..models.policies.policy import as_policy, implied_policy
from ..models.policies.pools import longest_poll
from ..models.workloads.names import class_indices
from ..optimize import (
    Assessment,
    Comparison,
    Knob,
    Plan,
    Search,
    Tuning,
    assess,
    compare,
    get_knob,
    plan,
    tune,
)
from ..optimize.evidence.log_limits import backtest_of_targets
from ..optimize.knobs.in_force import InForce, by_name, in_force, with_knobs_policy
from ..optimize.problem.objectives import Custom
from ..optimize.problem.scenarios import Scenarios
from ..optimize.problem.slas import Slas, Targets
from ..optimize.results import is_contradicted, with_backtest
from . import findings, log_verdicts, what_if
from .files.document import Changes, Document
from .files.source import StudySource
from .files.writer import content_of
from .fit import Fit, fit_logs
from .sweeps import Sweep, run_sweep
from .timeline import Timeline, timeline
from .what_if import Setup

Result = TypeVar("Result")
Answer = TypeVar("Answer", bound=Assessment)
_GAMES = {"tiers": solve_tiers, "tenants": solve_tenants, "bids": solve_bids}


@dataclass(frozen=True, eq=False)
class Study:
    """A system and its SLAs, with a method for each question that the command line can ask.

    `load_study` reads one from a file, or you can build one directly. It cannot be changed, but
    `with_changes` and `dataclasses.replace` make variants. Times are in seconds and rates are per
    second. `queuetune.tune` says more about the arguments that it shares.

    The methods' examples read study files from the folder `examples` of queuetune's source.

    Parameters
    ----------
    workload : Workload or Trace
        The traffic: classes with arrival rates and job sizes, or recorded jobs.
    slas : dict, optional
        The targets in seconds, by class and then by measure, such as
        `{"checkout": {"mean": 0.025, "p99": 0.2}}`.
    policy : Policy or str, optional
        The scheduling rule and the number of servers. If none was ever given, it is the knob's own
        rule, or else "dps", on one server.
    speed : float, default 1
        The speed of each server. Sizes are stated at speed 1.
    max_ratio : float, default 1000
        The largest weight may be at most this many times the smallest.
    margin : float, default 0.05
        The share of every target to keep in reserve.
    knob : str or Knob, optional
        The real scheduler's setting in which to answer, such as "nice", "cgroup" or "sidekiq".
    weights : dict of str to float, optional
        The weight of every class today; equal if there are neither these nor `settings`.
    settings : dict of str to int, optional
        The knob's value for every class today, in place of `weights`.
    objective : str or callable, optional
        What to minimise while the SLAs hold: "headroom", "cost", "gentle", "plain", or a function.
    costs : dict, optional
        By class, the cost of each second that one job is in the system. It may be a distribution,
        if customers differ: games use all of it, and `tune` uses its mean.
    values : dict of str to float, optional
        For games: by class, what having one job served is worth. Such a class may stay away.
    tiers : dict of str to Tier, optional
        For games: the levels of service that are for sale.
    scenarios : dict, optional
        Other conditions in which the same weights must hold, by name: each a `Scenario`, a
        `Workload` or a `Trace`. Only `tune`, `evaluate`, `compare` and `plan` use them.
    warnings : tuple of str, optional
        Warnings that every answer repeats, such as those from reading the logs.
    backtest : Backtest, optional
        Whether the study file explains its log; `load_study` sets it. If it does not, no answer
        says that the SLAs are met. A variant keeps it, and so may ask what other servers would
        give.
    guessed : tuple of str, optional
        The keys that `starter_study` had to guess. Every answer warns of them.
    confidence : float, optional
        For a log: the chance, below 1, that the SLAs must have of holding in another such period,
        to count as met.
    max_pools : int, optional
        Let `tune` divide the servers among up to this many pools of workers.
    group_weights : dict of str to float, optional
        For a policy with groups: each group's weight today.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from queuetune import Exponential, JobClass, Study, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> study = Study(work, {"A": {"mean": 2.4}, "B": {"mean": 4.1}})
    >>> study.evaluate().slas_met  # at today's weights, which are equal
    False
    >>> study.tune().status
    'met'
    >>> replace(study, speed=0.9).tune().status
    'infeasible'
    """

    workload: Workload | Trace
    slas: Targets = field(default_factory=dict)
    policy: Policy = field(default_factory=implied_policy)
    speed: float = 1.0
    max_ratio: float = 1000.0
    margin: float = 0.05
    knob: Knob | str | None = None
    weights: Mapping[str, float] | None = None
    settings: Mapping[str, int] | None = None
    objective: str | Custom | None = None
    costs: Mapping[str, Cost] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)
    tiers: Mapping[str, Tier] = field(default_factory=dict)
    scenarios: Scenarios = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    backtest: Backtest | None = field(default=None, kw_only=True)
    guessed: tuple[str, ...] = field(default=(), kw_only=True)
    confidence: float | None = field(default=None, kw_only=True)
    max_pools: int | None = field(default=None, kw_only=True)
    group_weights: Mapping[str, float] | None = field(default=None, kw_only=True)
    source: StudySource | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        knob = get_knob(self.knob) if self.knob else None
        policy = with_knobs_policy(as_policy(self.policy), knob, self.max_pools is not None)
        object.__setattr__(self, "policy", policy)

    def tune(
        self,
        model: Model | str = "auto",
        jobs: int | None = None,
        seed: int = 0,
        workers: int | None = None,
        search: Search | str = "auto",
    ) -> Tuning:
        """Find the best weights that meet the SLAs, as the command `queuetune tune` does.

        Parameters
        ----------
        model : str or Model, default "auto"
            Where the latencies come from. "auto" takes an exact method if a quick one applies, and
            otherwise simulates. `queuetune.evaluate` lists the others.
        jobs : int, optional
            How many jobs to measure if the answer is simulated, from 1,000 to 200 million. By
            default 1 to 10 million. More jobs give narrower confidence intervals.
        seed : int, default 0
            The seed of any random numbers. The same seed gives the same answer.
        workers : int, optional
            How many threads to use; by default one for each core. The answer does not depend on it.
        search : str or Search, default "auto"
            The method that chooses weights: "auto", "gradient", "optuna", or a `Search`.

        Returns
        -------
        Tuning
            Read its `status` first: "met", "infeasible" (proved) or "not_found" (nothing is
            proved). It is "not_found" whenever the log contradicts the study. `weights` and
            `settings` have the answer, and `queuetune.tune` describes the rest.

        Examples
        --------
        >>> from queuetune import load_study
        >>> study = load_study("examples/checkout.toml")
        >>> found = study.tune()
        >>> found.status, {name: round(weight) for name, weight in found.weights.items()}
        ('met', {'checkout': 22, 'search': 4, 'reports': 1})
        """
        shared = self._arguments(model, jobs, seed, workers)
        today: dict[str, Any] = {"baseline": self.weights, **self._today()}
        return self._checked(tune(**shared, **self._aims(), **today, knob=self.knob, search=search))

    def plan(
        self,
        first: str | Sequence[str] | None = None,
        second: str | Sequence[str] | None = None,
        **options: Any,
    ) -> Plan:
        """Tune, and then find how much can change before an SLA breaks.

        Parameters
        ----------
        first, second : str or sequence of str, optional
            The two sides of the trade-off curve, each a class or a list of classes. By default they
            are the class with the highest weight, and all the others.
        **options
            The arguments of the method `tune`.

        Returns
        -------
        Plan
            `tuning` is the answer. `leeway` says how far each weight can move and each class's
            traffic can grow. `binding` lists the SLAs that hold the answer where it is, and
            `trade_off` is the curve.
        """
        for side in filter(None, (first, second)):
            class_indices(self.workload.names, [side] if isinstance(side, str) else side)
        return plan(self.tune(**options), first, second)

    def sweep(self, out: str | os.PathLike[str], **options: Any) -> Sweep:
        """Tune at every combination of the values in the study file's `[sweep]` table.

        Each point is stored as it finishes, so calling this again resumes an interrupted sweep. In
        a script, call it under `if __name__ == "__main__":`, because it starts processes.

        Parameters
        ----------
        out : str or path-like
            The folder for the results, which include `results.csv`. A folder that belongs to
            another study, or to other options, is refused.
        **options
            `model`, `search`, `jobs` and `seed` are as for the method `tune`, but the first two
            must be names. `workers` is the number of processes, by default one for each core.
            `scheduler` is the address of a Dask cluster to use instead.

        Returns
        -------
        Sweep
            Each of its `points` has the `values` that were set, and the `result` of `tune` as JSON.

        Raises
        ------
        InputError
            If the study is not just as `load_study` or `with_changes` gave it, since a sweep varies
            the file; or if a key that was changed is also swept.
        """
        if self.source is None:
            raise InputError(
                "A sweep needs a study just as load_study gave it. Change the file, or use "
                "with_changes."
            )
        found = run_sweep(self.source, out, **options)
        doubts = self._doubts(has_headline=False)
        return replace(found, warnings=(*self.source.warnings, *doubts, *found.warnings))

    def fit(self, seed: int = 0) -> Fit:
        """Fit rates and size distributions to the study's log, and say how well they stand for it.

        Parameters
        ----------
        seed : int, default 0
            The seed of the simulations that set the fit beside the log.

        Returns
        -------
        Fit
            `text` is a study file with the fitted figures in place of the logs. `classes` has, by
            name, each class's `rate` per second and fitted `size`, with its mean response time in
            seconds on the log (`logged_mean`) and under the fit (`fitted_mean`). These two can
            be far apart if the log's arrivals come in bursts.

        Raises
        ------
        InputError
            If the study has no log.
        """
        if not isinstance(self.workload, Trace):
            raise InputError(
                "There is nothing to fit: the study has rates already. Give it [[logs]]."
            )
        content, left_out = (self.source.document.content, []) if self.source else content_of(self)
        system = (self.policy_in_force(), self.weights_in_force(), self.speed)
        found = fit_logs(self.workload, *system, content, seed)
        return self._with_warnings(replace(found, warnings=(*found.warnings, *left_out)))

    def evaluate(
        self,
        model: Model | str = "auto",
        percentiles: Sequence[float] = (),
        jobs: int | None = None,
        seed: int = 0,
        workers: int | None = None,
    ) -> Assessment:
        """Give the latencies at today's weights, and say whether they meet the SLAs.

        Parameters
        ----------
        model : str or Model, default "auto"
            Where the latencies come from. "auto" takes an exact method if a quick one applies, and
            otherwise simulates. `queuetune.evaluate` lists the others.
        percentiles : sequence of float, optional
            Percentiles of the response time, between 0 and 100, to give beyond those of the SLAs.
        jobs : int, optional
            How many jobs to measure if the answer is simulated, from 1,000 to 200 million. By
            default 1 to 10 million. More jobs give narrower confidence intervals.
        seed : int, default 0
            The seed of any random numbers. The same seed gives the same answer.
        workers : int, optional
            How many threads to use; by default one for each core. The answer does not depend on it.

        Returns
        -------
        Assessment
            `latencies` has each class's figures, in seconds. `slas_met` is `True` or `False`; or
            `None` if there are no SLAs, a sample is too close to call, or the log contradicts the
            study.

        Raises
        ------
        OverloadError
            If the rates bring work at least as fast as it can be served, unless every class that
            has an SLA still has a steady latency.

        Examples
        --------
        >>> from queuetune import load_study
        >>> study = load_study("examples/checkout.toml")
        >>> today = study.evaluate()
        >>> today.slas_met, round(today.latencies["checkout"]["mean"], 3)
        (False, 0.05)
        """
        shared = self._arguments(model, jobs, seed, workers)
        today: dict[str, Any] = {"weights": self.weights, **self._today()}
        return self._checked(assess(**shared, **today, knob=self.knob, percentiles=percentiles))

    def compare(
        self,
        model: Model | str = "auto",
        policies: Sequence[str] | None = None,
        jobs: int | None = None,
        seed: int = 0,
        workers: int | None = None,
        search: Search | str = "auto",
    ) -> Comparison:
        """Tune several scheduling policies, to see how much capacity each needs for the SLAs.

        The weights are not held to the knob's values here.

        Parameters
        ----------
        model : str or Model, default "auto"
            Where the latencies come from. "auto" takes an exact method if a quick one applies, and
            otherwise simulates. `queuetune.evaluate` lists the others.
        policies : sequence of str, optional
            The names of the policies to set beside the study's own; `Policy` lists them. By default
            all that apply.
        jobs : int, optional
            How many jobs to measure if the answer is simulated, from 1,000 to 200 million. By
            default 1 to 10 million. More jobs give narrower confidence intervals.
        seed : int, default 0
            The seed of any random numbers. The same seed gives the same answer.
        workers : int, optional
            How many threads to use; by default one for each core. The answer does not depend on it.
        search : str or Search, default "auto"
            The method that chooses weights: "auto", "gradient", "optuna", or a `Search`.

        Returns
        -------
        Comparison
            `rows` has a `Tuning` for each policy, by name. `extra_capacity(name)` is how much more
            speed that policy needs than the row named `reference`: 0.25 means 25% more.

        Examples
        --------
        First come, first served needs a server that is more than twice as fast.

        >>> from queuetune import load_study
        >>> study = load_study("examples/checkout.toml")
        >>> round(study.compare(policies=["fcfs"]).extra_capacity("fcfs"), 2)
        1.13
        """
        shared = self._arguments(model, jobs, seed, workers)
        found = compare(
            **shared,
            **self._aims(),
            baseline=self.weights_in_force(),
            policies=policies,
            job_queue=self.knob,
            search=search,
        )
        evidence = (self._backtest(), self.guessed)
        rows = {name: with_backtest(row, *evidence) for name, row in found.rows.items()}
        return self._with_warnings(replace(found, rows=rows), has_headline=True)

    def compare_models(
        self,
        model: Model | str = "auto",
        percentiles: Sequence[float] = (),
        jobs: int | None = None,
        seed: int = 0,
        workers: int | None = None,
    ) -> ModelComparison:
        """Ask every model that applies for the latencies at today's weights, to see their errors.

        Parameters
        ----------
        model : str or Model, default "auto"
            A further model to ask, such as your own, or "ctmc" even where it is slow.
        percentiles : sequence of float, optional
            Percentiles of the response time, between 0 and 100, to give beyond those of the SLAs.
        jobs : int, optional
            How many jobs to measure if the answer is simulated, from 1,000 to 200 million. By
            default 1 to 10 million. More jobs give narrower confidence intervals.
        seed : int, default 0
            The seed of any random numbers. The same seed gives the same answer.
        workers : int, optional
            How many threads to use; by default one for each core. The answer does not depend on it.

        Returns
        -------
        ModelComparison
            `answers` has each model's `Latencies`, by name. `errors(name)` gives its relative
            errors against an exact model if one applies, and otherwise against the simulation.
        """
        keys = Slas(self.workload.names, self.slas).keys
        models = [] if model == "auto" else [model]
        options: dict[str, Any] = {"jobs": jobs, "seed": seed, "workers": workers}
        found = compare_models(
            *self._system(), percentiles, measures=keys, models=models, **options
        )
        return self._with_warnings(found)

    def transient(
        self,
        horizon: float | None = None,
        windows: int | None = None,
        backlog: int = 0,
        percentiles: Sequence[float] = (),
        jobs: int | None = None,
        seed: int = 0,
        workers: int | None = None,
    ) -> Timeline:
        """Simulate how the latencies change over time at today's weights, as through a spike.

        The system starts at time 0, and may be overloaded.

        Parameters
        ----------
        horizon : float, optional
            How far to follow it, in seconds. By default this is one cycle of the rates, or the
            whole log. With steady rates it is chosen from the load and the backlog.
        windows : int, optional
            Into how many equal windows to divide that time; by default 12.
        backlog : int, default 0
            How many jobs are waiting at time 0.
        percentiles : sequence of float, optional
            Percentiles of the response time, between 0 and 100, to give beyond those of the SLAs.
        jobs : int, optional
            About how many jobs to simulate, over all the repetitions of the horizon.
        seed : int, default 0
            The same seed gives the same answer.
        workers : int, optional
            How many threads to use; by default one for each core.

        Returns
        -------
        Timeline
            `windows.edges` has the windows' boundaries in seconds, and `windows.latencies` has the
            `Latencies` of the jobs that arrive in each, or `None` if none do. `outcomes(index)`
            says which SLAs hold in one window.
        """
        result = timeline(
            *self._system(),
            Slas(self.workload.names, self.slas),
            horizon=horizon,
            windows=windows,
            backlog=backlog,
            percentiles=percentiles,
            jobs=jobs,
            seed=seed,
            workers=workers,
        )
        return self._with_warnings(result)

    def market(self) -> Market:
        """Give the study in the form that the functions of `queuetune.games` take.

        Returns
        -------
        Market
            The study's traffic at its speed, with its costs, tiers, values and policy.

        Raises
        ------
        InputError
            If some class has no cost, the log contradicts the study, or the knob adds to the
            policy what a game cannot model: Linux's run queues, or workers that poll.
        """
        if (found := self._backtest()) and found.agrees is False and found.scenario is None:
            raise InputError(
                f"{findings.contradiction(found)} If you are sure of the study, as when the log is "
                "from before the tiers and their policy, backtest = false turns this check off."
            )
        real = self.policy_in_force() if self.knob else self.policy
        if real != self.policy and (real.has_run_queues or longest_poll(real.pools)):
            lag = "a run queue for each core" if real.has_run_queues else "idle workers that sleep"
            raise NotCoveredError(
                f"The study's knob stands for a scheduler with {lag}, which a game cannot model. "
                "Remove the knob to solve the game without that; real delays will be longer."
            )
        workload = self.workload.at_speed(self.speed)
        return Market(workload, self.costs, self.tiers, self.values, self.policy)

    def game(
        self,
        kind: str = "tiers",
        model: Model | str = "auto",
        jobs: int | None = None,
        seed: int = 0,
    ) -> Equilibria:
        """Find what customers choose at the study's prices.

        Parameters
        ----------
        kind : str, default "tiers"
            Who chooses what. `queuetune.games` has a function for each, such as `solve_tiers`.

            - "tiers": many small customers each pick a tier for their own job.
            - "tenants": each class is one tenant, who picks a tier for all its jobs.
            - "bids": each job's weight is what its owner pays. This game is never simulated.
        model : str or Model, default "auto"
            Where the delays come from. "auto" takes exact formulas if there are any, and otherwise
            simulates. `queuetune.evaluate` lists the others.
        jobs : int, optional
            For a simulated game, the jobs in each replay: by default 200,000, or for a trace at
            least 100,000. Raise it if the warnings say that the sample is too noisy.
        seed : int, default 0
            The seed of a simulated game's random numbers.

        Returns
        -------
        Equilibria
            The ways in which customers can settle so that nobody gains by switching, in order of
            rising revenue.

        Examples
        --------
        >>> from queuetune import load_study
        >>> found = load_study("examples/api_tiers.toml").game()
        >>> [round(each.revenue, 2) for each in found.equilibria if each.stable]
        [0.0, 1.8]
        """
        if kind not in _GAMES:
            raise InputError(f"There is no game {kind!r}. {suggest(kind, _GAMES)}")
        sampling = {} if kind == "bids" else {"jobs": jobs, "seed": seed}
        return self._of_a_game(_GAMES[kind](self.market(), model, **sampling))

    def price(
        self,
        aim: str = "revenue",
        choose_weights: bool = False,
        all_tiers: bool = False,
        model: Model | str = "auto",
        jobs: int | None = None,
        seed: int = 0,
    ) -> Pricing:
        """Find what to charge for each tier, so that every tier keeps its SLA.

        Parameters
        ----------
        aim : str, default "revenue"
            "revenue" for the most money per second, or "welfare" for the least total cost of delay
            and lost value.
        choose_weights : bool, default False
            Whether to choose the tiers' weights too. They keep their order. They are also chosen
            if, at the given weights, no price that anybody pays keeps the tiers' SLAs.
        all_tiers : bool, default False
            Whether to price the tier with the lowest weight too. Otherwise it keeps its price,
            unless it is the only tier. If every tier is priced for revenue, every class needs a
            value.
        model : str or Model, default "auto"
            Where the delays come from. "auto" takes exact formulas if there are any, and otherwise
            simulates. `queuetune.evaluate` lists the others.
        jobs : int, optional
            For a simulated game, the jobs in each replay: by default 200,000, or for a trace at
            least 100,000. Raise it if the warnings say that the sample is too noisy.
        seed : int, default 0
            The seed of a simulated game's random numbers.

        Returns
        -------
        Pricing
            `rounded.game.market.tiers` has the prices to charge; `rounded` is `None` if the SLAs
            are not kept. `queuetune.games.best_prices` describes the rest.
        """
        found = best_prices(
            self.market(),
            aim,
            choose_weights=choose_weights,
            all_tiers=all_tiers,
            max_ratio=self.max_ratio,
            model=model,
            margin=self.margin,
            jobs=jobs,
            seed=seed,
        )
        return self._of_a_game(found)

    def with_changes(self, changes: Mapping[str, Any]) -> Study:
        """Make a variant of the study, to ask "what if?", as the flag `--set` does.

        A log is not read again. Its sizes and its backtest stay those of the study as written,
        which describes the system that wrote it.

        Parameters
        ----------
        changes : dict
            New values by key, both as in a study file: `{"classes.search.sla.p95": "400 ms"}`.
            `None` removes a key. `policy`, `knob` and `servers` are changed first, in that order,
            as `with_policy`, `with_knob` and `on_servers` describe. Other keys act as in `[sweep]`.

        Returns
        -------
        Study
            Its answers have a warning that says what was changed.

        Raises
        ------
        InputError
            If a study file could not have such a key or value, or the key says how to read a log.
            Also for a key within a table, such as a class's, if the study is not from a file.

        Examples
        --------
        >>> from queuetune import load_study
        >>> study = load_study("examples/checkout.toml")
        >>> study.with_changes({"classes.checkout.rate": "60/s"}).tune().status
        'infeasible'
        >>> study.with_changes({"classes.checkout.rate": "60/s", "servers": 2}).tune().status
        'met'
        """
        return self._changed(changes)

    def on_servers(self, servers: int) -> Study:
        """Make a variant with another number of servers; short for `with_changes` of `servers`.

        Parameters
        ----------
        servers : int
            The new number of cores or threads.

        Returns
        -------
        Study
            Pools, and scenarios with servers of their own, keep their proportions. The backtest
            stays that of the study as written. Its answers warn that their figures for today's
            settings are for the new number too.
        """
        return self._changed({"servers": servers})

    def with_knob(self, knob: Knob | str) -> Study:
        """Make a variant of the study for a knob that the system does not use yet.

        One program's routes, say, are to be split into cgroups. That changes the policy, so a study
        file that names the knob would no longer match its log. This is short for `with_changes` of
        `knob`.

        Parameters
        ----------
        knob : str or Knob
            Such as "cgroup".

        Returns
        -------
        Study
            With the knob's policy, on the same servers. The sizes and the backtest stay those of
            the study as written. If the policy changes, its answers warn that their figures for
            today's settings are for the new policy at equal weights.

        Raises
        ------
        InputError
            If one of the two policies shares CPUs and the other is a job queue's.
        """
        return self._changed({"knob": knob})

    def with_policy(self, policy: str) -> Study:
        """Make a variant of the study for a policy that the system does not use yet.

        Each service, say, is to run one job at a time ("gps") where today it runs all at once. A
        study file that names the new policy would no longer match its log. This is short for
        `with_changes` of `policy`, except that the knob need not suit it until `with_knob`.

        Parameters
        ----------
        policy : str
            Its name; `Policy` lists them.

        Returns
        -------
        Study
            With the same servers, knob and weights. The sizes and the backtest stay those of the
            study as written. Its answers warn that their figures for today's settings are for the
            new policy too.

        Raises
        ------
        InputError
            If the study has pools, or one of the two policies shares CPUs and the other is a job
            queue's.

        Examples
        --------
        >>> from queuetune import load_study
        >>> study = load_study("examples/access.toml").with_policy("gps").with_knob("cgroup")
        >>> study.policy.name, study.backtest.policy.name
        ('gps', 'dps')
        """
        return self._changed({"policy": policy}, knob_may_follow=True)

    def weights_in_force(self) -> dict[str, float]:
        """Give today's weights, as the knob and any tree of groups really apply them.

        Returns
        -------
        dict of str to float
            By class, with the smallest as 1. They may differ from `weights`, since a knob has only
            certain values.
        """
        return by_name(self.workload.names, self._in_force().weights)

    def policy_in_force(self) -> Policy:
        """Give today's policy, as the knob's scheduler really runs it.

        Returns
        -------
        Policy
            The study's policy with what the knob adds, such as Linux's run queues or the time that
            Asynq's idle workers sleep.
        """
        return self._in_force().policy

    def _changed(self, given: Mapping[str, Any], knob_may_follow: bool = False) -> Study:
        source = self.source
        document = source.document if source else Document("", {})
        changes = what_if.checked(given, document, (source or self.workload).names)
        old = Setup(self.policy, self.knob, self.weights, self.settings, self.scenarios)
        new = self._setup_after(old, changes, knob_may_follow)
        others = {keys: each for keys, each in changes.items() if keys not in what_if.OF_THE_SETUP}
        if new is old and not others and not source:
            return self
        warning = what_if.warning(changes, document, old, new)
        if source and not isinstance(new.knob, Knob):  # a file can still describe the study
            document = document.changed(new.keys_since(old, document)).changed(others)
            study = source.study(document) if others else replace(self, **new._asdict())
        else:
            source, study = None, replace(self, **new._asdict(), **what_if.as_fields(others))
        adds_workers = new.policy.runs_to_completion and study.policy.servers > old.policy.servers
        if adds_workers and self.backtest and not self.backtest.slowdown:
            warning += " It assumes that jobs do not slow each other when more of them run at once."
        warnings = [warning] if warning else []
        study = replace(study, warnings=(*study.warnings, *warnings))
        object.__setattr__(study, "source", source and source.changed(document, changes, warnings))
        return study

    def _setup_after(self, setup: Setup, changes: Changes, knob_may_follow: bool) -> Setup:
        if policy := changes.get(what_if.POLICY):
            setup = setup.under_policy(policy)
            # A new knob would otherwise bring its own policy, in place of the one asked for.
            if (knob := changes.get(what_if.KNOB, self.knob)) and not knob_may_follow:
                get_knob(knob).require_policy(setup.policy)
        if knob := changes.get(what_if.KNOB):
            # In a tree, weights count among siblings, which is not how `weights_in_force` has them.
            weights = self.weights if self.group_weights else self.weights_in_force()
            setup = setup.under_knob(knob, weights)
        return setup.on_servers(changes.get(what_if.SERVERS, setup.policy.servers))

    def _in_force(self) -> InForce:
        names, knob = self.workload.names, get_knob(self.knob) if self.knob else None
        today = (self.weights, knob, self.settings, self.max_ratio)
        return in_force(names, self.policy, *today, group_weights=self.group_weights)

    def _system(self) -> tuple[Workload | Trace, Policy, dict[str, float]]:
        """What a model needs for the latencies at today's settings."""
        return self.workload.at_speed(self.speed), self.policy_in_force(), self.weights_in_force()

    def _today(self) -> dict[str, Any]:
        return {"settings": self.settings, "group_weights": self.group_weights}

    def _arguments(
        self, model: Model | str, jobs: int | None, seed: int, workers: int | None
    ) -> dict[str, Any]:
        return {
            "workload": self.workload,
            "slas": self.slas,
            "policy": self.policy,
            "speed": self.speed,
            "max_ratio": self.max_ratio,
            "scenarios": self.scenarios,
            "model": model,
            "jobs": jobs,
            "seed": seed,
            "workers": workers,
        }

    def _aims(self) -> dict[str, Any]:
        keys = ("objective", "margin", "confidence", "max_pools")
        costs = mean_costs(self.costs) if isinstance(self.costs, Mapping) else self.costs
        return {"costs": costs, **{key: getattr(self, key) for key in keys}}

    def _backtest(self) -> Backtest | None:
        if not isinstance(self.workload, Trace):
            return None
        return backtest_of_targets(self.backtest, self.workload, self.slas)

    def _checked(self, result: Answer) -> Answer:
        result = with_backtest(result, self._backtest(), self.guessed)
        warnings = (*result.warnings, *log_verdicts.gap_warnings(result))
        if is_contradicted(result):
            warnings = ()  # they are about an answer that is not given
        return self._with_warnings(replace(result, warnings=warnings), has_headline=True)

    def _of_a_game(self, result: Result) -> Result:
        """With warnings of what a kept promise might be taken to mean, but does not."""
        given: Any = result
        warnings, has_promises = [], any(tier.sla for tier in self.tiers.values())
        unused = {
            "the classes' own SLAs": any(self.slas.values()),
            "the scenarios": self.scenarios,
            "confidence": self.confidence,
        }
        if has_promises and any(unused.values()):
            keys = " or ".join(key for key, value in unused.items() if value)
            warnings.append(f"A game judges the tiers' SLAs only, and takes no account of {keys}.")
        if has_promises and (found := self._backtest()) and found.agrees is None:
            warnings.append(findings.agreement(found))
        return self._with_warnings(replace(given, warnings=(*given.warnings, *warnings)))

    def _with_warnings(self, result: Result, has_headline: bool = False) -> Result:
        given: Any = result
        doubts = self._doubts(has_headline)
        return replace(given, warnings=(*self.warnings, *doubts, *given.warnings))

    def _doubts(self, has_headline: bool) -> list[str]:
        """What every answer repeats. One that `has_headline` explains a contradiction there."""
        doubts, found = [], self._backtest()
        if found and found.agrees is False:
            brief = f"The study does not match its log; the likely key is {found.key}."
            doubts.append(brief if has_headline else findings.contradiction(found))
        if found:
            keys = (key for own in self.slas.values() for key in own)
            doubts += findings.doubts(found, any(key.startswith("wait") for key in keys))
        if found and found.agrees and self._order_is_unseen(found):
            doubts.append(findings.unseen_order(self.policy))
        if self.guessed:
            doubts.append(findings.guessed_sentence(self.guessed))
        return doubts

    def _order_is_unseen(self, found: Backtest) -> bool:
        """At equal weights a strict order is that of arrival, which any plain queue has too."""
        if not found.policy.is_strict_order or found.policy.pools or self.policy != found.policy:
            return False
        return len(self.workload.names) > 1 and len(set(self.weights_in_force().values())) == 1
