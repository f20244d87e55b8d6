"""Each process against its theoretical mean and a second-order property."""

import numpy as np
import pytest
import shapely
from scipy import integrate, stats
from scipy.spatial import KDTree

from mstpp import InputError
from mstpp.kernels import Gaussian, RadialPowerLaw
from mstpp.simulation import log_gaussian_cox, matern, mixed_poisson, neyman_scott, poisson, thomas

SQUARE = (0, 0, 1, 1)
TRIANGLE = shapely.Polygon([(0, 0), (1, 0), (0, 1)])
RUNS = 400


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 4 * stats.sem(values)


def assert_counts(draw, mean, variance):
    counts = np.array([len(draw(seed).events) for seed in range(RUNS)])
    assert_mean(counts, mean)
    assert_mean((counts - mean) ** 2, variance)


@pytest.mark.parametrize(
    ("intensity", "settings", "mean"),
    [
        (10, {"window": (3, 8)}, 50),
        (100, {"region": TRIANGLE}, 50),
        (10, {"duration": 4, "region": (0, 0, 2, 1)}, 80),
        (lambda t: 2 * t, {"duration": 6, "bound": 12}, 36),
        (lambda x, y: 400 * x * y, {"region": SQUARE, "bound": 400}, 100),
        (lambda t, x, y: 60 * t * x, {"duration": 2, "region": TRIANGLE, "bound": 120}, 20),
    ],
)
def test_poisson_counts(intensity, settings, mean):
    assert_counts(lambda seed: poisson(intensity, **settings, seed=seed), mean, mean)


def test_points_follow_the_intensity():
    events = poisson(lambda t, x, y: 9000 * t**2 * x, bound=9000, duration=1, region=SQUARE).events
    for values, power in ((events.t, 3), (events.xy[:, 0], 2), (events.xy[:, 1], 1)):
        assert stats.kstest(values**power, "uniform").pvalue > 1e-3


def test_mixed_poisson_counts():
    assert_counts(lambda seed: mixed_poisson(stats.gamma(4, scale=25), region=TRIANGLE, seed=seed), 50, 50 + 625)


@pytest.mark.parametrize(
    ("name", "shape"), [("exponential", lambda r: np.exp(-r)), ("gaussian", lambda r: np.exp(-r * r / 2))]
)
@pytest.mark.parametrize(("timed", "placed"), [(True, False), (False, True), (True, True)])
def test_log_gaussian_cox_counts(name, shape, timed, placed):
    settings = {"duration": 1, "time_scale": 0.3} if timed else {}
    settings |= {"region": SQUARE, "space_scale": 0.2} if placed else {}
    one, other = np.random.default_rng(0).random((2, 400_000, 3))
    gap = np.abs(one - other)
    correlation = shape(gap[:, 0] / 0.3 * timed) * shape(np.hypot(gap[:, 1], gap[:, 2]) / 0.2 * placed)
    variance = 100 + 100**2 * np.expm1(0.5 * correlation).mean()
    assert_counts(lambda s: log_gaussian_cox(100, 0.5, correlation=name, cells=16, **settings, seed=s), 100, variance)


def test_cox_events_follow_the_field_that_is_returned():
    drawn = log_gaussian_cox(20_000, 1.0, space_scale=0.3, region=(0, 0, 2, 1))
    counts = np.histogram2d(*drawn.events.xy.T, drawn.edges)[0]
    expected = drawn.intensity * 2 / counts.size
    assert np.mean((counts - expected) ** 2 / expected) == pytest.approx(1, abs=0.2)
    events = log_gaussian_cox(500, 1.0, space_scale=0.3, region=TRIANGLE).events
    assert (events.xy.sum(axis=1) <= 1).all()


def close_in_gaussian(r):
    return 1 - np.exp(-(r**2) / (4 * 0.1**2))


def close_in_disc(r):
    return integrate.quad(lambda z: 16 * z / np.pi * (np.arccos(z) - z * np.sqrt(1 - z * z)), 0, r / (2 * 0.2))[0]


@pytest.mark.parametrize(
    ("draw", "close", "sibling_pairs"),
    [
        (lambda seed: thomas(20, 5, 0.1, seed=seed), close_in_gaussian, 25),
        (lambda seed: matern(20, 5, 0.2, seed=seed), close_in_disc, 25),
        (lambda seed: neyman_scott(20, stats.geom(0.2), Gaussian(0.1), seed=seed), close_in_gaussian, 40),
    ],
)
def test_clusters_have_their_intensity_up_to_the_edge_and_their_ripley_k(draw, close, sibling_pairs):
    patterns, r = [draw(seed).events.xy for seed in range(RUNS)], 0.1
    inner = [xy[(np.abs(xy - 0.5) < 0.5 - r).all(axis=1)] for xy in patterns]
    assert_mean([len(xy) for xy in patterns], 100)
    assert_mean([len(xy) - len(core) for xy, core in zip(patterns, inner, strict=True)], 36)
    pairs = [KDTree(core).count_neighbors(KDTree(xy), r) - len(core) for xy, core in zip(patterns, inner, strict=True)]
    assert_mean(np.array(pairs) / (0.64 * 100**2), np.pi * r**2 + 20 * sibling_pairs * close(r) / 100**2)


def test_each_offspring_names_its_centre():
    drawn = matern(50, 8, 0.05, region=TRIANGLE)
    assert np.hypot(*(drawn.events.xy - drawn.centres[drawn.cluster]).T).max() <= 0.05
    assert not drawn.events.region.contains(*drawn.centres[drawn.cluster].T).all()


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda: poisson(lambda x, y: 400 * x * y, bound=300, region=SQUARE), "above its stated bound"),
        (lambda: poisson(lambda t: t, bound=1e-9, duration=1), "above its stated bound"),
        (lambda: poisson(5, bound=1, duration=1), "stated bound"),
        (lambda: poisson(lambda t: t, duration=1), "needs bound"),
        (lambda: poisson(lambda t: t - 0.5, bound=1, duration=1), "negative"),
        (lambda: poisson(1), "nowhere"),
        (lambda: poisson(1e20, duration=1), "would simulate"),
        (lambda: mixed_poisson(3, duration=1), "distribution"),
        (lambda: log_gaussian_cox(1, 1, region=SQUARE), "scale"),
        (lambda: log_gaussian_cox(1, 1, space_scale=1e-6, region=SQUARE), "finer"),
        (lambda: neyman_scott(10, 3, RadialPowerLaw(0.1, 0.2)), "would simulate"),
        (lambda: thomas(10, -3, 0.1), "offspring"),
    ],
)
def test_bad_settings_are_refused(draw, cause):
    with pytest.raises(InputError, match=cause):
        draw()
