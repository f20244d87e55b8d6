"""The priors of the background's two fields: an exact Gaussian process, and a VAE that imitates one."""

import zipfile
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from os import PathLike
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.errors import InputError, check_count

# Added to the correlation's eigenvalues, which would otherwise be 0 to rounding and have no usable root.
JITTER = 1e-6
_LAYERS = ("direct", "inner", "inner_bias", "outer", "outer_bias")


@dataclass(frozen=True)
class GaussianProcess(Record):
    """An exact Gaussian process on a grid, with covariance ``variance * exp(-d**2 / (2 length**2))``.

    The length and the variance are learnt. In space the covariance is a Kronecker product, so a
    step costs ``cells**3`` and not ``cells**6``.

    Parameters
    ----------
    cells : int, optional
        Cells along each axis. By default 50 in time and 25 by 25 in space, as in Miscouridou et
        al. (2023), or 100 and 36 by 36 for more than 10,000 events.
    """

    cells: int | None = None

    def __post_init__(self) -> None:
        if self.cells is not None:
            check_count("cells", self.cells, 2)


@dataclass(frozen=True, eq=False, repr=False)
class VAE(Record):
    """The decoder of a variational autoencoder that was trained on draws of a Gaussian process.

    It maps a standard normal vector z to a field, ``z @ direct + gelu(z @ inner + inner_bias) @
    outer + outer_bias`` (Semenova et al. 2022). The grid and the hyperpriors are fixed by training.
    Get one from `shipped`, `load` or `train_vae`.
    """

    dimension: int
    cells: int
    weights: dict[str, Array]

    def __repr__(self) -> str:
        return f"VAE({' by '.join([str(self.cells)] * self.dimension)} cells, {self.latents} latents)"

    @property
    def latents(self) -> int:
        """The length of z."""
        return len(self.weights["direct"])

    @staticmethod
    @cache
    def shipped(axis: str) -> "VAE":
        """Return the package's decoder for ``"time"`` (50 cells) or ``"space"`` (25 by 25)."""
        if axis not in ("time", "space"):
            raise InputError(f"There is no decoder for {axis!r}. Ask for 'time' or 'space'.")
        return VAE.load(str(files("mstpp.cox") / "decoders" / f"{axis}.npz"))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "VAE":
        """Read a decoder that `save` wrote."""
        try:
            with np.load(path, allow_pickle=False) as file:
                vae = cls(int(file["dimension"]), int(file["cells"]), {name: file[name] for name in _LAYERS})
            sound = vae.sample(1).shape[0] == 1
        except (OSError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            sound = False
        if not sound:
            raise InputError(f"{path} is missing or is not a decoder. Make one with train_vae(...).save(path).")
        return vae

    def save(self, path: str | PathLike[str]) -> None:
        """Write the decoder as plain arrays in an ``.npz`` file."""
        arrays: dict[str, Any] = {"dimension": self.dimension, "cells": self.cells, **self.weights}
        with open(path, "wb") as file:
            np.savez_compressed(file, **arrays)

    def sample(self, size: int, *, seed: int = 0) -> Array:
        """Draw fields from the prior, of shape (size, cells) or (size, cells, cells)."""
        z = np.random.default_rng(seed).normal(size=(size, self.latents))
        return decode(self.weights, z, np).reshape(size, *[self.cells] * self.dimension)


Field = GaussianProcess | VAE


def decode(weights: dict[str, Any], z: Any, xp: Any = jnp) -> Any:
    """Return the flat field of latent vectors `z`."""
    hidden = z @ weights["inner"] + weights["inner_bias"]
    gelu = 0.5 * hidden * (1 + xp.tanh(0.7978845608 * (hidden + 0.044715 * hidden**3)))
    return z @ weights["direct"] + gelu @ weights["outer"] + weights["outer_bias"]


def correlation(cells: int, length: Any) -> Any:
    """Return the correlation between the cells of one axis, for a `length` that is a share of the axis."""
    centres = np.arange(cells) / cells
    return jnp.exp(-0.5 * ((centres[:, None] - centres) / length) ** 2) + JITTER * np.eye(cells)


def colour(white: Any, lengths: Any, variance: Any) -> Any:
    """Turn white noise on a grid of one or two axes into a flat draw of the Gaussian process."""
    field = _root(correlation(len(white), lengths[0])) @ white
    if white.ndim == 2:
        field = field @ _root(correlation(len(white), lengths[1]))
    return jnp.sqrt(variance) * field.ravel()


# Unlike a Cholesky factor, the symmetric root changes slowly with the length, which keeps the posterior near normal.
@jax.custom_jvp
def _root(matrix: Any) -> Any:
    values, vectors = jnp.linalg.eigh(matrix)
    return vectors * jnp.sqrt(values) @ vectors.T


@_root.defjvp
def _root_derivative(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    # The derivative of eigh divides by gaps between eigenvalues, which are 0 here. That of the root divides by sums.
    values, vectors = jnp.linalg.eigh(primals[0])
    roots = jnp.sqrt(values)
    change = vectors.T @ tangents[0] @ vectors / (roots[:, None] + roots)
    return vectors * roots @ vectors.T, vectors @ change @ vectors.T
