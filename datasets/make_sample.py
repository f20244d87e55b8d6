"""Rebuild sample.csv and sample_edges.csv: simulated incidents in a town that does not exist.

Run ``python datasets/make_sample.py`` from the project's folder.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import mstpp
from mstpp.kernels import Exponential, Gaussian

KINDS = (
    *("burglary", "car theft", "theft from car", "bike theft"),
    *("assault", "robbery", "weapons", "disorder"),
    *("vandalism", "arson", "graffiti", "trespass"),
)
EDGES = {
    ("burglary", "burglary"): 0.25,
    ("burglary", "car theft"): 0.20,
    ("car theft", "theft from car"): 0.25,
    ("theft from car", "theft from car"): 0.20,
    ("theft from car", "bike theft"): 0.15,
    ("bike theft", "burglary"): 0.12,
    ("disorder", "assault"): 0.30,
    ("assault", "assault"): 0.15,
    ("assault", "weapons"): 0.18,
    ("weapons", "assault"): 0.20,
    ("robbery", "weapons"): 0.15,
    ("robbery", "disorder"): 0.12,
    ("disorder", "vandalism"): 0.10,
    ("vandalism", "arson"): 0.15,
    ("graffiti", "graffiti"): 0.30,
    ("graffiti", "vandalism"): 0.20,
    ("trespass", "graffiti"): 0.18,
    ("trespass", "burglary"): 0.10,
}
DAYS, UNTRIGGERED = 365, 4200
TIME, SPACE = Exponential(0.5), Gaussian(0.1)


def main() -> None:
    rng = np.random.default_rng(0)
    K = np.zeros((len(KINDS), len(KINDS)))
    for (source, target), weight in EDGES.items():
        K[KINDS.index(source), KINDS.index(target)] = weight

    # Untriggered incidents gather around seven centres, and in the evening.
    centres, widths = rng.uniform(2, 10, (7, 2)), rng.uniform(0.5, 1.2, (7, 1))
    centre, node = rng.integers(7, size=UNTRIGGERED), rng.integers(len(KINDS), size=UNTRIGGERED)
    xy = rng.normal(centres[centre], widths[centre])
    t = rng.integers(DAYS, size=UNTRIGGERED) + rng.normal(20 / 24, 5 / 24, UNTRIGGERED) % 1
    generations = []
    while len(node):
        generations.append(pd.DataFrame({"node": np.array(KINDS)[node], "time": t, "x": xy[:, 0], "y": xy[:, 1]}))
        parent, node = np.divmod(np.repeat(np.arange(K[node].size), rng.poisson(K[node]).ravel()), len(KINDS))
        t, xy = t[parent] + TIME.sample(rng, len(parent)), xy[parent] + SPACE.sample(rng, len(parent))

    table = pd.concat(generations).query("time < @DAYS").sort_values("time").round({"x": 3, "y": 3})
    table["time"] = (pd.Timestamp("2025-01-01") + pd.to_timedelta(table["time"], "D")).dt.strftime("%Y-%m-%d %H:%M")
    folder = Path(__file__).parent
    table.to_csv(folder / "sample.csv", index=False)
    edges = pd.DataFrame([(*ends, weight) for ends, weight in EDGES.items()], columns=["source", "target", "weight"])
    edges.to_csv(folder / "sample_edges.csv", index=False)
    print(mstpp.read_events(folder / "sample.csv"))


if __name__ == "__main__":
    main()
