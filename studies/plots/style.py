"""What the figures share."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from ...models.support.text import printable
from ..files.quantities import format_duration

SIZE = (5.4, 3.6)
MOST_LINES = 6
MET, MISSED, BEFORE, CHOSEN = "#1a7f4b", "#c0392b", "#8a8f98", "#1f5fbf"

_LONGEST_NAME = 26
# By the ratio of an axis's ends.
_TICKS_IN_A_DECADE = ((6, (1, 1.5, 2, 3, 5, 7)), (40, (1, 2, 5)), (400, (1, 3)))
_WIDE_FONTS = (
    "Noto Sans CJK",
    "Noto Sans JP",
    "PingFang",
    "Hiragino Sans",
    "Microsoft YaHei",
    "Malgun",
    "Arial Unicode",
)


def new_axes(axes: Axes | None) -> Axes:
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(figsize=SIZE, layout="constrained").add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    return axes


def as_text(name: str, longest: int = _LONGEST_NAME) -> str:
    """Matplotlib reads dollar signs as mathematics, and hides a label that starts with "_"."""
    text = printable(name).translate({0xFFFE: "?", 0xFFFF: "?"})
    if len(text) > longest:
        text = f"{text[: longest // 2 - 1]}\N{HORIZONTAL ELLIPSIS}{text[-(longest // 2) :]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


@cache
def _families() -> list[str]:
    names = sorted({font.name for font in font_manager.fontManager.ttflist})
    return ["sans-serif", *[name for name in names if name.startswith(_WIDE_FONTS)][:2]]


def finish(axes: Axes, title: str, x: str = "", y: str = "", columns: int = 2) -> Axes:
    """A lone figure's legend goes below it. Names fall back on fonts for other scripts."""
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    texts: list[Any] = [axes.xaxis.label, axes.yaxis.label, *axes.get_yticklabels()]
    texts += axes.get_xticklabels()
    if axes.get_legend_handles_labels()[0]:
        figure: Any = axes.get_figure()
        if len(figure.axes) == 1 and figure.get_constrained_layout():
            legend = figure.legend(loc="outside lower center", ncols=columns, frameon=False)
        else:
            legend = axes.legend(fontsize="small")
        texts += legend.get_texts()
    for text in texts:
        if not text.get_text().isascii():
            text.set_fontfamily(_families())
    return axes


def grow_for(axes: Axes, rows: int, base: float = 1.5, each: float = 0.24) -> None:
    """Give a figure of its own room for a row of text each."""
    figure: Any = axes.get_figure()
    if len(figure.axes) == 1 and hasattr(figure, "set_figheight"):
        figure.set_figheight(max(base + each * rows, 2.2))


def log_ticks(axis: Axis, values: Iterable[float], as_time: bool = True) -> None:
    """Plain numbers or durations, and never so many that they touch."""
    positive = [each for each in values if 0 < each < float("inf")] or [1.0]
    span = max(positive) / min(positive)
    subs = next((steps for most, steps in _TICKS_IN_A_DECADE if span < most), (1,))
    axis.set_major_locator(
        ticker.MaxNLocator(5) if span < 2.5 else ticker.LogLocator(subs=subs, numticks=7)
    )
    axis.set_major_formatter(lambda value, _: format_duration(value) if as_time else f"{value:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def time_unit(seconds: float) -> tuple[float, str]:
    units = ((2e5, 86400, "days"), (2e4, 3600, "hours"), (300, 60, "minutes"))
    return next(((size, name) for least, size, name in units if seconds >= least), (1, "seconds"))
