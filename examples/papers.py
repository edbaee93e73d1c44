"""Redraw the numerical sections of the papers behind queuetune, from its own models.

    python examples/papers.py [FOLDER] [--quick]

The figures are numbered as in the papers, and use the corrected formulas of docs/errata.md. The
survey and the equivalence paper have no figures, so each gets one of its main result.
"""

import argparse
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from queuetune import models
from queuetune.models import (
    Exponential,
    Hyperexponential,
    Pareto,
    Size,
    Workload,
    decomposition,
    dps,
    interpolation,
)
from queuetune.models.transient import TransientQueue

Figures = Iterator[tuple[str, Figure]]

SCENARIO_MEANS, SCENARIO_WEIGHTS = (11 / 3, 44 / 3), [2, 5]


def system(load: float, shares: Sequence[float], sizes: Sequence[Size]) -> Workload:
    """`shares` are those of the arrivals."""
    rates = np.array(shares) * load / np.dot(shares, [size.mean for size in sizes])
    return Workload(map(models.JobClass, "123", rates, sizes))


def panels(title: str, rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(4.4 * columns + 0.6, 3.1 * rows + 0.5), layout="constrained")
    figure.suptitle(title)
    return figure, list(np.ravel(figure.subplots(rows, columns)))


def label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set(title=title, xlabel=x, ylabel=y)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def survey_figures(_: int) -> Figures:
    figure, (left, right) = panels("Altman, Avrachenkov and Ayesta: weights 3 and 1", 1, 2)
    work = system(0.7, [0.5, 0.5], [models.Erlang(1, 2), Hyperexponential.from_moments(1, 4)])
    sizes, (slope, offsets) = np.linspace(0, 100, 101), dps.large_job_asymptote(work, [3, 1])
    times, given = np.linspace(0, 60, 25), dps.means_given_size(work, [3, 1], sizes).values
    for k, tail in enumerate(dps.response_tail(work, [3, 1], times)):
        left.plot(sizes, given[k] - slope * sizes, f"C{k}", label=f"class {k + 1}")
        left.axhline(offsets[k], color=f"C{k}", linestyle=":", label="its asymptote")
        right.semilogy(times, tail, label=f"class {k + 1}")
    label(left, "Theorems 1 and 4", "size x", "mean response time less x / (1 - load)")
    label(right, "Exact distribution", "t", "P(response time > t)")
    yield "survey", figure


def equivalence_figures(_: int) -> Figures:
    figure, (axes,) = panels("Avrachenkov and Bodas: class 1 of weights 3 and 1", 1, 1)
    work, times = system(0.5, [0.4, 0.6], [Exponential(0.5)] * 2), np.linspace(0, 6, 13)
    chain = models.MarkovChain()
    for index, (sharing, drawing) in enumerate([("gps", "wfq"), ("dps", "dros")]):
        shared = 0.5 * chain.response_tail(work, sharing, [3, 1], times)[0]
        axes.semilogy(
            times, shared, f"C{index}", label=f"load \N{MULTIPLICATION SIGN} P(S > t), {sharing}"
        )
        waits = chain.waiting_tail(work, drawing, [3, 1], times)[0]
        axes.semilogy(times, waits, f"C{index}o", label=f"P(W > t), {drawing}")
    label(axes, "Theorem 1", "t", "probability")
    yield "equivalence", figure


def _decomposed(
    axes: Axes, means: Sequence[float], weights: list[int], shown: Sequence[int]
) -> None:
    loads = np.linspace(0.45, 0.95, 21)
    systems = [system(load, 1 / np.array(means), list(map(Exponential, means))) for load in loads]
    exact = np.array([dps.means(each, weights).values for each in systems])
    direct = np.array([decomposition.means(each, weights) for each in systems])
    for k in shown:
        axes.plot(loads, exact[:, k], f"C{k}", label=f"class {k + 1}, exact")
        axes.plot(loads, direct[:, k], f"C{k}--", label=f"class {k + 1}, approximate")
    if (last := len(means) - 1) in shown:
        improved = models.Decomposition(improved=True)
        times = [improved.evaluate(each, "dps", weights).means[last] for each in systems]
        axes.plot(loads, times, f"C{last}:", label=f"class {last + 1}, improved")
    label(axes, f"weights {', '.join(map(str, weights))}", "load", "mean response time")


