"""Models, the EM driver, and their results."""

from os import PathLike

from mstpp.fitting.bayesian.model import BayesianHawkes
from mstpp.fitting.model import Hawkes
from mstpp.fitting.result import Fit

__all__ = ["BayesianHawkes", "Fit", "Hawkes", "load"]


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. Loading never runs code from the file."""
    from mstpp.fitting import saving

    return saving.load(path)
