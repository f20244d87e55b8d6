"""How often edge tests find what is not there: on the block model, and among people who share their habits."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import mstpp
from experiments.block_model import RATE, SPACE, TIME
from experiments.common import print_table
from experiments.scenes import shared_habits
from mstpp import Hawkes
from mstpp._core.arrays import Array
from mstpp.backgrounds import AdaptiveKDE
from mstpp.simulation import block_model

RUNS = 20


def blocks(seed: int) -> tuple[Array, mstpp.Events]:
    """Return K and the events of the synthetic benchmark of Yuan et al. (2019), section 4.1."""
    K = block_model(seed=seed).K.toarray()
    found = mstpp.simulate(K, RATE, TIME, SPACE, duration=250, seed=seed).events
    return K, mstpp.Events.from_arrays(found.t, found.xy, found.node, nodes=range(len(K)), window=found.window)


def errors(model: Hawkes, scene: Callable[[int], tuple[Array, mstpp.Events]], runs: int) -> dict[str, str]:
    rows = []
    for seed in range(runs):
        K, events = scene(seed)
        edges = model.fit(events).edges
        true = K[edges["source"], edges["target"]]
        absent, sure, likely = true == 0, edges["q_value"] < 0.05, edges["q_value"] < 0.10
        small = (absent & (edges["p_value"] < 0.05)).sum() / (K == 0).sum()
        false_share = (absent & likely).sum() / max(likely.sum(), 1)
        rows.append([small, false_share, (~absent & sure).sum(), (absent & sure).sum()])
    small, false_share, found, false = np.transpose(rows)
    return {
        "Runs": str(runs),
        "Absent edges with p < 0.05": f"{small.mean():.1%}",
        "False share at q < 0.10": f"{false_share.mean():.1%}",
        "True at q < 0.05": f"{found.mean():.1f} ({found.min():.0f}-{found.max():.0f})",
        "False at q < 0.05": f"{false.mean():.1f} ({false.min():.0f}-{false.max():.0f})",
    }


def main() -> None:
    warnings.simplefilter("ignore")
    cases = [
        ("Block model", "Default", blocks, Hawkes(), RUNS),
        ("Block model", "Parametric", blocks, Hawkes.parametric(), RUNS),
        ("Shared habits", "Default", shared_habits, Hawkes(), RUNS),
        ("Shared habits", "The paper's background", shared_habits, Hawkes(background=AdaptiveKDE()), 5),
    ]
    rows = [{"Data": data, "Model": name, **errors(model, scene, runs)} for data, name, scene, model, runs in cases]
    print_table("Edge tests: means over runs, with ranges", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
