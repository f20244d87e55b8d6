"""Miscouridou et al.'s (2023) experiments 2 and 3: which model predicts best?

Run ``python -m experiments.cox_prediction [PART ...]``.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from experiments.common import data_path, print_table
from experiments.cox_common import (
    Process,
    mean_and_error,
    next_events_error,
    papers_models,
    run_parts,
    split,
    to_papers_units,
)
from mstpp import Events, read_events
from mstpp.cox import CoxHawkes
from mstpp.kernels import AxisGaussian

_DATA_SETS, _PREDICTIONS, _NEXT = 4, 20, 10


def misspecification() -> None:
    """Fit each model to data from each, over the first 80% of the window, and predict the rest."""
    processes = {
        "LGCP": Process(background=300, K=0.0),
        "Cox-Hawkes": Process(background=160),
        "Hawkes": Process(background=160, variance=0.0),
        "Poisson": Process(background=300, K=0.0, variance=0.0),
    }
    rows = []
    for source, process in processes.items():
        found: dict[str, list[tuple[float, float, float]]] = {name: [] for name in papers_models()}
        for seed in range(_DATA_SETS):
            events = process.draw(seed)
            (train, test), following = split(events, 40), split(events, 40, _NEXT)[1]
            for name, model in papers_models().items():
                fit = model.fit(train, draws=200, seed=seed)
                loss = -fit.log_expected_likelihood(test, season=False) / len(test)
                found[name].append((loss, next_events_error(fit, following, _PREDICTIONS), fit.triggered_share))
        for name, values in found.items():
            loss, error, share = np.transpose(values)
            behind = loss - np.array(found[source])[:, 0]
            rows.append((source, name, *map(mean_and_error, (loss, behind, error, share))))
    columns = ["data", "model", "test NNL", "less the true model's", "RMSE", "triggered share"]
    print_table(f"Experiment 2: means (standard errors) of {_DATA_SETS} data sets", pd.DataFrame(rows, columns=columns))


def _gunfire() -> Events:
    table = pd.read_csv(data_path("dc-gunfire/2006-2013.csv"))
    return read_events(table[table["date"].str.startswith("2013")], time="T", x="X", y="Y", node=False, crs="planar")


def gunfire() -> None:
    """Washington DC's gunshots of 2013: the estimates from all, and predictions from the first 80% of the window."""
    events = _gunfire()
    models = {name: replace(model, space=AxisGaussian()) for name, model in papers_models().items()}
    models["Cox-Hawkes, repeat places"] = CoxHawkes(space=AxisGaussian())
    rows = []
    for name in ("Cox-Hawkes", "Cox-Hawkes, repeat places"):
        fit = models[name].fit(events)
        draws = [fit.draws["K"], 1 / fit.draws["time_rate"], *(1000 * fit.draws[f"space_sigma_{k}"] for k in "xy")]
        rows.append(
            (name, *("{:.3g} ({:.3g} to {:.3g})".format(x.mean(), *np.quantile(x, [0.05, 0.95])) for x in draws))
        )
        print(name, *fit.warnings, sep="\n  ")
    (width, height), day = 1000 * fit.background.grid.sides, events.duration / 50
    rows.append(("paper", 0.73, 5.35 * day, np.sqrt(9.26e-5) * width, np.sqrt(5.65e-5) * height))
    columns = ["model", "K", "mean lag (days)", "sigma_x (m)", "sigma_y (m)"]
    print_table(f"Experiment 3: means (90% intervals) from {len(events)} gunshots", pd.DataFrame(rows, columns=columns))

    at, rows = events.window[0] + 0.8 * events.duration, []
    (train, test), following = split(events, at), split(events, at, _NEXT)[1]
    for name, model in models.items():
        fit = model.fit(train)
        # The papers' clock runs to 50 over the whole year, and not over the part that is fitted.
        shift = to_papers_units(fit) + np.log(events.duration / train.duration)
        logs = (fit.log_likelihood / len(train), fit.log_expected_likelihood(test, season=False) / len(test))
        error = next_events_error(fit, following, 200, (day, float(np.sqrt(fit.background.grid.sides.prod()))))
        rows.append((name, *(-value - shift for value in logs), error))
    title = f"Fitted on {len(train)} gunshots and scored on {len(test)}, in the paper's units"
    print_table(title, pd.DataFrame(rows, columns=["model", "train NNL", "test NNL", "RMSE"]))


if __name__ == "__main__":
    run_parts(__doc__, misspecification, gunfire)
