"""Poisson cluster processes: unseen parents, each with a cloud of offspring."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mstpp._core.arrays import Array, Seed
from mstpp.errors import InputError, check_positive
from mstpp.events import Events, Region
from mstpp.kernels import Gaussian, RadialHistogram, SpaceKernel
from mstpp.process.cascade import check_size
from mstpp.process.genealogy import UNSEEN
from mstpp.simulation.hawkes import check_kernel
from mstpp.simulation.result import Simulation, as_region, most_events

# Parents are drawn far enough beyond the edge to give all but this share of the offspring.
_MISSED = 1e-5


@dataclass(frozen=True, eq=False)
class ClusterSimulation(Simulation):
    """Offspring in the region, the (parents, 2) `centres` that were drawn, and each event's `cluster` among them."""

    centres: Array
    cluster: Array


def neyman_scott(
    parent_intensity: float, offspring: Any, space: SpaceKernel, *, region: Any = (0, 0, 1, 1), seed: Seed = 0
) -> ClusterSimulation:
    """Scatter offspring about Poisson parents, and return those in `region`.

    Parents beyond the edge are included, so the intensity is ``parent_intensity * mean(offspring)``
    right up to it. As in `poisson`, the events get uniform times from 0 to 1.

    Parameters
    ----------
    parent_intensity : float
        Parents per unit area.
    offspring : float or distribution
        The Poisson mean of each parent's offspring, or any count such as ``scipy.stats.geom(0.2)``.
    space : SpaceKernel
        The offset from parent to child.
    region : Region, shapely polygon or (x_min, y_min, x_max, y_max)
    """
    check_positive("parent_intensity", parent_intensity)
    check_kernel("space", space, SpaceKernel)
    mean = float(offspring.mean()) if hasattr(offspring, "rvs") else offspring
    check_positive("offspring", mean)
    if (inner := as_region(region)) is None:
        raise InputError("A cluster process needs a region.")
    rng, reach = np.random.default_rng(seed), space.quantile(1 - _MISSED)
    if not np.isfinite(reach):
        raise InputError(f"{space} has so heavy a tail that parents at any distance matter. Use a lighter one.")
    outer = Region.box(*(np.array(inner.bounds) + 1.001 * reach * np.array([-1, -1, 1, 1])))
    check_size(parent_intensity * outer.area * (1 + mean), most_events())
    centres = outer.sample(rng, rng.poisson(parent_intensity * outer.area))
    sizes = (
        offspring.rvs(len(centres), random_state=rng) if hasattr(offspring, "rvs") else rng.poisson(mean, len(centres))
    )
    if not ((sizes >= 0) & (sizes == np.round(sizes))).all():
        raise InputError("offspring gave a value that is not a count. Use a discrete distribution on 0, 1, 2, ...")
    cluster = np.repeat(np.arange(len(centres)), sizes.astype(np.int64))
    xy = centres[cluster] + space.sample(rng, len(cluster))
    inside = inner.contains(*xy.T)
    events = Events.from_arrays(rng.random(inside.sum()), xy[inside], window=(0, 1), region=inner)
    in_order = replace(events, row=np.arange(len(events)))
    return ClusterSimulation(in_order, np.full(len(events), UNSEEN), centres, cluster[inside][events.row])


def matern(
    parent_intensity: float, offspring: float, radius: float, *, region: Any = (0, 0, 1, 1), seed: Seed = 0
) -> ClusterSimulation:
    """Simulate Matérn clusters: `neyman_scott` with offspring uniform in a disc."""
    check_positive("radius", radius)
    return neyman_scott(parent_intensity, offspring, RadialHistogram([0, radius], [1]), region=region, seed=seed)


def thomas(
    parent_intensity: float, offspring: float, sigma: float, *, region: Any = (0, 0, 1, 1), seed: Seed = 0
) -> ClusterSimulation:
    """Simulate Thomas clusters: `neyman_scott` with Gaussian offsets of spread `sigma` along each axis."""
    return neyman_scott(parent_intensity, offspring, Gaussian(sigma), region=region, seed=seed)
