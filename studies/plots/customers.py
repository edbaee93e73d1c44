"""What a job costs its owner in a game, and what another choice would cost."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from ...games import Equilibrium
from ...games.bids import BidCosts
from . import style

_MOST_CLASSES = 12


def plot_costs(found: Equilibrium, axes: Axes | None = None) -> Axes:
    """What a job of each class pays and bears in an equilibrium, beside its cost with no tiers."""
    axes, classes = style.new_axes(axes), dict(list(found.classes.items())[:_MOST_CLASSES])
    rows, outcomes = np.arange(len(classes)), classes.values()
    paid = np.array([(each.payment or 0) * each.joining for each in outcomes])
    borne = np.array([each.total_cost for each in outcomes]) - paid
    axes.barh(rows, borne, 0.6, color=style.BEFORE, label="delay and loss")
    axes.barh(rows, paid, 0.6, left=borne, color=style.CHOSEN, label="payment")
    plain = [each.cost_without_tiers for each in outcomes]
    axes.vlines(plain, rows - 0.4, rows + 0.4, color="black", label="no tiers")
    axes.set_yticks(rows, list(map(style.as_text, classes)))
    axes.set_xlim(0, 1.05 * max(*plain, *(paid + borne)) or 1)
    axes.invert_yaxis()
    style.grow_for(axes, len(classes), each=0.35)
    return style.finish(axes, "What a job costs its owner", "cost", columns=3)


def plot_choices(costs: Mapping[str, Mapping[str | None, float]], axes: Axes | None = None) -> Axes:
    """Each tenant's cost in each tier, from `queuetune.games.tenants.choice_costs`."""
    axes, labels, place = style.new_axes(axes), {}, 0.0
    for tenant, by_choice in list(costs.items())[: _MOST_CLASSES // 2]:
        for choice, cost in by_choice.items():
            is_best = cost <= min(by_choice.values()) * (1 + 1e-6)
            if np.isfinite(cost):
                axes.barh(place, cost, 0.8, color=style.CHOSEN if is_best else style.BEFORE)
            else:
                axes.text(0, place, " overloads the servers", va="center", color=style.MISSED)
            name = "(away)" if choice is None else style.as_text(choice, 14)
            labels[place] = f"{style.as_text(tenant, 14)}: {name}"
            place += 1
        place += 0.5
    axes.set_yticks(list(labels), list(labels.values()))
    axes.set_ylim(place - 0.8, -0.7)
    style.grow_for(axes, len(labels), base=1.1, each=0.28)
    return style.finish(axes, "What each choice would cost", "cost of a job")


def plot_bids(curves: Mapping[str, BidCosts], axes: Axes | None = None) -> Axes:
    """One job's cost by its bid, for each class, from `queuetune.games.bids.bid_costs`."""
    axes, shown = style.new_axes(axes), dict(list(curves.items())[: style.MOST_LINES])
    for name, (bids, costs) in shown.items():
        axes.plot(bids, costs, "-o", markevery=[len(bids) // 2], label=style.as_text(name))
    axes.set_xscale("log")
    every_bid = np.concatenate([each.bids for each in shown.values()])
    style.log_ticks(axes.xaxis, every_bid, as_time=False)
    axes.set_ylim(bottom=0)
    return style.finish(axes, "What another bid would cost", "bid", "bid plus delay", columns=3)
