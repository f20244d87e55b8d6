"""The level and power of the motif nulls, and the search for a planted feud, on simulated events."""

import warnings

import numpy as np
import pandas as pd

import mstpp
from experiments import planted
from experiments.common import print_table
from mstpp import analysis

DURATION, RUNS, SAMPLES = 300, 40, 19
MODEL = mstpp.Hawkes.parametric()


def nulls() -> None:
    """Print z under each null, for a plain process and for one with a few prolific parents."""
    rows = []
    for name, process in (("Plain", planted.plain), ("A tenth have all offspring", planted.few_parents)):
        events = process(DURATION, seed=0)
        for label, model in (("parametric", MODEL), ("nonparametric", mstpp.Hawkes.nonparametric())):
            fit = model.fit(events)
            for null in ("degree", "ordered", "model"):
                z = analysis.motifs(fit, null=null, seed=1).set_index("motif")["z"]
                rows.append({"Process": name, "Fit": label, "Null": null, **z.map("{:.1f}".format)})
    print_table("z-scores at threshold 0.1", pd.DataFrame(rows))


def level() -> None:
    """Print how often the model null rejects a plain process."""
    tests = pd.concat(
        analysis.motifs(MODEL.fit(planted.plain(DURATION, seed)), samples=SAMPLES, seed=RUNS + seed)
        for seed in range(RUNS)
    )
    rows = [
        {
            "Motif": motif,
            **{f"p <= {alpha}": int((part["p_value"] <= alpha).sum()) for alpha in (0.05, 0.1, 0.25)},
            "Mean z": part["z"].mean(),
            "SD of z": part["z"].std(),
            "Largest abs(z)": part["z"].abs().max(),
        }
        for motif, part in tests.groupby("motif", sort=False)
    ]
    print_table(f"The model null on {RUNS} plain processes, {SAMPLES} samples each", pd.DataFrame(rows))


def feuds() -> None:
    """Print where the planted feud ranks, and how often shuffled labels are flagged."""
    first, flagged = 0, []
    for seed in range(10):
        events = planted.feud(DURATION, seed).events
        top = analysis.patterns(MODEL.fit(events), samples=SAMPLES).table.iloc[0]
        first += (top["pattern"], {top["a"], top["b"]}) == ("retaliation", {"C", "H"})
        if seed < 5:
            shuffled = np.random.default_rng(seed).permutation(events.node)
            blind = mstpp.Events.from_arrays(events.t, events.xy, shuffled, window=events.window, region=events.region)
            table = analysis.patterns(MODEL.fit(blind), samples=SAMPLES).table
            flagged.append(((table["p_value"] <= 0.05).sum() / (10 + 3 * 90), table["excess"].max()))
    share, excess = np.transpose(flagged)
    print(f"\nThe feud ranks first in {first} of 10 runs.")
    print(f"With meaningless labels, {share.mean():.1%} of all patterns have p <= 0.05.")
    print(f"Their largest excess is {excess.max():.1f}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mstpp.FitWarning)
    nulls()
    level()
    feuds()
