"""Write the saved fits that test_saved.py loads, and the numbers that they must give. The events are simulated.

Run ``python -m tests.saved.make`` when the format's version rises. It adds a folder; earlier ones are never rewritten,
as they stand for the files that users have.
"""

import json
import sys
from pathlib import Path

import numpy as np

import mstpp
from mstpp.cox import CoxHawkes, GaussianProcess
from mstpp.fitting.saving import FORMAT
from mstpp.simulation import example

KINDS = {
    "nonparametric": lambda events: mstpp.Hawkes.nonparametric().fit(events),
    "parametric": lambda events: mstpp.Hawkes.parametric().fit(events),
    "temporal": lambda events: mstpp.Hawkes.temporal().fit(events),
    "bayesian": lambda events: mstpp.BayesianHawkes().fit(events),
    "cox": lambda events: CoxHawkes(time_field=GaussianProcess(4), space_field=GaussianProcess(3)).fit(
        events, draws=4, max_steps=20
    ),
}


def small_events():
    """About 120 events with dates and degrees, so that a file holds a projection too."""
    table = example(120, 3, seed=0)[0].to_frame()
    x, y = (table[axis] / np.ptp(table[axis]) / 10 for axis in "xy")
    seconds = 1.7e9 + np.round(table["time"] / table["time"].max() * 60 * 86_400)
    table = table.assign(node=np.array(["007", "José", "=1+1"])[table["node"]], time=seconds, lat=50 + y, lon=10 + x)
    return mstpp.read_events(table[["node", "time", "lat", "lon"]])


def numbers(fit):
    """Values that are stored, and ones that need the kernels and the background to work."""
    events = fit.events
    node, t, xy = events.node[-5:], events.t[-5:], None if fit.space is None else events.xy[-5:]
    return {
        "log_likelihood": fit.log_likelihood,
        "K": fit.K.toarray().tolist(),
        "q_value": fit.edges["q_value"].tolist(),
        "branching_ratio": fit.branching_ratio,
        "mean_lag": fit.mean_lag,
        "background_counts": fit.background_counts.tolist(),
        "background": fit.background.intensity(node, t, xy).tolist(),
        "triggering": fit.triggering(node, t, xy).tolist(),
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format-{FORMAT}"
    if folder.exists():
        sys.exit(f"{folder} exists, and files of that format must go on loading as they are.")
    fits = {kind: make(small_events()) for kind, make in KINDS.items()}
    for kind, fit in fits.items():
        fit.save(folder / f"{kind}.npz")
    (folder / "numbers.json").write_text(json.dumps({kind: numbers(fit) for kind, fit in fits.items()}) + "\n")
