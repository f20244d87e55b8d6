"""Inputs that must not change the answer, and inputs that must not break it."""

import warnings

import numpy as np
import pandas as pd
import pytest

from mstpp import DataWarning, Events, FitWarning, Hawkes, InputError, read_events
from mstpp.backgrounds import AdaptiveKDE, GaussianBumps, Uniform
from tests.scenes import one_way

MODELS = {"nonparametric": Hawkes(), "parametric": Hawkes.parametric(), "temporal": Hawkes.temporal()}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@pytest.fixture(scope="module")
def table():
    return one_way(120).to_frame().drop(columns="row")


def K_of(model, table):
    return model.fit(read_events(table)).K.toarray()


def assert_finite(fit):
    numbers = [fit.log_likelihood, fit.branching_ratio, fit.spectral_radius, fit.mean_lag, fit.mean_distance or 0]
    assert np.isfinite([*numbers, *fit.K.data]).all()
    np.testing.assert_allclose(fit.P.sum(axis=0) + fit.p_left_out, 1, atol=1e-9)
    assert fit.memory < 1e9 or not fit.p_left_out.any()
    assert np.isfinite(fit.edges[["weight", "p_value", "q_value", "lower", "upper"]].to_numpy(float)).all()


@every_model
def test_order_labels_units_and_origins_change_nothing(model, table):
    K = K_of(model, table)
    np.testing.assert_array_equal(K_of(model, table.sample(frac=1, random_state=0)), K)
    renamed = table.assign(node=table.node.map(dict(enumerate("edcba"))))
    np.testing.assert_allclose(K_of(model, renamed)[::-1, ::-1], K, atol=1e-6)
    moved = table.assign(time=table.time * 86400 + 1.7e9, x=table.x * 1000 + 491_000, y=table.y * 1000 + 5_459_000)
    np.testing.assert_allclose(K_of(model, moved), K, atol=1e-3)


@every_model
def test_integer_times_from_any_start_fit_as_floats_from_zero(model, table):
    ticks = (table.time * 10).astype(int)
    K = K_of(model, table.assign(time=(ticks - ticks.min()).astype(float)))
    np.testing.assert_allclose(K_of(model, table.assign(time=ticks + 5000)), K, atol=1e-6)


@every_model
def test_tied_events_never_trigger_each_other(model, table):
    events = read_events(table.assign(time=table.time.round(), x=table.x.round(1) + 1, y=table.y.round(1)))
    fit = model.fit(events)
    assert_finite(fit)
    parent, child = fit.P.nonzero()
    assert np.all((parent == child) | (events.t[parent] < events.t[child]))
    coarse = any("clock is coarse" in text for text in fit.warnings)
    assert coarse == (model is not MODELS["nonparametric"])
    assert coarse or fit.K.sum() > 0.3


def test_a_given_max_lag_covers_its_whole_last_tick():
    events = one_way(400)
    events = Events.from_arrays(np.floor(events.t * 2), events.xy, events.node)
    whole, half = (Hawkes(max_lag=lag, max_distance=0.1).fit(events) for lag in (7, 7.5))
    np.testing.assert_allclose(whole.K.toarray(), half.K.toarray(), atol=2e-3)
    assert whole.time.mass[-1] < 0.1


@pytest.mark.parametrize(
    "model", [*MODELS.values(), Hawkes(background=AdaptiveKDE()), Hawkes.parametric(background=GaussianBumps())]
)
@pytest.mark.parametrize("share", [0.5, 1.0])
def test_many_events_on_one_point(model, share):
    events = one_way(30)
    xy = np.where(np.random.default_rng(0).random((len(events), 1)) < share, 0.5, events.xy)
    assert_finite(model.fit(Events.from_arrays(events.t, xy, events.node)))


