"""Carry a multiscale kernel and its staircase from an earlier fit to the cells of new events.

The new cells follow the new clock, places and limits, so whatever of the earlier kernel lies on them suits the events.
"""

from dataclasses import replace

import numpy as np

from mstpp._core.arrays import Array
from mstpp.events import Events
from mstpp.fitting.support.staircase import affordable, reach_over
from mstpp.kernels.cells import Cells
from mstpp.kernels.joint import JointKernel
from mstpp.kernels.multiscale import Multiscale, mean_mixture

_STEPS = 100
# EM is slow to revive a shape with next to no weight, so this much of the plain start stays.
_PLAIN_SHARE = 0.02


def resumed_mixture(events: Events, cells: Cells, earlier: tuple[JointKernel, ...], triggered: float) -> Multiscale:
    """Return the mixture on `cells` that is most like the `earlier` kernels, which had a share `triggered`.

    The staircase lengthens to hold theirs, if that is affordable.
    """
    mass = np.mean([_moved(mean_mixture(kernel), cells) for kernel in earlier], axis=0)
    longer = replace(cells, reach=np.maximum(cells.reach, reach_over(mass, 0.0)))
    if affordable(events, longer, triggered):
        cells = longer
    plain, mass = Multiscale.started(cells), mass * cells.inside
    if not mass.any():
        return plain
    weights = plain.weights
    for _ in range(_STEPS):
        weights = weights * cells.gathered(mass / mass.sum() / (cells.spread_out(weights) + 1e-200))
    weights = weights + _PLAIN_SHARE * plain.weights
    return replace(plain, weights=weights / weights.sum())


def _moved(kernel: Multiscale, cells: Cells) -> Array:
    """Return the kernel's mass in each of other `cells`, which may ignore places."""
    mass = _overlap(cells.lags, kernel.cells.lags) @ kernel.cell_mass
    if cells.distances is None or kernel.cells.distances is None:
        return mass.sum(axis=1, keepdims=True)
    return mass @ _overlap(cells.distances**2, kernel.cells.distances**2).T


def _overlap(new: Array, old: Array) -> Array:
    """Return the share of each old bin that lies in each new one, as (new, old)."""
    return np.diff(np.clip((new[:, None] - old[:-1]) / np.diff(old), 0, 1), axis=0)
