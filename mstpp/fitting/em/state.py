"""Where a fit stands between its steps, and where it ends."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.backgrounds.base import Shape
from mstpp.fitting.em.problem import Parameters
from mstpp.fitting.em.start import Plan
from mstpp.fitting.prior import EdgePrior
from mstpp.process.conditional import Intensities, Process
from mstpp.process.design import Design


@dataclass(frozen=True, eq=False)
class State(Record):
    """All that the rest of a fit depends on. K follows the edges of the problem that `plan` gives."""

    plan: Plan
    shape: Shape
    parameters: Parameters
    prior: EdgePrior
    sample_size: int
    rounds: int = 0
    branching: float = -1.0
    warm: bool = False
    sweeps: int = 0
    history: tuple[float, ...] = ()
    converged: bool = False
    with_fixed_places: Array | None = None
    pooled_K: Array | None = None
    score: float = -float("inf")

    @property
    def at_events(self) -> Array:
        """Each event's background rate, for one background event of its node."""
        return self.shape.at_events if self.with_fixed_places is None else self.with_fixed_places

    @property
    def has_nothing_to_learn(self) -> bool:
        """Whether the background's shape and the support are both settled."""
        return self.shape.settled and not any(self.plan.elastic)

    def thrifty(self, level: int) -> "State":
        """Return the state with its kernels at this level of thrift."""
        kernels = tuple(kernel.thrifty(level) for kernel in self.parameters.kernels)
        return replace(self, parameters=replace(self.parameters, kernels=kernels))


class Estimate(NamedTuple):
    """What EM arrives at."""

    process: Process
    intensities: Intensities
    log_likelihood: float
    state: State
    ratio_without_trend: float | None = None
    design: Design | None = None
