"""Time BSTPP's Chicago demo, for `experiments.benchmarks.cox`, which runs this file in BSTPP's own environment."""

import json
import os
import resource
import sys
import warnings
from time import perf_counter, process_time

os.environ["MPLBACKEND"] = "Agg"

import jax
import numpyro.distributions as dist
from bstpp.main import Hawkes_Model, load_Chicago_Shootings


def main(steps: int, columns: list[str]) -> None:
    """Print the wall and CPU seconds of one step of SVI, without compilation, and the peak memory."""
    warnings.filterwarnings("ignore", "Geometry is in a geographic CRS")
    data = load_Chicago_Shootings()
    priors = {
        "a_0": dist.Normal(1, 10),
        "alpha": dist.Beta(20, 60),
        "beta": dist.HalfNormal(2.0),
        "sigmax_2": dist.HalfNormal(0.25),
    }
    model = Hawkes_Model(
        data["events_2022"], data["boundaries"], 365, spatial_cov=data["covariates"], cov_names=columns, **priors
    )
    model.run_svi(lr=0.02, num_steps=2, num_samples=2)

    # These are the steps that run_svi takes, on the objects that it has just built.
    step, state = jax.jit(lambda state: model.svi.stable_update(state, model.args)), model.svi_results.state
    state = jax.block_until_ready(step(state))[0]
    wall, cpu = perf_counter(), process_time()
    for _ in range(steps):
        state = jax.block_until_ready(step(state))[0]
    pace = {"wall": (perf_counter() - wall) / steps, "cpu": (process_time() - cpu) / steps}
    print("\n" + json.dumps({**pace, "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
