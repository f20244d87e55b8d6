"""The result of correcting for unreported events."""

from dataclasses import asdict, dataclass, field, replace

import numpy as np
import pandas as pd

from mstpp._core.arrays import Seed
from mstpp.errors import InputError, check_count, check_positive
from mstpp.events import Events
from mstpp.unreported.process import Parameters, Scene

_EVENTS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Correction:
    """Estimates of a whole process from its reported part.

    Attributes
    ----------
    estimate : Parameters
    lower, upper : Parameters or None
        The ends of 95% bootstrap intervals, from `moments` only. They take the reporting rates as exact.
    naive : Parameters
        What EM finds if the reported events are taken for all of them.
    groups : DataFrame
        For each node, label or district: its `rate`, its `reported` events and the `estimated` total.
    starts, history : DataFrame or None
        From `wgan` only: where each start ended, with its chi-square, and its path round by round.
    """

    events: Events
    method: str
    estimate: Parameters
    naive: Parameters
    groups: pd.DataFrame
    converged: bool
    lower: Parameters | None = None
    upper: Parameters | None = None
    starts: pd.DataFrame | None = None
    history: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)
    _scene: Scene

    def __repr__(self) -> str:
        return f"Correction by {self.method} from {len(self.events):,} events\n{self.to_frame().to_string(index=False)}"

    @property
    def starts_empty(self) -> bool:
        """Whether the process was taken to begin with the record, and not to have been running before it."""
        return bool(self._scene.starts_empty)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each `parameter`, with `estimate`, `lower`, `upper` and `naive`."""
        columns = {"estimate": self.estimate, "lower": self.lower, "upper": self.upper, "naive": self.naive}
        table = pd.DataFrame({name: asdict(value) if value else np.nan for name, value in columns.items()}, dtype=float)
        return table.dropna(subset="estimate").rename_axis("parameter").reset_index()

    def hot_spots(
        self,
        duration: float,
        *,
        cells: int | tuple[int, int] = 20,
        samples: int = 200,
        parameters: Parameters | None = None,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Return each grid cell's mean count over `samples` simulations of `duration`, each from an empty start.

        The grid has `cells` along x and y of the region's bounding box. Columns are `cell`, its centre
        `x` and `y`, the `reported` events and the `total`, with the most reported first. Other
        `parameters`, such as the truth of a simulation, can stand in for the estimate.
        """
        scene, parameters = self._scene, parameters or self.estimate
        if scene.region is None:
            raise InputError("Hot spots need places, but the events have none.")
        check_positive("duration", duration)
        check_count("samples", samples)
        shape = tuple(cells) if isinstance(cells, tuple | list) else (cells, cells)
        if len(shape) != 2:
            raise InputError(f"cells must be one number, or one for x and one for y, but it is {cells!r}.")
        for count in shape:
            check_count("cells", count)
        low, high = np.reshape(scene.region.bounds, (2, 2))
        edges = [np.linspace(a, b, count + 1) for a, b, count in zip(low, high, shape, strict=True)]
        # Independent runs add up to one run with a multiple of the background.
        events = samples * duration * parameters.background_rate / (1 - parameters.branching_ratio)
        runs, rng = int(np.ceil(events / _EVENTS_AT_ONCE)), np.random.default_rng(seed)
        pooled = replace(parameters, background_rate=parameters.background_rate * samples / runs)
        counts = np.zeros((2, len(edges[0]) - 1, len(edges[1]) - 1))
        for _ in range(runs):
            draw = scene.report(scene.grow(pooled, rng, 0, duration), rng, 0)
            visible = scene.visible(draw.everything.xy, rng)
            for grid, xy in zip(counts, (draw.sample.xy, visible), strict=True):
                grid += np.histogramdd(np.asarray(xy), edges)[0] / samples
        x, y = np.meshgrid(*[(axis[1:] + axis[:-1]) / 2 for axis in edges], indexing="ij")
        columns = {"cell": np.arange(x.size), "x": x, "y": y, "reported": counts[0], "total": counts[1]}
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        if self.events.projection is not None:
            table["lat"], table["lon"] = self.events.projection.to_degrees(x.ravel(), y.ravel())
        return table.sort_values("reported", ascending=False, kind="stable", ignore_index=True)
