"""What EM is asked to fit."""

from dataclasses import dataclass
from typing import Literal

from mstpp.backgrounds.base import Background
from mstpp.fitting.prior import EdgePrior
from mstpp.kernels.joint import Product


@dataclass(frozen=True, eq=False)
class Settings:
    """The parts of a model, and the settings that `Hawkes` describes."""

    kernel: Product
    background: Background
    prior: EdgePrior
    max_lag: float | None
    max_distance: float | None
    separate_self: bool | None
    shrinkage: float | Literal["auto", "pooled"]
    tolerance: float
    max_iterations: int
    mixture: bool = False
