import numpy as np
import pytest
from scipy import stats

from mstpp import InputError
from mstpp.kernels import (
    AxisGaussian,
    Exponential,
    Gaussian,
    Laplace,
    PowerLaw,
    RadialHistogram,
    RadialPowerLaw,
    TimeHistogram,
)
from tests import slow

EDGES, MASS = [0, 0.1, 0.5, 2], [0.2, 0.5, 0.3]
TIME = [Exponential(1.7), PowerLaw(0.3, 2.5), TimeHistogram(EDGES, MASS)]
SPACE = [Gaussian(0.4), AxisGaussian(0.2, 0.7), Laplace(0.3), RadialPowerLaw(0.3, 2.5), RadialHistogram(EDGES, MASS)]


def name(kernel):
    return type(kernel).__name__


@pytest.mark.parametrize("kernel", TIME, ids=name)
def test_time_kernel_matches_its_formula_and_quadrature(kernel):
    for lag in (0.0, 0.05, 0.1, 0.7, 3.0):
        assert kernel.density(np.array(lag)) == pytest.approx(slow.time_density(kernel, lag), abs=1e-12)
        assert kernel.integral(lag) == pytest.approx(slow.time_mass(kernel, lag), abs=1e-9)
    assert kernel.integral(np.inf) == pytest.approx(1)


@pytest.mark.parametrize("kernel", SPACE, ids=name)
def test_space_kernel_matches_its_formula_and_quadrature(kernel):
    for dx, dy in ((0.0, 0.0), (0.03, -0.04), (-0.5, 0.2), (2.0, 2.0)):
        assert kernel.density(np.array(dx), dy) == pytest.approx(slow.space_density(kernel, dx, dy), abs=1e-12)
        assert kernel.integral(np.hypot(dx, dy)) == pytest.approx(slow.space_mass(kernel, np.hypot(dx, dy)), abs=1e-9)
    assert kernel.integral(np.inf) == pytest.approx(1)


@pytest.mark.parametrize("kernel", TIME + SPACE, ids=name)
def test_samples_follow_the_integral_and_the_mean(kernel):
    draws = kernel.sample(np.random.default_rng(0), 20_000)
    reach = draws if draws.ndim == 1 else np.hypot(*draws.T)
    assert stats.kstest(reach, kernel.integral).pvalue > 0.001
    assert kernel.mean() == pytest.approx(reach.mean(), rel=0.04)
    assert kernel.mean(0.4) == pytest.approx(reach[reach <= 0.4].mean(), rel=0.03)
    assert kernel.integral(kernel.quantile(0.6)) == pytest.approx(0.6)


def test_bins_are_never_finer_than_the_clock():
    edges = TimeHistogram().laid_out(first=0.01, limit=30.5, tick=1.0, lattice=True).edges
    assert (edges[0], edges[-1]) == (0.5, 30.5)
    assert np.all(edges % 1 == 0.5)
    assert np.diff(TimeHistogram().laid_out(first=0.01, limit=300, tick=1.0).edges).min() >= 1 - 1e-9


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Exponential(-1.0), "rate must be a positive"),
        (lambda: Gaussian(fixed=("sigma",)), "no value"),
        (lambda: Gaussian(1.0, fixed=("width",)), "no parameter 'width'"),
        (lambda: TimeHistogram([0, 2, 1]), "edges"),
        (lambda: TimeHistogram([0, 1, 2], [0.5, 0.9]), "sum to 1"),
    ],
)
def test_bad_parameters_are_named(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_a_histogram_gives_a_long_array_what_it_gives_each_value():
    kernel = TimeHistogram(EDGES, MASS)
    lags = np.append(np.random.default_rng(0).uniform(0, 3, 1500), EDGES)
    np.testing.assert_allclose(kernel.density(lags), [slow.time_density(kernel, lag) for lag in lags])
