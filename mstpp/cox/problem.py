"""One model on one set of events: its grid, its maps, and its posterior for any support."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol, cast

import numpy as np

from mstpp._core.arrays import Array
from mstpp.cox.covariates import Covariates
from mstpp.cox.design import Parents, background_design, trigger_design
from mstpp.cox.fields import Field, GaussianProcess
from mstpp.cox.grid import Grid
from mstpp.cox.likelihood import Parameters
from mstpp.cox.places import RepeatPlaces
from mstpp.cox.priors import AXES, Scales, Structure
from mstpp.cox.target import Data, Target
from mstpp.events import Events, Region
from mstpp.fitting.support.choice import choose_support
from mstpp.kernels import SpaceKernel, TimeKernel
from mstpp.pairs.search import PairSearch
from mstpp.process.border import sector_count

_MANY_EVENTS = 10_000


class Model(Protocol):
    """The settings that `CoxHawkes` describes."""

    @property
    def time(self) -> TimeKernel: ...
    @property
    def space(self) -> SpaceKernel: ...
    @property
    def trigger(self) -> bool: ...
    @property
    def time_field(self) -> Field | None: ...
    @property
    def space_field(self) -> Field | None: ...
    @property
    def repeat_places(self) -> bool: ...
    @property
    def max_lag(self) -> float | None: ...
    @property
    def max_distance(self) -> float | None: ...
    @property
    def priors(self) -> Mapping[str, Any]: ...


class Problem:
    """`limits` are always a lag and a distance, as an array. `held` says which of the two may not change."""

    def __init__(self, model: Model, events: Events, covariates: Covariates | None) -> None:
        xy, region = cast(Array, events.xy), cast(Region, events.region)
        self.model, self.events, self.xy = model, events, xy
        usual = (50, 25) if len(events) <= _MANY_EVENTS else (100, 36)
        fields: Any = tuple(
            replace(field, cells=field.cells or cells) if isinstance(field, GaussianProcess) else field
            for field, cells in zip((model.time_field, model.space_field), usual, strict=True)
        )
        time_cells, space_cells = (1 if field is None else field.cells for field in fields)
        self.grid = Grid.over(events.window, time_cells, region, space_cells, covariates)
        self._cell = np.sqrt(self.grid.sides.prod()) / max(space_cells, usual[1])
        self.map_places()
        self.extent = np.array([events.duration, np.hypot(*self.grid.sides)])
        self.floors = np.array([events.clock.tick / 2, events.resolution])
        self.held = np.array([model.max_lag is not None, model.max_distance is not None])
        self.first_limits, self.first_widths = self.extent / 100, self.extent / 1000
        kernels = self._lay_out() if model.trigger else None
        names = () if covariates is None else covariates.names
        self.structure = Structure(
            kernels,
            fields,
            len(names),
            self.grid.has_gaps,
            self.background.repeats.shape[1],
            tuple(model.priors.items()),
        )

    def map_places(self, spread: float = 0.0) -> None:
        """Set `places`, whose widest map has at least this `spread`, and the `background` that goes with them."""
        self.places, repeats = None, np.empty((len(self.events), 0))
        if self.model.repeat_places:
            self.places = RepeatPlaces.of(self.events, self.xy, self.grid.region, self._cell, spread)
            repeats = self.places.left_out()
        self.background = background_design(self.grid, self.events, self.xy, repeats, self.events.duration)

    def _lay_out(self) -> tuple[Any, Any]:
        """Choose the first support, and give any histogram its bins, which then fix that side of the support."""
        model, events = self.model, self.events
        kernels: list[Any] = [model.time, model.space]
        given = [model.max_lag, model.max_distance]
        for k, kernel in enumerate(kernels):
            if kernel.bin_edges is not None:
                given[k], self.held[k] = given[k] or kernel.bin_edges[-1], True
        support = choose_support(events, True, *given)
        self.first_limits = self.affordable(np.array([support.max_lag, support.max_distance]))
        self.first_widths = np.array([support.lag_scale, support.distance_scale])
        clocks = ((support.first_lag, events.clock.tick, events.clock.lattice), (support.first_distance, 0.0, False))
        for k, (kernel, (first, tick, lattice)) in enumerate(zip(kernels, clocks, strict=True)):
            if kernel.binned:
                kernels[k], self.held[k] = kernel.laid_out(first, self.first_limits[k], tick, lattice), True
        return kernels[0], kernels[1]

    def pairs(self, limits: Array) -> float:
        """Estimate the number of pairs within `limits`."""
        return PairSearch.over(self.events, *limits).estimate()

    def affordable(self, limits: Array, generosity: float = 1.0, distance_first: bool = False) -> Array:
        """Shrink the free sides of `limits` until the pairs are few enough for thousands of steps."""
        most = generosity * max(40 * len(self.events), 200_000)
        least = np.where(self.held, limits, np.minimum(limits, 6 * self.floors))
        for _ in range(60):
            if (limits <= least).all() or self.pairs(limits) <= most:
                break
            only_distance = distance_first and limits[1] > least[1]
            limits = np.maximum(limits * [1 if only_distance else 0.8, 0.8], least)
        return limits

    def widths(self, limits: Array) -> Array:
        """Return the narrowest and widest that each kernel may be under the default priors, as (2, 2)."""
        widest = limits / [1, 2]
        return np.column_stack([np.clip(self.floors, widest / [3000, 300], widest / 2), widest])

    def target(self, limits: Array, least_pairs: int = 0) -> Target:
        """Return the posterior with pairs up to `limits`."""
        events, trigger = self.events, None
        if self.structure.kernels:
            parents, support = Parents(events.t, self.xy, events.node), (float(limits[0]), float(limits[1]))
            trigger = trigger_design(self.grid, events, parents, support, sector_count(self.model.space), least_pairs)
        rates = np.maximum(events.counts, 0.5) / events.duration
        scales = Scales(rates, np.array(events.duration), self.grid.sides, self.widths(limits))
        return Target(self.structure, Data(scales, self.background, trigger))

    def start(self, widths: Array) -> Parameters:
        """Return flat fields, some triggering, and kernels of about these widths."""
        nodes, maps = len(self.events.nodes), self.structure.maps
        values = {
            "rate": 0.8 * np.maximum(self.events.counts, 0.5) / self.events.duration,
            "K": 0.1 * (np.eye(nodes) + 1 / nodes),
            "mixture": np.append(0.8, np.full(maps, 0.2 / max(maps, 1))),
            "time_field_length": 0.1 * self.events.duration,
            "time_field_variance": 0.5,
            "trend_spread": 0.2,
            "space_field_length": 0.08 * self.grid.sides.max(),
            "space_field_variance": 2.0,
        }
        for axis, kernel, width in zip(AXES, self.structure.kernels or (), widths, strict=False):
            values |= {f"{axis}_{name}": value for name, value in kernel.started(width).parameters.items()}
        return values
