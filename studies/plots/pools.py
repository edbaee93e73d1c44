"""A layout of pools, as a grid."""

from matplotlib.axes import Axes

from ...models import InputError, Pool
from ...models.policies.pools import listed_queues
from ...optimize import Assessment
from ..text import counted
from . import style
from .style import as_text

_MOST_QUEUES, _MOST_POOLS = 30, 6


def plot_layout(result: Assessment, axes: Axes | None = None) -> Axes:
    """Draw which pool of workers serves which queue, as a grid.

    Each cell shows the queue's place in the pool's list, or its weight.

    Parameters
    ----------
    result : Tuning or Assessment
        An answer whose policy has pools.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Raises
    ------
    InputError
        If there are no pools, more than 6 pools, or more than 30 queues.

    Examples
    --------
    >>> from queuetune import Policy, Pool, Trace
    >>> from queuetune.optimize import assess
    >>> from queuetune.studies.plots import plot_layout
    >>> jobs = Trace([0, 1], ["export", "mail"], [0.5, 0.1])
    >>> pools = {"fast": Pool(1, ["mail"]), "rest": Pool(4, ["mail", "export"])}
    >>> axes = plot_layout(assess(jobs, policy=Policy.of_pools(pools)))
    """
    pools = result.policy.pools
    queues = listed_queues(pools)
    if not 0 < len(pools) <= _MOST_POOLS or len(queues) > _MOST_QUEUES:
        raise InputError(
            f"A layout is drawn for 1 to {_MOST_POOLS} pools with up to {_MOST_QUEUES} queues."
        )
    axes = style.new_axes(axes)
    for column, pool in enumerate(pools.values()):
        rows = [queues.index(name) for name in pool.queues]
        axes.barh(rows, 0.8, left=column - 0.4, height=0.8, color=style.CHOSEN)
        for row, name in zip(rows, pool.queues, strict=True):
            mark = _mark(pool, name, result.weights.get(name, pool.idle_weights.get(name, 1)))
            axes.text(column, row, mark, color="white", ha="center", va="center")
    longest = 40 // len(pools)
    titles = [
        f"{as_text(name, longest)}\n{counted(pool.servers, 'thread')}"
        for name, pool in pools.items()
    ]
    axes.set_xticks(range(len(pools)), titles)
    axes.set_yticks(range(len(queues)), [as_text(name, 22) for name in queues])
    axes.set(xlim=(-0.5, len(pools) - 0.5), ylim=(len(queues) - 0.5, -0.5))
    axes.grid(False)
    axes.tick_params(length=0)
    axes.spines[["left", "bottom"]].set_visible(False)
    style.grow_for(axes, len(queues), base=1.2, each=0.36)
    return style.finish(axes, "The pools, and their queues")


def _mark(pool: Pool, name: str, weight: float) -> str:
    if len(pool.queues) == 1:
        return "only"
    if pool.pick == "order":
        return str(pool.queues.index(name) + 1)
    return f"weight {weight:g}" if pool.pick == "weights" else pool.pick
