"""Train a VAE on draws of a Gaussian process."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mstpp.cox.fields import VAE, correlation, decode
from mstpp.errors import InputError, check_count, import_extra

_BATCH = 128
# The decoder's error that training allows for, as a share of the fields' spread. Less keeps more detail.
_NOISE = 0.15


def paper_hyperpriors(axis: str) -> tuple[Any, Any]:
    """Return the papers' priors of the length, as a share of the axis, and of the variance.

    Those for space are Manring et al.'s (2025). Neither paper gives numbers for time, so it has
    the earlier ones that Manring et al. quote from Semenova et al. (2022).
    """
    dist = import_extra("numpyro.distributions", "cox")
    if axis == "space":
        return dist.InverseGamma(15.0, 1.0), dist.LogNormal(2.0, 0.5)
    return dist.InverseGamma(4.0, 1.0), dist.LogNormal(0.0, 0.1)


def train_vae(
    axis: str,
    *,
    cells: int | None = None,
    length: Any = None,
    variance: Any = None,
    latents: int | None = None,
    hidden: int = 96,
    steps: int = 6000,
    seed: int = 0,
) -> VAE:
    """Train a decoder on fresh draws of a Gaussian process with a squared-exponential covariance.

    Parameters
    ----------
    axis : {"time", "space"}
    cells : int, optional
        Cells along each axis: by default 50 in time and 25 in space.
    length, variance : numpyro distributions, optional
        The hyperpriors, by default the papers'. The length is a share of the window, or of each
        side of the region's bounding box.
    latents : int, optional
        The length of the latent vector: by default 12 in time and 96 in space.
    hidden : int
        The width of the hidden layers.
    steps : int
        Steps of Adam, each on 128 new fields.
    """
    optax = import_extra("optax", "cox")
    if axis not in ("time", "space"):
        raise InputError(f"axis must be 'time' or 'space', but it is {axis!r}.")
    dimension, usual_cells, usual_latents = (1, 50, 12) if axis == "time" else (2, 25, 96)
    cells, latents = usual_cells if cells is None else cells, usual_latents if latents is None else latents
    for name, value in {"cells": cells, "latents": latents, "hidden": hidden, "steps": steps}.items():
        check_count(name, value)
    usual = paper_hyperpriors(axis)
    length, variance = usual[0] if length is None else length, usual[1] if variance is None else variance
    for name, prior in (("length", length), ("variance", variance)):
        if not isinstance(prior, import_extra("numpyro.distributions", "cox").Distribution):
            raise InputError(f"{name} is {prior!r}. Give a numpyro distribution, such as LogNormal.")
    rng, size = np.random.default_rng(seed), cells**dimension
    keys = jax.random.split(jax.random.key(seed), steps + 2)

    # Factorising once for a large pool of hyperparameters leaves two small products for each draw.
    lengths, spreads = length.sample(keys[0], (2048,)), jnp.sqrt(variance.sample(keys[1], (2048,)))
    if not (np.all(lengths > 0) and np.all(spreads > 0)):
        raise InputError("The hyperpriors gave a length or variance that is not positive. Use positive distributions.")
    with jax.enable_x64(True):
        values, vectors = np.linalg.eigh(jax.vmap(lambda one: correlation(cells, one))(np.asarray(lengths, float)))
    factors = (vectors * np.sqrt(values)[:, None]).astype(np.float32)
    unit = float(np.sqrt(np.mean(np.square(spreads))))

    def loss(networks: Any, key: Any) -> Any:
        picks, white, noise = jax.random.split(key, 3)
        which = jax.random.randint(picks, (2, _BATCH), 0, len(factors))
        factor = jnp.asarray(factors)[which[0]]
        fields = factor @ jax.random.normal(white, (_BATCH, cells, size // cells), jnp.float32)
        fields = fields @ factor.mT if dimension == 2 else fields
        fields = fields.reshape(_BATCH, size) * spreads[which[1], None] / unit
        encoder, log_spread, decoder = networks
        mean = decode(encoder, fields / np.sqrt(size))
        z = mean + jnp.exp(log_spread) * jax.random.normal(noise, mean.shape, jnp.float32)
        misfit = jnp.sum((decode(decoder, z) - fields) ** 2) / _NOISE**2
        return (misfit + jnp.sum(mean**2 + jnp.exp(2 * log_spread) - 2 * log_spread)) / (2 * _BATCH)

    # Start from the best linear autoencoder (probabilistic PCA), so that training has only the rest to learn.
    pool = np.einsum("nik,njk->nij", factors[:256], factors[:256])
    covariance = pool.mean(0) if dimension == 1 else np.einsum("nij,nkl->ikjl", pool, pool, optimize=True) / 256
    values, vectors = (part[..., ::-1][..., :latents] for part in np.linalg.eigh(covariance.reshape(size, size)))
    values, kept = np.maximum(values, 1.01 * _NOISE**2), len(values)
    encoder, decoder = _network(rng, size, hidden, latents), _network(rng, latents, hidden, size)
    decoder["direct"][:kept] = (vectors * np.sqrt(values - _NOISE**2)).T
    encoder["direct"][:, :kept] = decoder["direct"][:kept].T / values * np.sqrt(size)
    log_spread = np.pad(np.log(_NOISE / np.sqrt(values)), (0, latents - kept)).astype(np.float32)

    optimiser = optax.adam(optax.warmup_cosine_decay_schedule(0.0, 1e-3, steps // 20, steps + 1))

    def step(state: Any, key: Any) -> tuple[Any, None]:
        networks, moments = state
        updates, moments = optimiser.update(jax.grad(loss)(networks, key), moments)
        return (optax.apply_updates(networks, updates), moments), None

    networks = (encoder, log_spread, decoder)
    ((_, _, trained), _), _ = jax.lax.scan(step, (networks, optimiser.init(networks)), keys[2:])
    weights = {name: np.asarray(value) * (1 if "inner" in name else unit) for name, value in trained.items()}
    return VAE(dimension, cells, weights)


def _network(rng: np.random.Generator, inputs: int, hidden: int, outputs: int) -> dict[str, Any]:
    layers = {
        "direct": np.zeros((inputs, outputs)),
        "inner": rng.normal(0, inputs**-0.5, (inputs, hidden)),
        "inner_bias": np.zeros(hidden),
        "outer": np.zeros((hidden, outputs)),
        "outer_bias": np.zeros(outputs),
    }
    return {name: value.astype(np.float32) for name, value in layers.items()}
