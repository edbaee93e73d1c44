"""What a result does in a notebook: a short repr, a page, a data frame and a figure.

Only `studies` makes pages and figures, and nothing here may import it. So it offers them through
an entry point, as a plotting backend does to pandas.
"""

import itertools
from collections.abc import Mapping
from functools import cache
from typing import Any

_MOST_ITEMS = 5
_LONGEST_TEXT = 30


@cache
def _display() -> Any:
    from importlib.metadata import entry_points

    for found in entry_points(group="queuetune.display", name="notebook"):
        return found.load()
    raise ImportError("queuetune is only partly installed; install it again with pip.")


class Shown:
    """A base for results. A dataclass needs `repr=False` to keep this repr."""

    def _headline(self) -> dict[str, Any]:
        """The few figures that the repr gives, by name."""
        raise NotImplementedError

    def __repr__(self) -> str:
        figures = [f"{name}={brief(value)}" for name, value in self._headline().items()]
        if count := len(getattr(self, "warnings", ())):
            figures.append(f"{count} warning{'s' if count > 1 else ''}")
        return f"{type(self).__name__}({', '.join(figures)})"

    def _repr_html_(self) -> str:
        return _display().as_html(self)

    def to_frame(self) -> Any:
        """The result's main table, with times in seconds.

        Returns
        -------
        polars.DataFrame
            The result's class says what a row is. A figure that was sampled has two more columns,
            ending in `_low` and `_high`, for its 95% interval. For pandas, use
            `pandas.DataFrame(result.to_frame().to_dicts())`.

        Raises
        ------
        InputError
            If the study's log contradicts the study, so that no figure can be trusted.
        """
        return _display().as_frame(self)

    def plot(self, axes: Any = None) -> Any:
        """Draw the result's main figure. `queuetune.studies.plots` has the others.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return _display().draw(self, axes)


def brief(value: Any) -> str:
    """Like `repr`, with four digits of a number and only the start of a text or a collection."""
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, str) and len(value) > _LONGEST_TEXT:
        return repr(value[:_LONGEST_TEXT] + "...")
    if not isinstance(value, Mapping | list | tuple):
        return repr(value)
    first = itertools.islice(value, _MOST_ITEMS)
    more = [f"... {len(value) - _MOST_ITEMS:,} more"] if len(value) > _MOST_ITEMS else []
    if isinstance(value, Mapping):
        items = [f"{brief(key)}: {brief(value[key])}" for key in first]
        return "{" + ", ".join([*items, *more]) + "}"
    return "[" + ", ".join([*map(brief, first), *more]) + "]"
