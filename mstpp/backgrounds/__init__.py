"""Backgrounds: the rate of the events that nothing triggered."""

from mstpp.backgrounds.base import Background, Evidence, FittedBackground, Shape
from mstpp.backgrounds.gaussian import AdaptiveKDE, GaussianBumps
from mstpp.backgrounds.learnt import Learnt
from mstpp.backgrounds.uniform import Uniform

__all__ = ["AdaptiveKDE", "Background", "Evidence", "FittedBackground", "GaussianBumps", "Learnt", "Shape", "Uniform"]
