import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy import sparse

import mstpp
from experiments import planted
from mstpp import InputError, graph, plots
from mstpp.backgrounds import Uniform
from mstpp.kernels import Exponential
from mstpp.plots.shared import BACKGROUND


@pytest.fixture(scope="module")
def feud():
    return planted.feud(150, seed=0)


@pytest.fixture(scope="module")
def fit(feud):
    return mstpp.Hawkes.parametric(background=Uniform()).fit(feud.events)


@pytest.fixture
def ax():
    """Axes that must still render once the test has drawn on them."""
    figure = Figure(dpi=40)
    yield figure.subplots()
    figure.savefig(io.BytesIO())


def texts(labels):
    return [label.get_text() for label in labels]


def arrows(ax):
    return {(tuple(note.xyann), tuple(note.xy)) for note in ax.texts if note.arrow_patch}


def test_matrix_puts_communities_together_with_sources_as_rows(ax):
    K = np.arange(16.0).reshape(4, 4)
    assert plots.matrix(K, communities=[1, 0, -1, 0], nodes=["a", "$b^{$", "c", "d"], ax=ax) is ax
    np.testing.assert_array_equal(ax.images[0].get_array(), K[np.ix_([1, 3, 0, 2], [1, 3, 0, 2])])
    assert texts(ax.get_yticklabels()) == [r"\$b^{\$", "d", "a", "c"]


def test_a_large_matrix_is_pooled(ax):
    K = sparse.random_array((4000, 4000), density=1e-3, rng=0)
    image = plots.matrix(K, communities=np.zeros(4000, int), ax=ax).images[0].get_array()
    assert image.shape == (400, 400) and image.mean() == pytest.approx(K.mean())


def test_network_draws_the_sure_edges_from_source_to_target(fit, ax):
    plots.network(fit, q_value=0.01, ax=ax)
    name = {tuple(note.xy): note.get_text() for note in ax.texts if note.get_text()}
    sure = fit.edges.query("q_value <= 0.01 and source != target")
    drawn = {(name[tail], name[head]) for tail, head in arrows(ax)}
    assert drawn == set(zip(sure.source, sure.target, strict=True)) >= {("C", "H"), ("H", "C")}


@pytest.mark.parametrize("most", [2, 150])
def test_a_fit_with_no_edges_can_be_drawn(fit, most, ax):
    empty = mstpp.Fit.from_parameters(fit.events, np.zeros((10, 10)), fit.time, fit.space, fit.background)
    assert plots.network(empty, max_nodes=most, ax=ax).get_title().startswith("0 edges")
    assert not plots.matrix(empty, ax=ax.figure.add_subplot()).images[0].get_array().any()


def test_roc_shows_the_curve_and_its_area(fit, ax):
    found = graph.edge_recovery(fit, [("C", "H"), ("A", "B")])
    plots.roc({"_K": found, "guess": ([0, 1], [0, 1])}, ax=ax)
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), np.column_stack([found.fpr, found.tpr]))
    assert texts(ax.get_legend().get_texts()) == [f"_K (AUC {found.auc:.3f})", "guess (AUC 0.500)"]


def test_kernels_are_densities(fit, ax):
    (lag, fitted), (_, true) = (line.get_data() for line in plots.kernel(fit, truth=Exponential(2.0), ax=ax).lines)
    assert np.trapezoid(fitted, lag) == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(true, 2 * np.exp(-2 * lag))
    distance, density = plots.kernel(fit, "space", ax=ax.figure.add_subplot()).lines[0].get_data()
    assert np.trapezoid(2 * np.pi * distance * density, distance) == pytest.approx(1, abs=0.01)


def test_cascades_show_one_whole_family(ax):
    xy = np.column_stack([np.arange(6.0), np.arange(6.0) ** 2])
    events, parent = mstpp.Events.from_arrays(np.arange(6.0), xy), np.array([-1, -1, 0, 1, 2, 0])
    plots.cascade_map(events, parent, ax=ax)
    assert arrows(ax) == {((0, 0), (2, 4)), ((2, 4), (4, 16)), ((0, 0), (5, 25))}
    generations = plots.cascade_timeline(events, parent, ax=ax.figure.add_subplot())
    assert arrows(generations) == {((0, 0), (2, 1)), ((2, 1), (4, 2)), ((0, 0), (5, 1))}
    assert arrows(plots.cascade_map(events, parent, 3, ax=ax.figure.add_subplot())) == {((1, 1), (3, 9))}


@pytest.mark.parametrize("length", [1, 5, 500])
def test_a_timeline_with_dates_and_a_row_for_each_node(length, ax):
    node = np.arange(length) % 2
    events = mstpp.Events.from_arrays(
        19_000.0 + np.arange(length), None, node, nodes="ab", window=(19e3, 2e4), dates=True
    )
    plots.cascade_timeline(events, np.arange(length) - 1, ax=ax)
    assert texts(ax.get_yticklabels()) == ["a", "b"][:length]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), np.column_stack([events.t, node])[1:])


def test_declustered_shows_the_share_of_background(fit, ax):
    colours = plots.declustered(fit, ax=ax).collections[0].get_facecolor()[:, :3]
    assert len(colours) == len(fit.events)
    assert (colours == to_rgb(BACKGROUND)).all(axis=1).mean() == pytest.approx(1 - fit.branching_ratio, abs=0.03)
    bands = plots.declustered(fit, over_time=True, ax=ax.figure.add_subplot()).collections
    outlines = [band.get_paths()[0].vertices.T for band in bands]
    background, triggered = (abs(np.trapezoid(y, x)) for x, y in outlines)
    assert triggered / (background + triggered) == pytest.approx(fit.branching_ratio)


def test_a_daily_rhythm_makes_no_waves_over_time(fit, ax):
    noon = 19_000.5 + np.repeat(np.arange(120), 10) + np.tile(np.arange(10), 120) / 100
    events = mstpp.Events.from_arrays(noon, window=(19_000, 19_120), dates=True)
    daily = replace(fit, events=events, background_at_events=np.ones(1200), intensity_at_events=np.ones(1200))
    assert set(plots.declustered(daily, ax=ax).collections[0].get_paths()[0].vertices[:, 1]) == {0, 20}


def test_motif_scores_mark_an_infinite_z(ax):
    table = pd.DataFrame({"threshold": [0.5, 0.1, 0.01], "motif": "chain", "z": [np.inf, 300.0, -1.0]})
    curve, above, below = plots.motif_scores(table, ax=ax).lines
    np.testing.assert_array_equal(curve.get_ydata(), [-1, 300, np.nan])
    assert (list(above.get_xdata()), list(below.get_xdata()), ax.get_yscale()) == ([0.5], [], "symlog")


def test_bad_input_names_its_cause(fit, feud, ax):
    for message, draw in {
        "one whole number": lambda: plots.matrix(fit, communities=[0, 1], ax=ax),
        "which must be": lambda: plots.kernel(fit, "both", ax=ax),
        "an earlier one": lambda: plots.cascade_map(feud.events, feud.parent[::-1], ax=ax),
        "a position from 0": lambda: plots.cascade_timeline(feud.events, feud.parent, -1, ax=ax),
        "no places": lambda: plots.cascade_map(replace(feud.events, xy=None), feud.parent, ax=ax),
        "no column": lambda: plots.motif_scores(fit.edges, ax=ax),
    }.items():
        with pytest.raises(InputError, match=message):
            draw()
