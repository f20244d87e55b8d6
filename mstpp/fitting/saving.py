"""Read a saved fit, and check that its parts belong together."""

import warnings
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path

from mstpp.errors import FitWarning
from mstpp.fitting.archive import FORMAT, read_archive
from mstpp.fitting.result import Fit

__all__ = ["FORMAT", "load"]

# Importing these defines every class that a file may name. A file itself never chooses what is imported.
_MODULES = ("mstpp.backgrounds", "mstpp.kernels", "mstpp.fitting.bayesian", "mstpp.cox")
_UNCONTROLLED = (
    "This fit was made by mstpp 0.1.0, whose q-values may be too small: it can find sure edges where there are none. "
    "Fit the events again before you report any edge."
)


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, or the one in a results folder. Loading never runs code from the file."""
    for module in _MODULES:
        import_module(module)
    path = Path(path)
    fit = read_archive(path / "fit.npz" if path.is_dir() else path, _checked)
    if _UNCONTROLLED in fit.warnings:
        warnings.warn(FitWarning(_UNCONTROLLED), stacklevel=2)
    return fit


def _checked(fit: object, format: int) -> Fit:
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
    return replace(fit, warnings=(*fit.warnings, _UNCONTROLLED)) if format == 1 else fit
