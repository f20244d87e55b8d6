"""How well ties rank the friendships, with none known and with a quarter known, after a default `mstpp fit`."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.metrics import average_precision_score, roc_auc_score

import mstpp
from experiments.benchmarks.harness import MSTPP, command
from experiments.common import output_path, print_table
from experiments.new_york.data import SETS, select
from mstpp import analysis

SHARE, DRAWS = 0.25, 5
# Random pairs are drawn as known ties until there have been this many, so that each set's mean is as precise.
RANDOM_TIES = 1000
BINS = (0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 1)
FEWEST_IN_BIN = 50
COLUMNS = ("--node", "user", "--time", "time")


def folder_for(name: str, rows: pd.DataFrame) -> tuple[Path, Path]:
    """Write the check-ins, and return their file and a folder for their results."""
    file = output_path(f"new-york/{name}.csv")
    rows.drop(columns="venue", errors="ignore").to_csv(file, index=False)
    return file, file.with_suffix("")


def fitted(name: str, rows: pd.DataFrame, reuse: bool, *options: str) -> mstpp.Fit:
    """Return the fit that the command makes by default."""
    file, out = folder_for(name, rows)
    if not (reuse and out.exists()):
        command([*MSTPP, "fit", file, *COLUMNS, "--out", out, *options])
    return mstpp.load(out)


def without_edges(events: mstpp.Events) -> Any:
    """Stand in for a fit that found no triggering."""
    edges = dict.fromkeys(("source", "target", "q_value"), np.empty(0, int))
    return SimpleNamespace(events=events, K=sparse.csr_array((len(events.nodes),) * 2), edge_arrays=edges)


def over_pairs(table: pd.DataFrame, fit: Any, column: str | None = None) -> np.ndarray:
    """Return a column's value, or else 1, for every pair of nodes; and 0 for a pair that the table lacks."""
    nodes = pd.Index(list(map(str, fit.events.nodes)))
    a, b = (nodes.get_indexer(table.iloc[:, end].astype(str)) for end in (0, 1))
    values = np.zeros((len(nodes),) * 2)
    values[a, b] = values[b, a] = 1 if column is None else table[column]
    return values[np.triu_indices(len(nodes), 1)]


def figures(tied: Any, scores: Any) -> str:
    """Return the mean AUC and average precision of several rankings."""
    found = [(roc_auc_score(*each), average_precision_score(*each)) for each in zip(tied, scores, strict=True)]
    return "{:.3f} / {:.3f}".format(*np.mean(found, axis=0))


def learn(fit: Any, friends: pd.DataFrame) -> tuple[list[np.ndarray], list[np.ndarray], list[np.ndarray], float]:
    """Return for each draw the pairs that are not known, their truth and probability; and the mean AUC claimed."""
    tied, others, probability, claimed = over_pairs(friends, fit) > 0, [], [], []
    for draw in range(DRAWS):
        known = friends.sample(frac=SHARE, random_state=draw)
        table = analysis.ties(fit, known=known, known_share=SHARE)
        others.append(over_pairs(known, fit) == 0)
        probability.append(over_pairs(table, fit, "probability")[others[-1]])
        claimed.append(table.attrs["auc"])
    return others, [tied[each] for each in others], probability, float(np.mean(claimed))


