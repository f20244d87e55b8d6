"""Draw the picture of docs/concepts.md: a background, the boosts on top of it, and one event's possible sources."""

import matplotlib.pyplot as plt
import numpy as np

from experiments.common import output_path

DISORDER = np.array([1.8, 6.9, 7.6, 11.8])
ASSAULTS = np.array([0.9, 2.3, 7.9, 10.0])
MARKED, WEIGHT, MEAN_LAG = 7.9, 0.3, 1.0
GREY, BLUE, ORANGES = "#c9ced6", "#2a5d9f", ["#f0a35e", "#f7cfa6", "#f0a35e", "#f0a35e"]


def parts(t: np.ndarray) -> np.ndarray:
    """Return the background rate of assault, and then the boost from each incident of disorder, at times `t`."""
    lag = t - DISORDER[:, None]
    boosts = np.where(lag > 0, WEIGHT / MEAN_LAG * np.exp(-lag / MEAN_LAG), 0)
    return np.vstack([0.12 + 0.03 * np.cos(2 * np.pi * (t - 0.9)), boosts])


def main() -> None:
    figure, (events, rate) = plt.subplots(2, figsize=(9, 4.6), sharex=True, height_ratios=[1, 4], layout="constrained")
    events.plot(DISORDER, np.ones(len(DISORDER)), "s", color="#d9771e", markersize=8)
    events.plot(ASSAULTS, np.zeros(len(ASSAULTS)), "o", color=BLUE, markersize=8)
    events.plot(MARKED, 0, "o", markersize=15, markerfacecolor="none", color=BLUE)
    events.set(yticks=[0, 1], yticklabels=["Assault", "Disorder"], ylim=(-0.7, 1.6))
    events.tick_params(length=0)
    events.spines[:].set_visible(False)

    t = np.linspace(0, 14, 3000)
    rate.stackplot(t, parts(t), colors=[GREY, *ORANGES])
    rate.plot(t, parts(t).sum(axis=0), color="black", linewidth=1)
    rate.set(xlim=(0, 14), ylim=(0, 0.68), xlabel="Day", ylabel="Rate of assault, per day")
    rate.spines[["top", "right"]].set_visible(False)
    rate.text(4.5, 0.035, "Background", ha="center")
    arrow = {"arrowstyle": "-", "color": "#555555"}
    rate.annotate(f"The boost from one incident.\nIts area is K = {WEIGHT}", (2.2, 0.22), (2.5, 0.42), arrowprops=arrow)

    sources = parts(np.array([MARKED]))[:, 0]
    background, _, older, newer, _ = sources / sources.sum()
    rate.vlines(MARKED, 0, sources.sum(), color=BLUE, linewidth=2)
    shares = f"{newer:.0%} the latest disorder\n{older:.0%} the one before\n{background:.0%} background"
    rate.annotate(f"P for the marked assault:\n{shares}", (MARKED, 0.4), (8.6, 0.48), arrowprops=arrow, color=BLUE)
    figure.savefig(output_path("concepts.png"), dpi=100)


if __name__ == "__main__":
    main()
