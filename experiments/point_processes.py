"""Redraw the five figures of Lin (2021), "Prequel to Hawkes Processes": python -m experiments.point_processes"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from scipy import stats

from experiments.common import output_path
from mstpp import Events
from mstpp.kernels import Exponential
from mstpp.simulation import matern, mixed_poisson, ogata, poisson

SQUARE = (0, 0, 1, 1)


def counting_path(ax: Axes, events: Events) -> None:
    times = [events.window[0], *events.t, events.window[1]]
    ax.step(times, [*range(len(events) + 1), len(events)], where="post")
    ax.set(xlabel="t", ylabel="N(t)", xlim=events.window)


def pattern(ax: Axes, events: Events, title: str) -> None:
    ax.scatter(*events.xy.T, s=9)
    ax.set(title=f"{title}\n{len(events)} points", xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel="x", ylabel="y")


def counting_process(figure: Figure | SubFigure) -> None:
    events, ax = Events.from_arrays([0.1, 1, 1.5, 3, 5], window=(0, 6)), figure.subplots()
    counting_path(ax, events)
    ax.plot(events.t, np.arange(1, 6), "o", color="C0")
    figure.suptitle("1. A counting process")


def homogeneous_poisson(figure: Figure | SubFigure) -> None:
    events, (left, right) = poisson(10, duration=100).events, figure.subplots(1, 2)
    counting_path(left, events)
    left.plot([0, 100], [0, 1000], "k--", linewidth=1)
    right.hist(events.t, 10, range=events.window, weights=np.full(len(events), 0.1), edgecolor="white")
    right.axhline(10, color="k", linestyle="--", linewidth=1)
    right.set(xlabel="t", ylabel="events per unit time")
    figure.suptitle("2. A Poisson process of rate 10 (dashed: its mean)")


def poisson_in_space(figure: Figure | SubFigure) -> None:
    left, right = figure.subplots(1, 2)
    pattern(left, poisson(100, region=SQUARE).events, "Intensity 100")
    pattern(right, poisson(lambda x, y: 400 * x * y, bound=400, region=SQUARE).events, "Intensity 400xy")
    figure.suptitle("3. Poisson processes in space")


def cox_and_cluster(figure: Figure | SubFigure) -> None:
    left, right = figure.subplots(1, 2)
    mixed = mixed_poisson(stats.expon(scale=100), region=SQUARE)
    pattern(left, mixed.events, f"Mixed Poisson, drawn intensity {mixed.intensity:.0f}")
    pattern(right, matern(20, 5, 0.05).events, "Matérn: kappa 20, r 0.05, mu 5")
    figure.suptitle("4. A Cox and a cluster process")


def hawkes(figure: Figure | SubFigure) -> None:
    # The paper's kernel, 0.7 exp(-0.5 t), has 1.4 children an event, so the run must be cut short.
    mu, branching, kernel = 0.5, 0.7 / 0.5, Exponential(0.5)
    events = ogata(branching, mu, kernel, duration=100, stop_after=40).events
    top, bottom = figure.subplots(2, sharex=True)
    counting_path(top, events)
    top.set_xlabel("")
    t = np.sort(np.concatenate([np.linspace(*events.window, 1000), events.t, events.t + 1e-9]))
    lag = t[:, None] - events.t
    bottom.plot(t, mu + branching * (kernel.density(np.abs(lag)) * (lag > 0)).sum(axis=1))
    bottom.plot(events.t, np.zeros(len(events)), "k|")
    bottom.set(xlabel="t", ylabel="intensity")
    figure.suptitle("5. A Hawkes process: mu 0.5, alpha 0.7, beta 0.5")


def main() -> None:
    drawings = (counting_process, homogeneous_poisson, poisson_in_space, cox_and_cluster, hawkes)
    sheet = Figure(figsize=(13, 10), layout="constrained")
    for number, (draw, panel) in enumerate(zip(drawings, sheet.subfigures(3, 2).flat, strict=False), 1):
        figure = Figure(figsize=(7, 3.8), layout="constrained")
        draw(figure)
        draw(panel)
        figure.savefig(output_path(f"point_processes/{number}_{draw.__name__}.png"), dpi=130)
    sheet.savefig(path := output_path("point_processes/all.png"), dpi=75)
    print(f"Wrote five figures, and a sheet of them, to {path.parent}")


if __name__ == "__main__":
    main()
