from importlib.resources import files

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.test_util import check_grads

from mstpp import InputError
from mstpp.cox import VAE, CoxHawkes, GaussianProcess, train_vae
from mstpp.cox.fields import colour


def test_the_exact_field_has_the_squared_exponential_covariance():
    lengths, cells = np.array([0.3, 0.15]), 6
    with jax.enable_x64(True):
        root = np.array(jax.jit(jax.vmap(lambda white: colour(white, lengths, 2.0)))(np.eye(36).reshape(36, 6, 6)))
    centres = np.indices((cells, cells)).reshape(2, -1).T / cells / lengths
    squared = ((centres[:, None] - centres) ** 2).sum(axis=-1)
    assert root.T @ root == pytest.approx(2 * np.exp(-squared / 2), abs=1e-5)


def test_its_gradient_holds_where_the_covariance_is_all_but_singular():
    white = np.random.default_rng(0).normal(size=50)
    with jax.enable_x64(True):
        field = jax.jit(lambda length: colour(white, length[None], 1.0))
        check_grads(field, (np.float64(0.3),), order=1, modes=["rev"], eps=1e-4, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(("axis", "shape", "variance"), [("time", 4, np.exp(0.005)), ("space", 15, np.exp(2.125))])
def test_shipped_decoders_imitate_the_papers_priors(axis, shape, variance):
    vae = VAE.shipped(axis)
    fields, lengths = vae.sample(1000), 1 / np.random.default_rng(0).gamma(shape, size=10_000)
    assert fields.mean() == pytest.approx(0, abs=0.1)
    assert np.mean(fields**2) == pytest.approx(variance, rel=0.2)
    for gap in (1, 4, 12):
        correlation = np.mean(fields[:, gap:] * fields[:, :-gap]) / np.mean(fields**2)
        assert correlation == pytest.approx(np.mean(np.exp(-0.5 * (gap / vae.cells / lengths) ** 2)), abs=0.08)


def test_shipped_decoders_are_small():
    folder = files("mstpp.cox") / "decoders"
    assert sum(len((folder / f"{axis}.npz").read_bytes()) for axis in ("time", "space")) < 5e6


def test_a_decoder_can_be_trained_for_another_grid_and_hyperprior(tmp_path):
    priors = {"length": dist.Uniform(0.199, 0.201), "variance": dist.Uniform(3.99, 4.01)}
    train_vae("space", cells=5, latents=25, hidden=8, steps=100, seed=1, **priors).save(tmp_path / "own.npz")
    fields = VAE.load(tmp_path / "own.npz").sample(4000)
    assert fields.shape == (4000, 5, 5)
    assert np.mean(fields**2) == pytest.approx(4, rel=0.1)
    assert np.mean(fields[:, 1:] * fields[:, :-1]) == pytest.approx(4 * np.exp(-0.5), rel=0.1)


def test_bad_fields_are_refused(tmp_path):
    np.savez(tmp_path / "other.npz", cells=3)
    for attempt, message in [
        (lambda: VAE.load(tmp_path / "other.npz"), "not a decoder"),
        (lambda: VAE.load(tmp_path / "absent.npz"), "is missing"),
        (lambda: VAE.shipped("depth"), "no decoder for 'depth'"),
        (lambda: CoxHawkes(time_field=VAE.shipped("space")), "other axis"),
        (lambda: CoxHawkes(space_field="vae"), "must be a GaussianProcess"),
        (lambda: GaussianProcess(1), "at least 2"),
        (lambda: train_vae("time", steps=0), "steps must be"),
        (lambda: train_vae("time", length=0.2), "numpyro distribution"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()
