"""Seeded generators of point processes. Each returns a `Simulation`, whose `events` any model can fit."""

from mstpp.simulation.clusters import ClusterSimulation, matern, neyman_scott, thomas
from mstpp.simulation.cox import CoxSimulation, log_gaussian_cox, mixed_poisson
from mstpp.simulation.hawkes import simulate, simulate_fit
from mstpp.simulation.independent import poisson
from mstpp.simulation.networks import BlockNetwork, block_model
from mstpp.simulation.result import Simulation
from mstpp.simulation.sample import example
from mstpp.simulation.thinning import ogata

__all__ = [
    "BlockNetwork",
    "ClusterSimulation",
    "CoxSimulation",
    "Simulation",
    "block_model",
    "example",
    "log_gaussian_cox",
    "matern",
    "mixed_poisson",
    "neyman_scott",
    "ogata",
    "poisson",
    "simulate",
    "simulate_fit",
    "thomas",
]
