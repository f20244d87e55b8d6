from dataclasses import replace

import networkx
import numpy as np
import pandas as pd
import pytest

import mstpp
from experiments import planted
from mstpp import InputError, analysis
from mstpp.backgrounds import Uniform
from mstpp.kernels import Gaussian


def test_draws_follow_P(fit):
    draws = np.array([analysis.decluster(fit, seed=seed).parent for seed in range(400)])
    child = np.broadcast_to(np.arange(len(fit.events)), draws.shape)
    seen = np.zeros(fit.P.shape)
    np.add.at(seen, (np.where(draws < 0, child, draws), child), 1 / 400)
    P = fit.P.toarray()
    assert (np.abs(seen - P) <= 5 * np.sqrt(P * (1 - P).clip(0) / 400) + 0.008 * (P > 0)).all()


def test_a_cut_P_keeps_the_chance_of_background(fit):
    cut = analysis.decluster(replace(fit, max_parents=1), seed=3)
    assert np.array_equal(cut.background, analysis.decluster(fit, seed=3).background)


def test_trees_against_a_loop(fit):
    trees = analysis.decluster(fit)
    generation, cluster, founded = [], [], 0
    for parent in trees.parent:
        generation.append(0 if parent < 0 else generation[parent] + 1)
        cluster.append(founded if parent < 0 else cluster[parent])
        founded += parent < 0
    assert trees.generation.tolist() == generation and trees.cluster.tolist() == cluster
    assert len(trees.cluster_sizes) == founded and trees.cluster_sizes.sum() == len(fit.events)


def test_scores_and_interval(fit, feud):
    trees = analysis.decluster(fit)
    assert trees.score(trees.parent) == analysis.DeclusteringScore(1, 1, 0)
    everything = trees.score(np.full(len(fit.events), -1))
    assert (everything.precision, everything.recall) == pytest.approx((1, 1 - trees.branching_ratio))
    score = trees.score(feud.parent)
    assert min(score.precision, score.recall) > 0.85 and score.branching_error < 0.03
    low, high = analysis.branching_interval(fit)
    spread = np.std([analysis.decluster(fit, seed=seed).branching_ratio for seed in range(200)])
    assert low < fit.branching_ratio < high and 1.9 * spread < (high - low) / 2 < 3 * spread
    with pytest.raises(InputError):
        trees.score(feud.parent[1:])


def test_refits_take_out_the_triggering_that_many_weights_find_in_noise():
    rng = np.random.default_rng(0)
    K = np.full((20, 20), 0.015)
    truth = mstpp.simulate(K, 0.4, planted.TIME, Gaussian(0.1), duration=100, seed=rng)
    fit = mstpp.Hawkes.parametric(background=Uniform(), max_lag=6, max_distance=0.4, shrinkage=0).fit(truth.events)
    quick, refitted = (analysis.branching_interval(fit, samples=samples) for samples in (0, 6))
    share = (truth.parent >= 0).mean()
    assert refitted[0] < share < refitted[1] and np.mean(refitted) < fit.branching_ratio - 0.01
    assert np.mean(quick) == pytest.approx(fit.branching_ratio)


def test_catalogue_keeps_the_users_columns_in_their_order(fit):
    count = len(fit.events)
    row = np.random.default_rng(0).permutation(count + 5)[:count]
    table = pd.DataFrame({"case": [f"{k:05}" for k in range(count + 5)], "cluster": "mine", "t": np.nan})
    table.loc[row, "t"] = fit.events.t
    trees = analysis.decluster(replace(fit, events=replace(fit.events, row=row, table=table)))
    frame = trees.catalogue()
    assert frame.case.tolist() == table.case[np.sort(row)].tolist() and (frame.cluster == "mine").all()
    children = frame[~frame.background]
    parents = frame.set_index("row").loc[children.parent_row]
    assert (parents.t.to_numpy() < children.t).all() and (
        parents.mstpp_cluster.to_numpy() == children.mstpp_cluster
    ).all()
    assert trees.catalogue(background_only=True).case.tolist() == frame.case[frame.background].tolist()
    with pytest.raises(InputError, match="only 3 rows"):
        trees.catalogue(table=table[:3])


def test_event_network_is_thresholded_P(fit):
    P = np.triu(fit.P.toarray(), 1)
    assert np.array_equal(analysis.event_network(fit, threshold=0.2).adjacency.toarray(), P * (P >= 0.2))
    assert np.array_equal(analysis.event_network(fit, threshold=0, binary=True).adjacency.toarray(), P > 0)
    with pytest.raises(InputError, match="probability"):
        analysis.event_network(fit, threshold=10)


def test_event_network_exports(fit, tmp_path):
    labels = ('<script>"\n', "\0", *fit.nodes[2:])
    events = replace(fit.events, nodes=labels, dates=True, row=fit.events.row[::-1])
    network = analysis.event_network(replace(fit, events=events))
    network.write_graphml(tmp_path / "events.graphml")
    read, direct = networkx.read_graphml(tmp_path / "events.graphml", node_type=int), network.to_networkx()
    assert dict(read.edges) == dict(direct.edges) and len(read.edges) == network.adjacency.nnz
    k = np.flatnonzero(events.node == 0)[0]
    attributes = read.nodes[events.row[k]]
    assert attributes == direct.nodes[events.row[k]]
    assert (attributes["node"], attributes["x"], attributes["time"][:5]) == (labels[0], events.xy[k, 0], "1970-")
    assert network.to_igraph().vs[k].attributes() == {"name": events.row[k], **attributes}
