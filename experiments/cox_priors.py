"""The shipped VAEs against the exact Gaussian process. Run ``python -m experiments.cox_priors [PART ...]``."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from experiments.common import print_table
from experiments.cox_common import Process, mean_and_error, run_parts
from mstpp._core.arrays import Array
from mstpp.cox import VAE, CoxHawkes
from mstpp.cox.fields import correlation
from mstpp.cox.training import paper_hyperpriors

_DRAWS = 2000


def _models() -> dict[str, CoxHawkes]:
    # One support for both leaves the fields' prior as the only difference.
    exact = CoxHawkes(repeat_places=False, max_lag=3.0, max_distance=0.08)
    return {"exact": exact, "VAE": replace(exact, time_field=VAE.shipped("time"), space_field=VAE.shipped("space"))}


def _exact_draws(axis: str, vae: VAE) -> Array:
    rng, fields = np.random.default_rng(0), []
    hyper = (prior.sample(jax.random.key(k), (_DRAWS,)) for k, prior in enumerate(paper_hyperpriors(axis)))
    for length, variance in zip(*map(np.asarray, hyper), strict=True):
        with jax.enable_x64(True):
            root = np.linalg.cholesky(correlation(vae.cells, float(length)))
        field = root @ rng.normal(size=(vae.cells,) * vae.dimension)
        fields.append(np.sqrt(variance) * (field @ root.T if vae.dimension == 2 else field))
    return np.array(fields)


def draws() -> None:
    """How draws of each decoder compare with those of the process that it was trained on."""
    rows = []
    for axis in ("time", "space"):
        vae = VAE.shipped(axis)
        for name, fields in (("exact", _exact_draws(axis, vae)), ("VAE", vae.sample(_DRAWS))):
            variance = np.mean(fields**2)
            near = [np.mean(fields[:, gap:] * fields[:, :-gap]) / variance for gap in (1, 2, 4)]
            rows.append((axis, name, variance, *near))
    columns = ["field", "prior", "variance", "correlation at 1 cell", "at 2", "at 4"]
    print_table(f"{_DRAWS} draws of each prior", pd.DataFrame(rows, columns=columns))


def fits() -> None:
    """Each prior's score on a second season of the same fields."""
    rows = []
    for label, lengths in (("smooth fields", (10.0, 0.25)), ("rough fields", (3.0, 0.06))):
        process, found = Process(background=700, K=0.3, decay=2.0, sigma=0.02, lengths=lengths), []
        for seed in range(3):
            background = process.draw_background(seed)
            train, test = process.draw(seed, background), process.draw(seed + 100, background)
            pair = [model.fit(train, draws=300, seed=seed) for model in _models().values()]
            found.append([(fit.log_expected_likelihood(test), fit.K[0, 0]) for fit in pair])
        scores, K = np.transpose(found)
        rows.append((label, mean_and_error(scores[0] - scores[1]), *map(mean_and_error, K)))
    columns = ["data", "test score, exact less VAE", "K, exact", "K, VAE"]
    print_table("Means (standard errors) of 3 data sets with K = 0.3", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    run_parts(__doc__, draws, fits)
