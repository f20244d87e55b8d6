"""The options of mstpp fit that choose a model."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mstpp.errors import InputError, check_positive

if TYPE_CHECKING:
    from mstpp.events import Events
    from mstpp.fitting import Hawkes


class Model(StrEnum):
    multiscale = "multiscale"
    nonparametric = "nonparametric"
    parametric = "parametric"
    temporal = "temporal"
    bayesian = "bayesian"


class Background(StrEnum):
    learnt = "learnt"
    steady = "steady"
    uniform = "uniform"
    kde = "kde"
    bumps = "bumps"


@dataclass(frozen=True)
class Modelling:
    """The options as they were typed. Their units and labels can be read only once the events are."""

    model: Model
    space: bool
    background: Background
    max_lag: str | None
    max_distance: str | None
    symmetric: bool
    mask: Path | None
    shrinkage: str
    separate_self: bool | None
    max_iterations: int
    seed: int

    @property
    def spatial(self) -> bool:
        """Whether places are used."""
        return self.space and self.model is not Model.temporal

    def build(self, events: "Events") -> "Hawkes":
        """Return the model for these events."""
        from mstpp import BayesianHawkes, Hawkes, backgrounds
        from mstpp.events.units import parse_distance, parse_duration

        kinds: dict[Background, Callable[[], Any]] = {
            Background.learnt: backgrounds.Learnt,
            Background.steady: partial(backgrounds.Learnt, trend=False),
            Background.uniform: backgrounds.Uniform,
            Background.kde: backgrounds.AdaptiveKDE,
            Background.bumps: backgrounds.GaussianBumps,
        }
        settings: dict[str, Any] = {
            "background": kinds[self.background](),
            "max_lag": parse_duration(self.max_lag, events, "--max-lag"),
            "max_distance": parse_distance(self.max_distance, events, "--max-distance"),
            "symmetric": self.symmetric,
            "mask": self._mask(events),
            "shrinkage": self._shrinkage(),
            "separate_self": self.separate_self,
            "max_iterations": self.max_iterations,
        }
        if events.xy is None:
            settings["space"] = None
        if self.model is Model.bayesian:
            return BayesianHawkes(**settings, seed=self.seed)
        return getattr(Hawkes, self.model.value)(**settings)

    def _shrinkage(self) -> float | str:
        if self.shrinkage.lower() in ("auto", "pooled"):
            return self.shrinkage.lower()
        try:
            strength = float(self.shrinkage)
        except ValueError:
            raise InputError(
                f"--shrinkage must be a number, 'auto' or 'pooled', but it is {self.shrinkage!r}."
            ) from None
        if strength != 0:
            check_positive("--shrinkage", strength)
        return strength

    def _mask(self, events: "Events") -> Any:
        """Return the allowed edges among these nodes. A file may also name nodes that the selection left out."""
        if self.mask is None:
            return None
        from mstpp.cli.terminal import say
        from mstpp.graph import read_edges

        label = {str(node): node for node in events.nodes}
        listed = read_edges(self.mask, nodes=events.nodes).itertuples(index=False)
        edges = [(label.get(source), label.get(target)) for source, target in listed]
        known = [edge for edge in edges if None not in edge]
        if not known:
            raise InputError(
                f"{self.mask} has no edge among the nodes, which are like {events.nodes[0]!r}. Check its labels."
            )
        if len(known) < len(edges):
            say(f"Note: {len(edges) - len(known):,} edges of the mask name other nodes, and are left out.")
        return known
