"""A study: a system, its SLAs, and the questions that can be asked of it."""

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
from ..models.errors import suggest
from ..models.policy import as_policy, implied_policy
from ..models.workloads.classes import class_indices
from ..optimize import (
    Assessment,
    Comparison,
    Knob,
    Plan,
    Scenario,
    Search,
    Tuning,
    assess,
    compare,
    get_knob,
    plan,
    tune,
)
from ..optimize.knobs.in_force import InForce, by_name, in_force, with_knobs_policy
from ..optimize.problem.objectives import Custom
from ..optimize.problem.scenarios import Scenarios
from ..optimize.problem.slas import Slas, Targets
from ..optimize.results import is_contradicted, with_backtest
from . import findings
from .files.source import StudySource
from .files.writer import content_of
from .fit import Fit, fit_logs
from .sweeps import Sweep, run_sweep
from .timeline import Timeline, timeline

Result = TypeVar("Result")
Answer = TypeVar("Answer", bound=Assessment)
_GAMES = {"tiers": solve_tiers, "tenants": solve_tenants, "bids": solve_bids}


@dataclass(frozen=True, eq=False)
class Study:
    """What a study file says, in seconds and per second. `dataclasses.replace` makes variants.

    `weights`, or else the knob's `settings`, are those in force today; equal if there are neither.
    If no `policy` was ever given, it follows the knob.
    `backtest` says whether the study file explains its log, and `guessed` lists the keys that
    `init` could not settle. A variant keeps both, and so may ask what other servers would give.
    `confidence`, `max_pools` and `group_weights` are as in `queuetune.optimize.tune`.
    The methods' arguments are those of `queuetune.models.evaluate`.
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
        """Choose weights, check them, and say what is known about the SLAs."""
        shared = self._arguments(model, jobs, seed, workers)
        today: dict[str, Any] = {"baseline": self.weights, **self._today()}
        return self._checked(tune(**shared, **self._aims(), **today, knob=self.knob, search=search))

    def plan(
        self,
        first: str | Sequence[str] | None = None,
        second: str | Sequence[str] | None = None,
        **options: Any,
    ) -> Plan:
        """Tune with `options`; then what can change, and the trade-off between two sides."""
        for side in filter(None, (first, second)):
            class_indices(self.workload.names, [side] if isinstance(side, str) else side)
        return plan(self.tune(**options), first, second)

    def sweep(self, out: str | os.PathLike[str], **options: Any) -> Sweep:
        """Tune at every point of the file's ``[sweep]``. `options` are those of `run_sweep`."""
        if self.source is None:
            raise InputError("A sweep needs a study just as load_study gave it; change the file.")
        found = run_sweep(self.source, out, **options)
        return replace(found, warnings=(*self._doubts(has_headline=False), *found.warnings))

    def fit(self, seed: int = 0) -> Fit:
        """Rates and size distributions in place of the logs, and how well they stand for them."""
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
        """Latencies at today's weights: means, the SLAs' percentiles, and `percentiles`."""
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
        """Every policy, or those named, at its best weights; these need not suit the knob."""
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
        """Every model that applies at today's weights; `model` is asked even if it is slow."""
        keys = Slas(self.workload.names, self.slas).keys
        question = (
            self.workload.at_speed(self.speed),
            self.policy_in_force(),
            self.weights_in_force(),
            percentiles,
        )
        models = [] if model == "auto" else [model]
        return self._with_warnings(
            compare_models(
                *question, measures=keys, models=models, jobs=jobs, seed=seed, workers=workers
            )
        )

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
        """Latencies at today's weights in equal `windows` of time, from `backlog` jobs at time 0.

        By default there are 12 windows, and `horizon` is one cycle of the rates, or the whole log.
        """
        result = timeline(
            self.workload.at_speed(self.speed),
            self.policy_in_force(),
            self.weights_in_force(),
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
        """The study as `queuetune.games` takes it. One that its log contradicts is refused."""
        if (found := self._backtest()) and found.agrees is False and found.scenario is None:
            raise InputError(
                f"{findings.contradiction(found)} If you are sure of the study, as when the log is "
                "from before the tiers and their policy, backtest = false turns this check off."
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
        """The equilibria of many small customers ("tiers"), of "tenants", or of "bids"."""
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
        """The best prices; see `queuetune.games.best_prices`."""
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

    def on_servers(self, servers: int) -> "Study":
        """A variant with that many. Pools and scenarios keep their proportions.

        Its backtest stays that of the study as written, and it warns that "before" is scaled too.
        """
        policy, today = replace(self.policy, servers=servers), self.policy.servers
        scenarios = dict(self.scenarios)
        for name, each in self.scenarios.items():
            if isinstance(each, Scenario) and each.servers:
                scenarios[name] = replace(each, servers=max(each.servers * servers // today, 1))
        warning = (
            f"This is for {servers:,} servers in place of the study's {today:,}, and so is what it "
            "says of today's settings."
        )
        warnings = (*self.warnings, *([warning] if servers != today else []))
        return replace(self, policy=policy, scenarios=scenarios, warnings=warnings)

    def weights_in_force(self) -> dict[str, float]:
        """Today's weights, as the knob and any tree really give them."""
        return by_name(self.workload.names, self._in_force().weights)

    def policy_in_force(self) -> Policy:
        """Today's policy as the knob really runs it, such as with the idle sleep of Asynq."""
        return self._in_force().policy

    def _in_force(self) -> InForce:
        names, knob = self.workload.names, get_knob(self.knob) if self.knob else None
        today = (self.weights, knob, self.settings, self.max_ratio)
        return in_force(names, self.policy, *today, group_weights=self.group_weights)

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
        return self.backtest if isinstance(self.workload, Trace) else None

    def _checked(self, result: Answer) -> Answer:
        result = with_backtest(result, self._backtest(), self.guessed)
        warnings = (*result.warnings, *findings.thin_margin_warnings(result))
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
        if found and found.queueing is False:
            doubts.append(findings.NO_QUEUEING)
        if self.guessed:
            doubts.append(findings.guessed_sentence(self.guessed))
        return doubts
