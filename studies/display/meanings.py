"""For a result that has no report: a sentence that says what its table shows."""

from ...games import Equilibrium
from ...models import Backtest, Latencies
from ...optimize import ConvexOptimum, Outlook, TradeOff
from .. import findings
from ..files.quantities import format_duration
from ..views.plan_table import side_title

TARIFF = "What a job pays for its work at each level of priority, from the highest down."
WINDOWS = "Simulated times in seconds, for the jobs that arrive in each window."
MARGINALS = "How often each class has each number of jobs present, from an approximation."
QUEUE_LENGTHS = "How often each class has each number of jobs present, from a Markov chain."
FIT = "Rates and sizes fitted to the log. The means are response times, in seconds."
STARTER = "The classes in the log, and a first study for it. Save that as a .toml file."


def of_latencies(result: Latencies) -> str:
    kind = "Exact" if result.exact else "Sampled" if result.intervals else "Approximate"
    return f"{kind} figures from the model '{result.model}'. Times are in seconds."


def of_backtest(found: Backtest) -> str:
    return findings.contradiction(found) if found.agrees is False else findings.agreement(found)


def of_outlook(outlook: Outlook) -> str:
    return (
        "The estimated chance that each target holds in another period of "
        f"{format_duration(outlook.period)}, with traffic like the log's."
    )


def of_trade_off(curve: TradeOff) -> str:
    return (
        "As the first side's weights are multiplied by each factor. The first side is "
        f"{side_title(curve.first)}, and the second is {side_title(curve.second)}."
    )


def of_convex(best: ConvexOptimum) -> str:
    if best.status == "infeasible":
        return "No scheduler that cannot see job sizes meets the constraints."
    if best.status == "not_found":
        return "No weights were found that meet the constraints, though some may exist."
    return (
        "These weights are the best found. ideal_mean is the best of any scheduler that cannot see "
        "job sizes, in seconds."
    )


def of_equilibrium(found: Equilibrium) -> str:
    stability = "A stable" if found.stable else "An unstable"
    return f"{stability} equilibrium. Delay, payment and costs are for one job."
