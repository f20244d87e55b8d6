"""Probabilities, when some ties are known."""

from importlib import import_module

import networkx
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import approx_fprime
from sklearn.metrics import roc_auc_score

from mstpp import DataWarning, FitWarning, InputError, analysis
from tests.analysis.ties.towns import fit_of, marked, town

known_ties, learning, logistic = (
    import_module(f"mstpp.analysis.ties.{name}") for name in ("known", "learning", "logistic")
)


@pytest.fixture(scope="module")
def scene():
    t, xy, node, friends = town()
    return fit_of(t, xy, node), friends


@pytest.fixture(scope="module")
def small():
    t, xy, node, friends = town(30)
    return fit_of(t, xy, node), friends.tolist()


def some(friends, share, seed=0):
    return np.random.default_rng(seed).permutation(friends)[: round(share * len(friends))]


@pytest.mark.parametrize(("share", "sampled"), [(0.25, 30_000), (0.6, 30_000), (0.25, 3000)])
def test_probabilities_and_the_auc_match_the_hidden_ties(scene, share, sampled, monkeypatch):
    monkeypatch.setattr(learning, "_SAMPLED_PAIRS", sampled)
    fit, friends = scene
    known = some(friends, share)
    table = analysis.ties(fit, known=known, known_share=share)
    assert (table.known == marked(table, known)).all() and (table.probability[table.known] == 1).all()
    assert len(table) == 200 * 199 // 2 and table.score.is_monotonic_decreasing

    others = table[~table.known]
    tied, p = marked(others, friends), others.probability.to_numpy()
    for band in (p < 0.05, (p >= 0.05) & (p < 0.4), p >= 0.4):
        count, chance = tied[band].sum(), 2 * np.sqrt(tied[band].sum())
        assert (count - chance) / 1.5 < p[band].sum() < 1.5 * count + chance
    assert table.attrs["auc"] == pytest.approx(roc_auc_score(tied, p), abs=3 * table.attrs["auc_error"])
    assert table.attrs["auc_error"] < 0.03 and table.attrs["beats_chance"]


def test_ties_drawn_at_random_give_chance_and_a_warning(scene):
    pairs, aucs = np.column_stack(np.triu_indices(200, 1)), []
    with pytest.warns(FitWarning, match="no better than chance"):
        for seed in range(4):
            table = analysis.ties(scene[0], known=some(pairs, 0.005, seed), known_share=0.25)
            aucs.append(table.attrs["auc"])
            assert not table.attrs["beats_chance"]
            assert table.probability[~table.known].quantile(0.99) < 3 * 0.015
    assert np.mean(aucs) == pytest.approx(0.5, abs=0.05)


def test_known_ties_reveal_circles_that_the_events_do_not(scene):
    rng, friends = np.random.default_rng(0), scene[1]
    noise = fit_of(rng.random(4000), rng.random((4000, 2)), rng.integers(200, size=4000))
    found = analysis.ties(noise, known=some(friends, 0.6), known_share=0.6).attrs
    assert found["auc"] > 0.65 and found["auc_without_known"] == pytest.approx(0.5, abs=0.06)


def test_a_known_pair_is_described_as_if_its_tie_were_absent():
    rng = np.random.default_rng(0)
    a, b = np.nonzero(np.triu(rng.random((12, 12)) < 0.4, 1))
    contacts = sparse.csr_array(rng.random((12, 12)) * (1 - np.eye(12)))
    known = known_ties.KnownTies(a, b, 12)
    found = known_ties.NetworkTerms(known, contacts).at(a, b)
    meets = []
    for k, (u, v) in enumerate(zip(a, b, strict=True)):
        A = known.select(np.arange(len(a)) != k).matrix.toarray()
        assert found["degree"][k] == pytest.approx(3 * np.log1p(A.sum(axis=1))[[u, v]].sum())
        assert found["common_ties"][k] == pytest.approx(3 * np.log1p((A @ A)[u, v]))
        assert found["three_step"][k] == pytest.approx(3 * np.log1p((A @ A @ A)[u, v]))
        meets.append((A @ contacts)[[u, v], [v, u]].sum() ** 0.25)
    assert np.allclose(found["meets_their_ties"] / found["meets_their_ties"].sum(), meets / np.sum(meets))


def test_the_gradient_is_that_of_the_posterior():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(50, 4)), rng.random(50) < 0.2, rng.uniform(1, 3, 50), 0.3, rng.random((2, 4))
    point = rng.normal(size=7)
    numeric = approx_fprime(point, lambda x: logistic.negative_log_posterior(x, *data)[0])
    assert np.allclose(logistic.negative_log_posterior(point, *data)[1], numeric, atol=1e-4)


def test_a_share_is_assumed_and_said(scene):
    known = some(scene[1], 0.25)
    assumed, given = analysis.ties(scene[0], known=known), analysis.ties(scene[0], known=known, known_share=0.5)
    assert (assumed.attrs["known_share"], assumed.attrs["known_share_assumed"]) == (0.25, True)
    assert not given.attrs["known_share_assumed"]
    # The hidden ties are three times the known ones, or as many.
    for table, hidden in ((assumed, 3 * len(known)), (given, len(known))):
        assert table.probability[~table.known].sum() == pytest.approx(hidden, rel=0.2)


def test_a_list_a_file_and_a_graph_agree(small, tmp_path):
    fit, friends = small
    (tmp_path / "known.txt").write_text("".join(f"{b} {a}\n" for a, b in friends))
    table = analysis.ties(fit, known=friends)
    assert table.equals(analysis.ties(fit, known=tmp_path / "known.txt"))
    assert table.equals(analysis.ties(fit, known=networkx.Graph(friends)))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda ties: [ties[0], ties[1][::-1]], "2 duplicate ties"),
        (lambda ties: [[0, "zed"]], "1 known tie naming unknown nodes, such as 'zed'"),
        (lambda ties: [[4, 4]], "1 known tie from a node to itself"),
    ],
)
def test_entries_that_are_left_out_are_named_and_change_nothing(small, extra, message):
    fit, friends = small
    with pytest.warns(DataWarning, match=message):
        table = analysis.ties(fit, known=friends + extra(friends))
    assert table.equals(analysis.ties(fit, known=friends))


def test_few_known_ties_are_called_rough(small):
    with pytest.warns(DataWarning, match="Only 5 ties are known"):
        assert analysis.ties(small[0], known=small[1][:5]).probability.between(0, 1).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"known": []}, "at least 5 .* found 0"),
        ({"known": [(0, 1), (1, 0), (1, 2), (2, 3), (3, 4)]}, "at least 5 .* found 4"),
        ({"known": [(f"u{k}", f"u{k + 1}") for k in range(9)]}, "unknown nodes, such as 'u0'"),
        ({"known": 1 - np.eye(30)}, "Every pair"),
        ({"known_share": 0.5}, "no known ties"),
        ({"known": [(0, k) for k in range(1, 30)], "known_share": 25}, "between 0 and 1"),
        ({"known": [(0, k) for k in range(1, 30)], "known_share": 0.01}, "only 435 pairs"),
    ],
)
def test_refusals(small, settings, message):
    with pytest.raises(InputError, match=message):
        analysis.ties(small[0], **settings)
