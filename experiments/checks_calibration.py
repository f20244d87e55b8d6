"""How often residual tests reject, and forecast intervals cover: python -m experiments.checks_calibration [RUNS]"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import mstpp
from experiments.common import print_table
from mstpp import checks
from mstpp.backgrounds import Uniform
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.kernels import Exponential, Gaussian

K = np.array([[0.3, 0.3, 0.0], [0.0, 0.2, 0.3], [0.1, 0.0, 0.3]])
RATES = np.array([2.4, 1.2, 1.6])
TIME, SPACE, REGION = Exponential(2.0), Gaussian(0.04), mstpp.Region.box(0, 0, 4, 4)
PAST, HORIZON = 250.0, 7.0


def record(rng: np.random.Generator) -> tuple[mstpp.Events, mstpp.Events]:
    """Simulate one unbroken record, so that its last week is a true future of the rest."""
    whole = mstpp.simulate(K, RATES, TIME, SPACE, duration=PAST + HORIZON, region=REGION, seed=rng).events
    return checks.split(whole, PAST)


def at_truth(events: mstpp.Events) -> mstpp.Fit:
    return mstpp.Fit.from_parameters(events, K, TIME, SPACE, FittedUniform(RATES, 0.0, REGION))


def models(events: mstpp.Events) -> dict[str, mstpp.Fit]:
    flat = FittedUniform(events.counts / events.duration, 0.0, REGION)
    return {
        "true parameters": at_truth(events),
        "fitted Hawkes": mstpp.Hawkes.parametric(background=Uniform()).fit(events),
        "fitted, nonparametric": mstpp.Hawkes.nonparametric().fit(events),
        "fitted, default model": mstpp.Hawkes.multiscale().fit(events),
        "fitted Poisson": mstpp.Fit.from_parameters(events, 0 * K, TIME, SPACE, flat),
    }


def level(runs: int) -> None:
    """Measure the time test's level closely: a hundred records leave it uncertain by two points."""
    found = [checks.time_residuals(at_truth(record(np.random.default_rng(seed))[0])) for seed in range(runs)]
    pooled, by_node = np.array([each.p_value for each in found]), np.array([each.table["p_value"] for each in found])
    print(f"\nOver {runs} records the true model is rejected in {np.mean(pooled < 0.05):.1%}, pooled,", end=" ")
    print(f"and in {np.mean(by_node < 0.05):.1%} by node.")
    print(f"The test that the pooled p-values are uniform gives p = {stats.kstest(pooled, 'uniform').pvalue:.2f}.")


def run(seed: int) -> list[dict[str, object]]:
    rng = np.random.default_rng(seed)
    past, future = record(rng)
    rows = []
    for name, fit in models(past).items():
        in_time = checks.time_residuals(fit, seed=rng)
        ahead = checks.forecast(fit, HORIZON, cell_size=2, samples=1000, seed=rng)
        in_cell = [(np.abs(future.xy - centre) < 1).all(axis=1).sum() for centre in ahead.cells[["x", "y"]].to_numpy()]
        rows.append(
            {
                "model": name,
                "events": len(past),
                "time, pooled": in_time.p_value < 0.05,
                "time, one node": (in_time.table["p_value"] < 0.05).mean(),
                "space": checks.space_residuals(fit, seed=rng).p_value < 0.05,
                "total": ahead.lower <= len(future) <= ahead.upper,
                "one node": covered(ahead.nodes, future.counts),
                "one cell": covered(ahead.cells, in_cell),
            }
        )
    return rows


def covered(table: pd.DataFrame, counts: object) -> float:
    return float(((table["lower"] <= counts) & (table["upper"] >= counts)).mean())


def main(runs: str = "100") -> None:
    warnings.simplefilter("ignore", mstpp.FitWarning)
    table = pd.DataFrame([row for seed in range(int(runs)) for row in run(seed)])
    means = table.groupby("model", sort=False).mean().drop(columns="events").map("{:.1%}".format)
    print(f"{runs} records of {table['events'].mean():,.0f} events on average")
    print_table("Rejected at the 5% level", means.iloc[:, :3].reset_index())
    print_table("Futures within the 90% interval", means.iloc[:, 3:].reset_index())
    level(10 * int(runs))


if __name__ == "__main__":
    main(*sys.argv[1:])
