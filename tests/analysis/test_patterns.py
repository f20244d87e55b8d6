from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from experiments import planted
from mstpp import InputError, analysis


def test_expected_counts_and_chains_against_loops(fit):
    events, label = fit.events, fit.events.labels[fit.events.node]
    P, children = np.triu(fit.P.toarray(), 1), defaultdict(list)
    for i, j in np.argwhere(P > 0):
        children[i].append(j)
    sums, best = defaultdict(lambda: np.zeros(3)), defaultdict(float)

    def add(key, p, i, j):
        sums[key] += p * np.array([1, events.t[j] - events.t[i], np.hypot(*(events.xy[j] - events.xy[i]))])
        best[key] = max(best[key], p)

    for i, j in np.argwhere(P > 0):
        a, b = label[i], label[j]
        if a == b:
            add(("repeat", a, b), P[i, j], i, j)
            continue
        for k in children[j]:
            if label[k] != b:
                add(("retaliation" if label[k] == a else "spillover", a, b), P[i, j] * P[j, k], j, k)
        for k in children[i]:
            if label[k] not in (a, b):
                add(("pile_on", a, b), P[i, j] * P[i, k], i, j)

    found = analysis.patterns(fit, samples=0, chains=1)
    table = found.table.set_index(["pattern", "a", "b"])
    assert {key for key, value in sums.items() if value[0] > 0.011} <= set(table.index)
    for key, row in table.iterrows():
        assert row.expected * np.array([1, row.delay, row.distance]) == pytest.approx(sums[key], abs=2e-3)
    for chain in found.chains.query("probability > 0.05").itertuples():
        assert chain.probability == pytest.approx(best[chain.pattern, chain.a, chain.b])
        assert (label[chain.first_row], label[chain.second_row]) == (chain.a, chain.b)
    assert set(found.chains.pattern) == {"repeat", "retaliation", "spillover", "pile_on"}


def test_a_planted_feud_ranks_first(fit):
    top = analysis.patterns(fit, samples=9).table.iloc[0]
    assert (top.pattern, {top.a, top.b}, top.p_value) == ("retaliation", {"C", "H"}, 0.1) and top.z > 5


def test_labels_that_mean_nothing_are_rarely_flagged(model, feud):
    events = replace(feud.events, node=np.random.default_rng(0).permutation(feud.events.node))
    assert analysis.patterns(model.fit(events), samples=19).table.excess.max() < 5


def test_attacker_and_victim(model):
    fit = model.fit(planted.plain(100, seed=0))
    rng, parent = np.random.default_rng(0), analysis.decluster(fit).parent
    sides = np.array([rng.permutation(["p", "q", "r", "s", ""])[:2] for _ in parent])
    for child in np.flatnonzero(parent >= 0):
        if set(sides[parent[child]]) == {"p", "q"}:
            sides[child] = sides[parent[child], ::-1]
    table = analysis.patterns(fit, attacker=sides[:, 0], victim=sides[:, 1], samples=19).table
    assert (table.pattern[0], {table.a[0], table.b[0]}) == ("retaliation", {"p", "q"}) and "" not in set(table.a)
    P, (a, v) = np.triu(fit.P.toarray(), 1), sides.T
    third = np.isin(sides, ["r", "s"]).T
    answers = {
        "repeat": (a == "p") & (v == "q"),
        "retaliation": (a == "q") & (v == "p"),
        "spillover": (a == "q") & third[1],
        "pile_on": third[0] & (v == "q"),
    }
    for row in table.query("a == 'p' and b == 'q'").itertuples():
        assert row.expected == pytest.approx(answers["repeat"] @ P @ answers[row.pattern], abs=1e-3)
    with pytest.raises(InputError, match="together"):
        analysis.patterns(fit, attacker=a)


def test_no_triggering_gives_empty_tables(fit):
    found = analysis.patterns(replace(fit, stored_P=sparse.eye_array(len(fit.events), format="csc")), samples=2)
    assert found.table.empty and found.chains.empty and "z" in found.table
