"""Is the multiscale model steady from one part of a file to another, and does it predict later events?

Run every part with ``python -m experiments.scales``, or name some.
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import islice
from unittest.mock import patch

import numpy as np
import pandas as pd

import mstpp
from experiments import block_model, scenes
from experiments.common import data_path, print_table
from experiments.controls import Row, real
from experiments.known_answers import REAL, shootings
from experiments.new_york import subset
from mstpp import Events, Hawkes, analysis, checks, graph
from mstpp.analysis.scales import mark_slope
from mstpp.fitting.em import driver
from mstpp.simulation import simulate_fit

MODEL = Hawkes.multiscale()
# The benchmark's scores for ETAS, as FlowQuake quotes them. ETAS has a uniform background there.
ETAS = {"ComCat_25": -7.255, "SCEDC_20": -4.993, "SaltonSea_10": 0.017, "WHITE_06": -2.240}
_FEWEST_CHECK_INS = 20


def gunfire() -> Events:
    return mstpp.read_events(data_path("dc-gunfire/2006-2013.csv"), time="T", x="X", y="Y", crs="planar", node=False)


def cut(events: Events, share: float) -> tuple[Events, Events]:
    return checks.split(events, events.window[0] + share * events.duration)


def catalogue(name: str) -> tuple[Events, float]:
    """Return a catalogue of earthquakes, with magnitudes as marks, and the start of its test period."""
    table = pd.read_csv(data_path(f"california-quakes/{name}.csv.gz"))
    events = Events.from_arrays(table["t_days"], table[["x", "y"]], mark=table["magnitude"])
    return events, table["t_days"][table["split"] == "test"].min()


def halves() -> Iterator[Row]:
    """The share triggered in half of a file, by where it starts, and how far halves differ in ten simulations."""
    for name in ("Vancouver", "Assaults"):
        events, row = real(name), dict[str, object](File=name)
        for tenths in range(6):
            start, end = events.window[0] + np.array([tenths, tenths + 5]) / 10 * events.duration
            half = events.select((events.t >= start) & (events.t < end), window=(start, end))
            row[f"From {tenths / 10:.0%}"] = f"{MODEL.fit(half).branching_ratio:.1%}"
        fit = MODEL.fit(events)
        simulated = (cut(simulate_fit(fit, seed=seed).events, 0.5) for seed in range(10))
        gaps = [MODEL.fit(first).branching_ratio - MODEL.fit(second).branching_ratio for first, second in simulated]
        yield row | {"Simulated gap, root mean square": f"{np.sqrt(np.mean(np.square(gaps))):.1%}"}


def tenth() -> Iterator[Row]:
    """The share triggered in a file, and without its last tenth."""
    files = {name: real(name) for name in REAL} | {f"Shootings {year}": shootings(year) for year in (2022, 2023)}
    files["Assaults from 2010"] = mstpp.read_events(data_path("chicago-assaults/assaults.csv.gz"), node="loc_cat")
    files["Burglaries"] = mstpp.read_events(
        data_path("chicago-burglary-2016/january.csv"), x=0, y=1, time=2, node=False
    )
    files["Gunfire"] = gunfire()
    cases = pd.read_csv(data_path("serengeti-rabies/cases.csv"), usecols=["date_symptoms", "x_coord", "y_coord"])
    files["Rabies"] = mstpp.read_events(cases, x="x_coord", y="y_coord", crs="planar")
    files["Parkfield"] = mstpp.read_events(data_path("parkfield-quakes/catalog.csv"))
    files |= {name: catalogue(name)[0] for name in ETAS}
    for name, events in files.items():
        early, late = cut(events, 0.9)
        whole, part = (f"{MODEL.fit(each).branching_ratio:.1%}" for each in (events, early))
        yield {"File": name, "Whole": whole, "Nine tenths": part, "Events dropped": f"{len(late) / len(events):.0%}"}


def quakes() -> Iterator[Row]:
    """The held-out log-likelihood of an earthquake, given the magnitudes."""
    for name, etas in ETAS.items():
        early, late = checks.split(*catalogue(name))
        score = checks.held_out(MODEL.fit(early), late).per_event
        yield {"Catalogue": name, "mstpp": f"{score:.3f}", "ETAS": f"{etas:.3f}", "Lead": f"{score - etas:.3f}"}


def later() -> Iterator[Row]:
    """The held-out log-likelihood of an event in the last fifth of the window."""
    check_ins = subset(46)[0]
    known = checks.split(check_ins)[0].counts >= _FEWEST_CHECK_INS
    files = {"Vancouver": real("Vancouver"), "Assaults": real("Assaults"), "Gunfire": gunfire()}
    for name, events in (files | {"NYC-46": check_ins.select(known[check_ins.node])}).items():
        early, late = checks.split(events)
        fit = MODEL.fit(early)
        learning, frozen = (f"{checks.held_out(fit, late, frozen=each).per_event:.3f}" for each in (False, True))
        yield {"File": name, "Maps that keep learning": learning, "Frozen": frozen}


def planted() -> Iterator[Row]:
    """A quick, wide kernel beside a slow, narrow one; and children that grow with a mark, at a slope of 1.5."""
    for seed in range(3):
        (quick, slow), events = scenes.two_scales(seed)
        fit = MODEL.fit(events)
        near = fit.branching_ratio * float(fit.space.mass_within(0.01))
        slopes = [
            mark_slope(analysis.by_mark(model.fit(scenes.aftershocks(seed)))) for model in (MODEL, Hawkes.parametric())
        ]
        yield {
            "Quick and wide (true)": f"{fit.branching_ratio - near:.3f} ({quick:.3f})",
            "Slow and narrow (true)": f"{near:.3f} ({slow:.3f})",
            "Slope": slopes[0],
            "Slope, parametric": slopes[1],
        }


def groups() -> Iterator[Row]:
    """The communities and edges of 40 networks of the block model."""
    fits = ((network, MODEL.fit(simulation.events)) for network, simulation in islice(block_model.runs(10_000), 40))
    nmi, auc = np.transpose(
        [
            (graph.nmi(graph.communities(fit), true.community), graph.edge_recovery(fit, true.K).auc)
            for true, fit in fits
        ]
    )
    yield {"NMI by modularity": nmi.mean(), "Its standard error": nmi.std(ddof=1) / len(nmi) ** 0.5, "AUC": auc.mean()}


def sample() -> Iterator[Row]:
    """Kernels that are learnt from a sample, against those from all events."""
    K, simulated = scenes.sparse_network(300_000)
    real_quakes = catalogue("SCEDC_20")[0]
    for name, events, size in (("Simulated", simulated, driver.FIRST_SIZE), ("SCEDC_20", real_quakes, 40_000)):
        fits = []
        for first_size in (size, len(events)):
            with patch.object(driver, "FIRST_SIZE", first_size):
                fits.append(MODEL.fit(events))
        sampled, whole = fits
        distance = [np.linalg.norm((each - whole.K).data) for each in (sampled.K, K)] if name == "Simulated" else None
        yield {
            "Events": name,
            "Triggered, sample": f"{sampled.branching_ratio:.1%}",
            "Triggered, all": f"{whole.branching_ratio:.1%}",
            "Log-likelihood lost, an event": (whole.log_likelihood - sampled.log_likelihood) / len(events),
            "Change in K over its error": distance and distance[0] / distance[1],
        }


PARTS = {part.__name__: part for part in (planted, halves, later, quakes, tenth, groups, sample)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().parts:
        print_table(str(PARTS[name].__doc__), pd.DataFrame(PARTS[name]()))


if __name__ == "__main__":
    main()