@every_model
@pytest.mark.parametrize("size", [2, 3, 20])
def test_a_handful_of_events_with_an_empty_node_and_a_lone_one(model, size):
    rng = np.random.default_rng(size)
    node = np.append(np.zeros(size - 1, int), 1)
    events = Events.from_arrays(rng.random(size), rng.random((size, 2)), node, nodes=["busy", "lone", "empty"])
    with pytest.warns(DataWarning, match=f"only {size} events"):
        fit = model.fit(events)
    assert_finite(fit)
    assert fit.nodes == ["busy", "lone", "empty"]
    assert not fit.K.toarray()[2].any()
    assert not fit.K.toarray()[:, 2].any()


@pytest.mark.parametrize("seed", range(12))
def test_random_small_tables_fit_and_never_lose_likelihood(seed):
    rng = np.random.default_rng(seed)
    size, scale = int(rng.integers(5, 300)), 10.0 ** rng.integers(-6, 7)
    t = np.round(rng.exponential(1, size).cumsum() * rng.choice([0.3, 3]), rng.integers(0, 4)) * scale
    xy = np.round(rng.standard_t(2, (size, 2)) * [1, rng.choice([0, 1])], rng.integers(0, 4)) / scale
    events = Events.from_arrays(t, xy, rng.integers(0, rng.integers(1, 40), size))
    fit = list(MODELS.values())[seed % 3].fit(events)
    assert_finite(fit)
    assert np.all(np.diff(fit.history) >= 0)


def test_an_unfinished_fit_warns():
    with pytest.warns(FitWarning, match="did not converge"):
        fit = Hawkes(max_iterations=3).fit(one_way(60))
    assert not fit.converged
    assert any("did not converge" in text for text in fit.warnings)


def test_an_explosive_fit_warns():
    t = np.log(np.random.default_rng(0).uniform(1, 500, 1500))
    with pytest.warns(FitWarning, match="spectral radius"):
        fit = Hawkes.temporal(background=Uniform()).fit(Events.from_arrays(t))
    assert fit.spectral_radius >= 1


def test_a_support_that_cuts_triggering_short_warns():
    with pytest.warns(FitWarning, match="last quarter of the lag range"):
        Hawkes(max_lag=0.5).fit(one_way(200))


def test_a_support_too_wide_is_refused_with_settings_that_fit():
    rng = np.random.default_rng(0)
    events = Events.from_arrays(rng.random(30_000), rng.random((30_000, 2)))
    with pytest.raises(InputError, match=r"4\.5e\+08 pairs.*would fit") as refusal:
        Hawkes(max_lag=5, max_distance=5).fit(events, memory="100MB")
    words = str(refusal.value).split()
    suggested = {name: float(value) for name, value in (word.split("=") for word in words if "=" in word)}
    with warnings.catch_warnings(action="ignore"):
        assert_finite(Hawkes(**suggested, background=Uniform(), max_iterations=2).fit(events, memory="100MB"))


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: Hawkes(max_lag=-1), "max_lag must be a positive"),
        (lambda: Hawkes(shrinkage="lots"), "shrinkage"),
        (lambda: Hawkes.temporal(max_distance=1), "ignores places"),
        (lambda: Hawkes(background=GaussianBumps(tied=True)), "Gaussian space kernel"),
        (lambda: Hawkes().fit(pd.DataFrame()), "read_events"),
        (lambda: Hawkes.temporal().fit(Events.from_arrays([1.0])), "at least 2 events"),
        (lambda: Hawkes.temporal().fit(Events.from_arrays([1.0, 1.0])), "same time"),
        (lambda: Hawkes().fit(Events.from_arrays([1.0, 2.0])), "no places"),
        (lambda: Hawkes(mask=[(0, "nobody")]).fit(one_way(5)), "'nobody'"),
        (lambda: Hawkes().fit(one_way(5), memory="plenty"), "4GB"),
    ],
)
def test_bad_settings_name_their_cause(action, cause):
    with pytest.raises(InputError, match=cause):
        action()
