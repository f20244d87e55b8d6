"""Models, the EM driver, and their results."""

from mstpp.fitting.attributed import AttributedFit
from mstpp.fitting.bayesian import BayesianHawkes
from mstpp.fitting.model import Hawkes
from mstpp.fitting.result import Fit
from mstpp.fitting.saving import load

__all__ = ["AttributedFit", "BayesianHawkes", "Fit", "Hawkes", "load"]
