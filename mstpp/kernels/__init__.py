"""Time and space kernels: when and where an event's offspring fall."""

from mstpp.kernels.base import SpaceKernel, TimeKernel
from mstpp.kernels.histogram import RadialHistogram, TimeHistogram
from mstpp.kernels.space import AxisGaussian, Gaussian, Laplace, RadialPowerLaw
from mstpp.kernels.time import Exponential, PowerLaw

__all__ = [
    "AxisGaussian",
    "Exponential",
    "Gaussian",
    "Laplace",
    "PowerLaw",
    "RadialHistogram",
    "RadialPowerLaw",
    "SpaceKernel",
    "TimeHistogram",
    "TimeKernel",
]
