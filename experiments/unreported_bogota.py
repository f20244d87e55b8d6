"""The Bogota experiment of Das et al. (2025): python -m experiments.unreported_bogota [main|grid] [METHOD...]

The survey's reporting rates are not published as data, so they are assumed: from 0.15 to 0.30 in even
steps, dealt to the districts at random.
"""

import sys
from time import process_time

import numpy as np
import pandas as pd
import shapely

from experiments.common import data_path, print_table
from experiments.unreported_common import CENTRES, city, errors, parameters
from mstpp import Region
from mstpp.reading import read_polygons
from mstpp.unreported import Correction, Districts, Parameters, correct, thin

PAPER = parameters(100, 0.942, 0.2, 0.1)
# Background rate, branching ratio and decay rate. Each pair of levels of any two occurs once.
GRID = [(50, 0.5, 0.1), (50, 0.8, 0.4), (150, 0.5, 0.4), (150, 0.8, 0.1)]
WEEK, TOP = 7, 10
# The grid, whose cells are about 2.6 km wide, and the simulated weeks behind each map.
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


def compare(truth: Parameters, districts: Districts, methods: tuple[str, ...], days: int, starts: int) -> None:
    whole = city(truth, days, Region.polygon(shapely.union_all(districts.polygons)), seed=0)
    seen, found, seconds = thin(whole, districts), {}, {}
    for method in methods:
        began = process_time()
        result = correct(
            seen, districts, method=method, background=CENTRES, starts_empty=True, bootstrap=10, starts=starts
        )
        found |= {"naive EM": result.naive, method: result.estimate}
        seconds[method] = round(process_time() - began)
    true, rows = weekly_counts(result, truth, seed=1), []
    for name, at in (found | {"truth again": truth}).items():
        scores = agreement(weekly_counts(result, at, seed=2), true)
        rows.append({"method": name, **errors(at, truth), **scores, "CPU s": seconds.get(name, "")})
    print_table(f"{truth}: {len(seen):,} of {len(whole):,} events reported, at assumed rates", pd.DataFrame(rows))


def main(part: str = "main", *methods: str) -> None:
    districts, methods = bogota(), methods or ("moments", "wgan")
    if part == "main":
        compare(PAPER, districts, methods, days=730, starts=4)
    else:
        for setting in GRID:
            compare(parameters(*setting, 0.1), districts, methods, days=365, starts=2)


if __name__ == "__main__":
    main(*sys.argv[1:])