def decomposition_figures(_: int) -> Figures:
    authors = "Cheung, van den Berg and Boucherie"
    figure, grid = panels(f"{authors}, figure 1", 2, 2)
    for axes, ratio in zip(grid, [2, 3, 5, 10], strict=True):
        _decomposed(axes, [1, 1], [ratio, 1], [0, 1])
    yield "decomposition-1", figure
    for number, settings in ((2, [[2, 2, 1], [3, 2, 1]]), (3, [[5, 3, 1], [10, 3, 1]])):
        figure, grid = panels(f"{authors}, figure {number}", 2, 3)
        for index, axes in enumerate(grid):
            _decomposed(axes, [2, 1, 1], settings[index // 3], [index % 3])
        yield f"decomposition-{number}", figure


def _true_moments(work: Workload, policy: str, weights: list[int], jobs: int) -> np.ndarray:
    """The first two moments of all jobs present, and their 95% half-widths."""
    mean = models.evaluate(work, policy, weights, model="exact").means @ work.rates
    if policy == "dps":  # jobs of size 0 leave at once, and the rest are exponential
        sizes = [Exponential(each) for each in work.second_moments / work.mean_sizes / 2]
        same = system(work.loads.sum(), work.loads / [each.mean for each in sizes], sizes)
        return np.array([[mean, dps.queue_second_moments(same, weights).sum()], [0, 0]])
    trace = models.sample_trace(work, jobs)
    departures = np.sort(trace.arrivals + models.response_times(trace, policy, weights))
    found = np.arange(len(trace)) - np.searchsorted(departures, trace.arrivals)
    firsts, seconds = (
        np.array([(part**n).mean() for part in np.array_split(found, 40)]) for n in (1, 2)
    )
    # The exact mean serves as a control variate.
    seconds -= np.polyfit(firsts, seconds, 1)[0] * (firsts - mean)
    return np.array([[mean, seconds.mean()], [0, 2.02 * seconds.std(ddof=1) / math.sqrt(40)]])


def _moments(
    grid: list[Axes],
    policy: str,
    weights: list[int],
    jobs: int,
    points: np.ndarray,
    make: Callable[[float], Workload],
) -> Iterator[tuple[Axes, str, np.ndarray, np.ndarray, np.ndarray]]:
    """For each moment: its axes, its name, the approximation, the truth and the truth's error."""
    systems = [make(each) for each in points]
    found = [
        [part.sum() for part in interpolation.queue_moments(s, policy, weights)] for s in systems
    ]
    truth = np.array([_true_moments(each, policy, weights, jobs) for each in systems])
    return zip(
        grid, ["E[N]", "E[N²]"], np.transpose(found), truth[:, 0].T, truth[:, 1].T, strict=True
    )


def _errors(
    number: int, policy: str, jobs: int, x: str, curves: dict[str, Callable[[float], Workload]]
) -> Figure:
    figure, grid = panels(f"Izagirre, Ayesta and Verloop, figure {number}: {policy}", 1, 2)
    points = np.linspace(0.1, 0.9, 9) if x == "load" else np.array([0.1, 0.2, 0.4, 0.6, 0.8, 1])
    for name, make in curves.items():
        for axes, title, found, truth, noise in _moments(
            grid, policy, SCENARIO_WEIGHTS, jobs, points, make
        ):
            axes.errorbar(points, 100 * (found / truth - 1), 100 * noise / truth, label=name)
            label(axes, title + (", against simulation" if noise.any() else ""), x, "error, %")
    return figure


def _sometimes_zero(mean: float, w: float) -> Size:
    return Hyperexponential([w, 1 - w], [mean / w, 0])


def interpolation_figures(jobs: int) -> Figures:
    def first(size: Callable[[float], Size]) -> Callable[[float], Workload]:
        return lambda load: system(load, [2, 1], list(map(size, SCENARIO_MEANS)))

    def second(load: float) -> Callable[[float], Workload]:
        return lambda w: system(load, [7, 5], [Exponential(11 / 3), _sometimes_zero(44 / 3, w)])

    # The paper does not give the shapes of these two distributions.
    shapes = {
        "exponential": first(Exponential),
        "hyperexponential, scv 3": first(lambda mean: Hyperexponential.from_moments(mean, 3)),
        "Pareto, shape 7": first(lambda mean: Pareto(mean, 7)),
    }
    loads = {f"load {load}": second(load) for load in (0.1, 0.5, 0.8)}
    yield "interpolation-1", _errors(1, "dros", jobs, "load", shapes)
    yield "interpolation-2", _errors(2, "dros", jobs, "w", loads)
    yield "interpolation-3", _errors(3, "dps", jobs, "load", {"exponential": first(Exponential)})
    yield "interpolation-4", _errors(4, "dps", jobs, "w", loads)

    figure, grid = panels("Izagirre, Ayesta and Verloop, figure 5: dps at load 0.7", 1, 2)
    work, times = first(Exponential)(0.7), np.linspace(0, 100, 201)
    for axes, size, title in zip(grid, [11 / 3, None], ["size 11/3", "any size"], strict=True):
        tails = interpolation.waiting_tail(work, "dps", SCENARIO_WEIGHTS, times, size)
        axes.plot(times, tails.T, label=["class 1", "class 2"])
        label(axes, f"A job of {title}", "t", "P(wait > t)")
    yield "interpolation-5", figure

    def third(w: float) -> Workload:
        return system(0.7, [2, 1], [Exponential(5), _sometimes_zero(2, w)])

    figure, grid = panels("Izagirre, Ayesta and Verloop, figure 6: load 0.7", 1, 2)
    points = np.array([0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1])
    for colour, policy in (("C0", "dps"), ("C1", "dros")):
        for axes, title, found, truth, noise in _moments(grid, policy, [5, 1], jobs, points, third):
            axes.plot(points, found, colour, label=f"{policy}, interpolation")
            source = "simulated" if noise.any() else "exact"
            axes.errorbar(points, truth, noise, fmt=f"{colour}o", label=f"{policy}, {source}")
            label(axes, title, "w", title)
    yield "interpolation-6", figure


def transient_figures(jobs: int) -> Figures:
    authors, runs = "Hampshire, Harchol-Balter and Massey", jobs // 100
    figure, grid = panels(f"{authors}, figure 3: 10 jobs at the start", 3, 2)
    sizes = np.linspace(0.1, 2, 20)
    for column, frequency in enumerate([0.2, 10]):
        queue = TransientQueue(models.Sinusoid(1.2, 0.2, 1 / frequency), backlog=10)
        limits = [queue.fluid_response(sizes), queue.response_deviation(sizes)]
        *upper, lowest = grid[column::2]
        for axes, limit in zip(upper, limits, strict=True):
            axes.plot(sizes, limit, "k", label="limit")
        for colour, kind in (("C0", "virtual"), ("C1", "real")):
            times = queue.simulate(sizes, real=kind == "real", runs=runs)
            found = {"mean": times.mean(axis=0), "standard deviation": times.std(axis=0)}
            for axes, limit, style, name in zip(upper, limits, "-:", found, strict=True):
                axes.plot(sizes, found[name], f"{colour}.", label=f"{kind} job, simulated")
                label(axes, f"rate 1.2 + 0.2 sin({2 * frequency:g}πt)", "size", name)
                error = 100 * (limit / found[name] - 1)
                lowest.plot(sizes, error, colour + style, label=f"{name}, {kind} job")
        label(lowest, "", "size", "error of the limit, %")
    yield "time-varying-3", figure

    figure, grid = panels(f"{authors}, figure 4: 10 jobs at the start", 3, 2)
    for index, axes in enumerate(grid):
        size, rate = -math.log([0.9, 0.5, 0.1][index // 2]), [2, 0.5][index % 2]
        queue = TransientQueue(rate, backlog=10)
        law, times = queue.response_law(size), queue.simulate(size, runs=5 * runs)[:, 0]
        spread = times[abs(times - law.atom) > 1e-9]
        edges = np.linspace(*np.percentile(spread, [0.01, 99.9]), 60)
        heights = np.histogram(spread, edges)[0] / times.size / np.diff(edges)
        axes.stairs(heights, edges, fill=True, alpha=0.4, label="real job, simulated")
        axes.plot(edges, law.density(edges), "k", label="approximation")
        axes.axvline(law.atom, color="C3", label=f"point mass {law.mass:.3g}")
        label(axes, f"rate {rate}, size {size:.3f}", "response time", "density")
    yield "time-varying-4", figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path)
    parser.add_argument("--quick", action="store_true", help="simulate few jobs")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    papers = [survey_figures, equivalence_figures, decomposition_figures]
    for paper in (*papers, interpolation_figures, transient_figures):
        for name, figure in paper(20_000 if arguments.quick else 2_000_000):
            figure.savefig(
                path := arguments.folder / f"{name}.png", dpi=50 if arguments.quick else 100
            )
            print(path)


if __name__ == "__main__":
    main()