def auc_of_random_ties(fit: mstpp.Fit, count: int) -> str:
    """Return the mean cross-validated AUC when the known ties are pairs drawn at random, and its standard error."""
    pairs, aucs = np.column_stack(np.triu_indices(len(fit.nodes), 1)), []
    for draw in range(max(DRAWS, RANDOM_TIES // count)):
        known = fit.events.labels[np.random.default_rng(draw).choice(pairs, count, replace=False)]
        aucs.append(analysis.ties(fit, known=known.tolist(), known_share=SHARE).attrs["auc"])
    return f"{np.mean(aucs):.3f} ± {np.std(aucs, ddof=1) / np.sqrt(len(aucs)):.3f}"


def calibration(tied: np.ndarray, probability: np.ndarray) -> dict[str, str]:
    """Return for each bin the friendships that were expected and found, and its pairs."""
    cells, bins = {}, np.digitize(probability, BINS[1:-1])
    for k in range(len(BINS) - 1):
        inside = bins == k
        cell = f"{probability[inside].sum():,.1f} / {tied[inside].sum():,} of {inside.sum():,}"
        cells[f"{BINS[k]} to {BINS[k + 1]}"] = cell if inside.sum() >= FEWEST_IN_BIN else ""
    return cells


def on_each_set(reuse: bool) -> None:
    """Print the rankings' figures, and how true the probabilities are."""
    rankings, bins = {}, {}
    for name in SETS:
        rows, friends = select(name)
        fit = fitted(name, rows, reuse)
        print(f"{name}: {len(fit.nodes):,} users, {len(rows):,} check-ins, {len(friends):,} friendships", flush=True)
        tied, table = over_pairs(friends, fit) > 0, analysis.ties(fit)
        score, every = over_pairs(table, fit, "score"), analysis.ties(fit, per_node=len(fit.nodes))
        others, hidden, probability, claimed = learn(fit, friends)
        # One event each, all at different times and with no place, says nothing.
        order = np.arange(len(fit.nodes))
        blank = without_edges(mstpp.Events.from_arrays(order, None, order, nodes=fit.nodes))
        rankings[name] = {
            "None known: the score": figures([tied], [score]),
            "The same, with every pair listed": figures([tied], [over_pairs(every, fit, "score")]),
            **{
                f"`{part}` alone": figures([tied], [over_pairs(every, fit, part)])
                for part in ("meet", "places", "triggering")
            },
            "A quarter known: the probability": figures(hidden, probability),
            "Known ties alone": figures(*learn(blank, friends)[1:3]),
            "The plain score, on the same pairs": figures(hidden, [score[each] for each in others]),
            "Cross-validated AUC, as reported": f"{claimed:.3f}",
            "The same, for random pairs as known ties": auc_of_random_ties(fit, round(SHARE * len(friends))),
        }
        bins[name] = calibration(np.concatenate(hidden), np.concatenate(probability))
    print_table("AUC / average precision.", pd.DataFrame(rankings).reset_index(names="Ranking"))
    print_table("Friendships expected / found, over all draws.", pd.DataFrame(bins).reset_index(names="Probability"))


def in_other_forms(reuse: bool) -> None:
    """Print the figures of NYC-160 when its check-ins are recorded in other ways."""
    rows, friends = select("NYC-160")
    events = mstpp.read_events(rows, node="user", time="time", lat="lat", lon="lon")
    metres, minutes = 1000 * events.xy, 1440 * (events.t - events.t[0])
    plain = pd.DataFrame({"user": events.labels[events.node], "time": minutes, "x": metres[:, 0], "y": metres[:, 1]})
    noise = np.random.default_rng(0).normal(0, 30, metres.shape)
    forms = {
        "Plain numbers of minutes and metres": (plain,),
        "No point repeats: 30 m of noise": (plain.assign(x=plain["x"] + noise[:, 0], y=plain["y"] + noise[:, 1]),),
        "Dates only": (rows.assign(time=rows["time"].str[:10]),),
        "No places": (rows[["user", "time"]], "--no-space"),
    }
    found = []
    for k, (name, (checkins, *options)) in enumerate(forms.items()):
        fit = fitted(f"form-{k}", checkins, reuse, *options)
        none_known = figures([over_pairs(friends, fit) > 0], [over_pairs(analysis.ties(fit), fit, "score")])
        found.append({"NYC-160": name, "None known": none_known, "A quarter known": figures(*learn(fit, friends)[1:3])})
    print_table("AUC / average precision.", pd.DataFrame(found))
