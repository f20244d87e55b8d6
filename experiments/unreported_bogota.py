"""The Bogota experiment of Das et al. (2025): python -m experiments.unreported_bogota [main|grid] [METHOD...]

The survey's reporting rates are not published as data, so they are assumed: from 0.15 to 0.30 in even
steps, dealt to the districts at random.
"""

import sys
from time import process_time

import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure

from experiments.common import data_path, output_path, print_table
from experiments.unreported_common import CENTRES, city, errors, parameters
from mstpp import Region
from mstpp.events import read_polygons
from mstpp.unreported import Correction, Districts, Parameters, correct, thin

PAPER = parameters(100, 0.942, 0.2, 0.1)
# Background rate, branching ratio and decay rate. Each pair of levels of any two occurs once.
GRID = [(50, 0.5, 0.1), (50, 0.8, 0.4), (150, 0.5, 0.4), (150, 0.8, 0.1)]
DAYS, WEEK, TOP = 730, 7, 10
# Cells of about 2.6 km, and enough simulated weeks that their own noise is near 1% of a hot cell's count.
CELLS, WEEKS = (10, 24), 2000


def bogota() -> Districts:
    polygons = read_polygons(data_path("bogota/districts.shp"))["geometry"]
    rates = np.random.default_rng(0).permutation(np.linspace(0.15, 0.30, len(polygons)))
    # Borders to within 10 m are far quicker to test points against.
    return Districts(shapely.coverage_simplify(polygons.to_numpy(), 0.01), rates)


def weekly_counts(result: Correction, at: Parameters, seed: int) -> pd.DataFrame:
    return result.hot_spots(WEEK, cells=CELLS, samples=WEEKS, parameters=at, seed=seed).set_index("cell")


def agreement(found: pd.DataFrame, true: pd.DataFrame) -> dict[str, object]:
    """Compare the ten hottest cells, and the reported count in every cell."""
    error = (found["reported"] - true["reported"]).abs().sum() / true["reported"].sum()
    return {"top 10": len(set(found.index[:TOP]) & set(true.index[:TOP])), "relative MAE": f"{error:.1%}"}


def compare(truth: Parameters, districts: Districts, methods: tuple[str, ...]) -> tuple[pd.DataFrame, dict]:
    region = Region.polygon(shapely.union_all(districts.polygons))
    whole = city(truth, DAYS, region, seed=0)
    seen, found, seconds = thin(whole, districts), {}, {}
    print(f"{truth}: {len(seen):,} of {len(whole):,} events reported", flush=True)
    for method in methods:
        began = process_time()
        result = correct(seen, districts, method=method, background=CENTRES, starts_empty=True, bootstrap=10)
        found |= {"naive EM": result.naive, method: result.estimate}
        seconds[method] = round(process_time() - began)
    maps = {"truth": weekly_counts(result, truth, seed=1)}
    maps |= {name: weekly_counts(result, at, seed=2) for name, at in (found | {"truth again": truth}).items()}
    # Naive EM models the reported events, so its forecast of them is not thinned again.
    maps["naive EM"] = maps["naive EM"].assign(reported=lambda cells: cells["total"])
    maps["naive EM"] = maps["naive EM"].sort_values("reported", ascending=False)
    rows = [
        {"method": name, **errors(at, truth), **agreement(maps[name], maps["truth"]), "CPU s": seconds.get(name, "")}
        for name, at in (found | {"truth again": truth}).items()
    ]
    return pd.DataFrame(rows), maps


def draw(maps: dict[str, pd.DataFrame]) -> None:
    """Plot each method's weekly reported count in each cell against the truth's."""
    true, names = maps["truth"]["reported"], [name for name in maps if name != "truth"]
    figure = Figure(figsize=(2.7 * len(names), 3), layout="constrained")
    for ax, name in zip(figure.subplots(1, len(names), sharex=True, sharey=True), names, strict=True):
        found = maps[name]["reported"]
        ax.axline((0, 0), slope=1, color="0.6", linewidth=1)
        ax.plot(true, found[true.index], ".", markersize=4, label="cell")
        ax.plot(true[found.index[:TOP]], found[:TOP], "o", color="C1", fillstyle="none", label="its top 10")
        ax.set(title=name, xlabel="true reports a week")
    figure.axes[0].set_ylabel("predicted reports a week")
    figure.axes[-1].legend(fontsize="small", frameon=False)
    figure.savefig(output_path("unreported/bogota.png"), dpi=100)


def main(part: str = "main", *methods: str) -> None:
    districts, methods = bogota(), methods or ("moments", "wgan")
    if part == "main":
        table, maps = compare(PAPER, districts, methods)
        print_table("Bogota, with assumed reporting rates", table)
        draw(maps)
        return
    for setting in GRID:
        truth = parameters(*setting, 0.1)
        print_table("Estimates and hot spots", compare(truth, districts, methods)[0])


if __name__ == "__main__":
    main(*sys.argv[1:])
