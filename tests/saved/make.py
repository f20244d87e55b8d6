"""Write the saved fits that test_saved.py loads, and the numbers that they must give. The events are simulated.

Run ``python -m tests.saved.make`` when the format's version rises, or a kind is added. It writes only the files that
the present format lacks; the others are never rewritten, as they stand for the files that users have.
"""

import json
from dataclasses import replace
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely

import mstpp
from mstpp.backgrounds import AdaptiveKDE, GaussianBumps, Uniform
from mstpp.cox import VAE, CoxHawkes, GaussianProcess
from mstpp.fitting.saving import FORMAT
from mstpp.kernels import AxisGaussian, Laplace, PowerLaw, RadialPowerLaw
from mstpp.simulation import example

KINDS = {
    "nonparametric": lambda events: mstpp.Hawkes.nonparametric().fit(events),
    "parametric": lambda events: mstpp.Hawkes.parametric().fit(events),
    "temporal": lambda events: mstpp.Hawkes.temporal().fit(events),
    "bayesian": lambda events: mstpp.BayesianHawkes().fit(events),
    "cox": lambda events: CoxHawkes(time_field=GaussianProcess(4), space_field=GaussianProcess(3)).fit(
        events, draws=4, max_steps=20
    ),
    "rhythm": lambda _: mstpp.Hawkes(max_lag=0.5, max_distance=0.3, separate_self=True).fit(rhythmic_events()),
    "bumps": lambda events: mstpp.Hawkes.parametric(background=GaussianBumps(tied=True)).fit(events),
    "kde": lambda events: mstpp.Hawkes.parametric(space=Laplace(), background=AdaptiveKDE(neighbours=9)).fit(events),
    "uniform": lambda events: mstpp.Hawkes.parametric(
        space=AxisGaussian(), background=Uniform(), symmetric=True, shrinkage=0.3, mask=[("007", "José"), ("007",) * 2]
    ).fit(events),
    "multiscale": lambda _: mstpp.Hawkes.multiscale(separate_self=True).fit(zoned_and_marked(rhythmic_events())),
    "power-laws": lambda events: mstpp.Hawkes(time=PowerLaw(), space=RadialPowerLaw()).fit(events),
    "cox-covariates": lambda events: CoxHawkes(time_field=VAE.shipped("time"), space_field=GaussianProcess(3)).fit(
        events, covariates=wards(), draws=4, max_steps=20
    ),
}


def small_events():
    """About 120 events with dates and degrees, so that a file holds a projection too."""
    table = example(120, 3, seed=0)[0].to_frame()
    x, y = (table[axis] / np.ptp(table[axis]) / 10 for axis in "xy")
    seconds = 1.7e9 + np.round(table["time"] / table["time"].max() * 60 * 86_400)
    table = table.assign(node=np.array(["007", "José", "=1+1"])[table["node"]], time=seconds, lat=50 + y, lon=10 + x)
    return mstpp.read_events(table[["node", "time", "lat", "lon"]])


def rhythmic_events():
    """600 events whose nodes have homes of their own, keep office hours and grow busier, and 120 that follow them."""
    rng = np.random.default_rng(0)
    node = rng.integers(3, size=600)
    t = 19_700 + np.floor(90 * rng.random(600) ** 0.4) + rng.normal(0.5, 0.06, 600)
    degrees = rng.normal(np.array([[50, 10], [50.05, 10], [50, 10.08]])[node], 0.004)
    t, node = np.append(t, t[:120] + rng.exponential(0.02, 120)), np.append(node, (node[:120] + 1) % 3)
    lat, lon = np.vstack([degrees, rng.normal(degrees[:120], 0.0003)]).T
    names = np.array(["007", "José", "=1+1"])[node]
    return mstpp.read_events(pd.DataFrame({"node": names, "time": np.round(t * 86_400), "lat": lat, "lon": lon}))


def zoned_and_marked(events):
    marks = np.random.default_rng(0).choice([1.0, 2.0, 5.0, np.nan], len(events))
    return replace(events, timezone="Europe/Berlin", mark=marks)


def wards():
    """Four squares that cover `small_events`, with one covariate."""
    lon, lat = np.array([9.9, 10.05, 9.9, 10.05]), np.array([49.9, 49.9, 50.05, 50.05])
    squares = shapely.box(lon, lat, lon + 0.15, lat + 0.15)
    return geopandas.GeoDataFrame({"income": [1.0, 4.0, 2.0, 3.0]}, geometry=squares, crs=4326)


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
    listing = folder / "numbers.json"
    folder.mkdir(exist_ok=True)
    known = json.loads(listing.read_text()) if listing.exists() else {}
    for kind in [kind for kind in KINDS if kind not in known]:
        fit = KINDS[kind](small_events())
        fit.save(folder / f"{kind}.npz")
        known[kind] = numbers(fit)
    listing.write_text(json.dumps(known) + "\n")
