"""Seeded generators of point processes."""

from mstpp.simulation.hawkes import simulate, simulate_fit
from mstpp.simulation.networks import BlockNetwork, block_model
from mstpp.simulation.result import Simulation

__all__ = ["BlockNetwork", "Simulation", "block_model", "simulate", "simulate_fit"]
