"""Estimate a Hawkes process when most of its events are never reported (Das et al. 2025)."""

from mstpp.unreported.estimation import correct, correct_over_rates
from mstpp.unreported.places import Centres
from mstpp.unreported.process import Parameters
from mstpp.unreported.reporting import Districts, thin
from mstpp.unreported.result import Correction

__all__ = ["Centres", "Correction", "Districts", "Parameters", "correct", "correct_over_rates", "thin"]
