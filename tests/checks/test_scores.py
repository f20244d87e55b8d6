from dataclasses import replace

import numpy as np
import pytest

import mstpp
from mstpp import checks
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.events.projection import Projection
from mstpp.kernels import Exponential, Gaussian


def test_held_out_matches_a_loop(simulate, at_truth, slow):
    events = simulate(50)
    early, late = checks.split(events, 35)
    score, whole = checks.held_out(at_truth(early), late), at_truth(events)
    logs = np.log([slow.intensity(whole, *event) for event in zip(late.node, late.t, late.xy, strict=True)])
    expected = sum(slow.integral(whole, node, 50) - slow.integral(whole, node, 35) for node in range(3))
    np.testing.assert_allclose(score.events["log_intensity"], logs)
    assert score.log_likelihood == pytest.approx(logs.sum() - expected)
    assert score.log_likelihood == pytest.approx(whole.log_likelihood - at_truth(early).log_likelihood)
    assert score.per_event == score.log_likelihood / len(late)
    assert score.units == "events per time unit per square distance unit"


def test_labels_are_matched_and_the_rest_counted(simulate, at_truth):
    events = simulate(50)
    early, late = checks.split(events, 35)
    fit = at_truth(early)
    reordered = replace(events, nodes=("c", "b", "a"), node=2 - events.node)
    score = checks.held_out(fit, reordered)
    assert score.log_likelihood == pytest.approx(checks.held_out(fit, late).log_likelihood)
    assert score.left_out == {"within the fit's window": len(early)}

    xy = late.xy.copy()
    xy[np.flatnonzero(late.node == 0)[-1]] = 50
    score = checks.held_out(fit, replace(late, nodes=("a", "b", "new"), xy=xy))
    assert score.left_out["unknown node"] == late.counts[2]
    assert score.left_out["outside the fit's region"] >= 1
    assert len(score.events) + sum(score.left_out.values()) == len(late)


def test_another_plane_is_converted(simulate, at_truth):
    first, second = Projection(40.0, -74.0), Projection(40.1, -74.2)
    early, late = checks.split(replace(simulate(50), projection=first))
    moved = replace(late, projection=second, xy=np.column_stack(second.to_plane(*first.to_degrees(*late.xy.T))))
    fit = at_truth(early)
    assert checks.held_out(fit, moved).log_likelihood == pytest.approx(
        checks.held_out(fit, late).log_likelihood, abs=0.01
    )


def test_compare_puts_the_true_model_first(simulate, at_truth):
    early, late = checks.split(simulate(600))
    fits = {
        "slow": at_truth(early, time=Exponential(0.3)),
        "temporal": at_truth(early, space=None),
        "true": at_truth(early),
        "wide": at_truth(early, space=Gaussian(0.1)),
    }
    table = checks.compare(fits, late).set_index("model")
    assert table.index[0] == "true"
    assert table.loc["true", "log_likelihood"] == pytest.approx(checks.held_out(fits["true"], late).log_likelihood)
    assert (table["behind"] > 2 * table["standard_error"]).iloc[1:].all()


def test_impossible_events_are_not_hidden(simulate, at_truth):
    early, late = checks.split(simulate(50))
    fit = replace(at_truth(early), background=FittedUniform(np.array([0.0, 1, 1]), 0.0, early.region))
    with pytest.warns(mstpp.DataWarning, match="no chance"):
        assert checks.held_out(fit, late).log_likelihood == -np.inf


def test_split_keeps_a_tick_whole():
    early, late = checks.split(mstpp.Events.from_arrays(np.repeat(np.arange(20.0), 3)), 12.4)
    assert (early.window, late.window, len(early)) == ((0, 13), (13, 20), 39)


def test_refusals(simulate, at_truth):
    events = simulate(50)
    early, late = checks.split(events)
    with pytest.raises(mstpp.InputError, match="none is held out"):
        checks.held_out(at_truth(events), late)
    with pytest.raises(mstpp.InputError, match="different windows"):
        checks.compare({"a": at_truth(early), "b": at_truth(events)}, late)
    with pytest.raises(mstpp.InputError, match="no events"):
        checks.split(events, 99)
