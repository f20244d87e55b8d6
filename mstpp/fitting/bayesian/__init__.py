"""The model with a posterior for each edge."""

from mstpp.fitting.bayesian.model import BayesianHawkes

__all__ = ["BayesianHawkes"]
