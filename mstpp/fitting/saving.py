"""The saved fit: NumPy arrays and one JSON header in a zip file, with a format version and no pickle."""

import json
import math
import zipfile
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mstpp import __version__
from mstpp._core.arrays import Array
from mstpp._core.atomic import whole_file
from mstpp._core.records import decode, encode
from mstpp.errors import InputError
from mstpp.fitting.result import Fit

FORMAT = 1

_HEADER = "mstpp"
# Importing these defines every class that a file may name. A file itself never chooses what is imported.
_MODULES = ("mstpp.backgrounds", "mstpp.kernels", "mstpp.fitting.bayesian.model", "mstpp.cox")
_MOST_GROWTH = 100


def save(fit: Fit, path: str | PathLike[str]) -> None:
    """Write `fit` with its P and edges, so that a reload computes neither again."""
    arrays: dict[str, Any] = {}
    body = encode(replace(fit, stored_P=fit.P, stored_edges=fit.edge_arrays), arrays)
    header = json.dumps({"format": FORMAT, "version": __version__, "fit": body}, allow_nan=False)
    arrays[_HEADER] = np.frombuffer(header.encode(), np.uint8)
    # Probabilities barely compress, and trying would take longer than the fit.
    with whole_file(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def load(path: str | PathLike[str]) -> Fit:
    """Read a saved fit, or the one in a results folder."""
    path = Path(path)
    if path.is_dir():
        path /= "fit.npz"
    if not path.is_file():
        raise InputError(f"There is no saved fit at {path}. Give the folder or the fit.npz that mstpp fit wrote.")
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise InputError(f"{path} is not a saved fit. Give the fit.npz that mstpp fit or Fit.save wrote.")
        for module in _MODULES:
            import_module(module)
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(_Arrays(archive, path), path)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            # Damage can surface as almost any error of zipfile, zlib, NumPy, JSON or a class's own checks.
            raise InputError(f"{path} is cut short or damaged ({error}). Copy it again, or repeat the fit.") from error


class _Arrays:
    """The arrays of an archive, each checked against the file's size before memory is set aside for it."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive = archive
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > max(_MOST_GROWTH * path.stat().st_size, 10_000_000):
            raise InputError(f"{path} would unpack to {unpacked:,} bytes, far more than a saved fit of its size can.")

    def __contains__(self, key: str) -> bool:
        return f"{key}.npy" in self._archive.namelist()

    def __getitem__(self, key: str) -> Array:
        with self._archive.open(f"{key}.npy") as member:
            first = np.lib.format.read_magic(member) == (1, 0)
            shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(
                member
            )
            if dtype.kind not in "biuf":
                raise ValueError(f"{key} does not hold numbers")
            if math.prod(shape) * dtype.itemsize > self._archive.getinfo(f"{key}.npy").file_size:
                raise ValueError(f"{key} is shorter than it claims")
            member.seek(0)
            return np.lib.format.read_array(member, allow_pickle=False)


def _read(arrays: _Arrays, path: Path) -> Fit:
    if _HEADER not in arrays:
        raise InputError(
            f"{path} is an archive, but not a saved fit. Give the fit.npz that mstpp fit or Fit.save wrote."
        )
    header = json.loads(arrays[_HEADER].tobytes())
    if header["format"] > FORMAT:
        raise InputError(
            f"{path} has format {header['format']}, from the newer mstpp {header.get('version')}, and this version "
            f"reads up to format {FORMAT}. Upgrade mstpp."
        )
    fit = decode(header["fit"], arrays)
    if not isinstance(fit, Fit):
        raise ValueError("it holds no fit")
    events, size, nodes = fit.events, len(fit.events), len(fit.events.nodes)
    columns = (events.node, events.row, fit.background_at_events, fit.intensity_at_events)
    if (
        fit.K.shape != (nodes, nodes)
        or fit.P.shape != (size, size)
        or any(column.shape != (size,) for column in columns)
        or (size and not 0 <= events.node.min() <= events.node.max() < nodes)
    ):
        raise ValueError("its parts differ in size")
    return fit
