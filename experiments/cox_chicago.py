"""Manring et al.'s (2025) Tables 1 and 2: Chicago shootings of 2022, scored on 2023.

Run ``python -m experiments.cox_chicago [PART ...]``. The part `bstpp_decoder` needs BSTPP_PYTHON to name
the interpreter of an environment that holds BSTPP.
"""

import json
import subprocess
from dataclasses import replace
from functools import cache
from time import process_time
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd

from experiments.common import data_path, print_table
from experiments.cox_common import bstpp_python, run_parts, to_papers_units
from mstpp import Events, read_events
from mstpp.cox import VAE, CoxFit, CoxHawkes, read_covariates, train_vae
from mstpp.events.shuffling import shuffled
from mstpp.kernels import Laplace

# The paper's covariates, with their Cox-Hawkes weights in its Table 2.
TABLE_2 = {
    "UNEMP_DENS": 0.31,
    "MEDINC": 0.0,
    "MED_HV": -0.08,
    "assoc_plus": -0.13,
    "VACANT_DEN": 0.11,
    "VAC_HU_pct": 0.09,
    "HCUND20K_L": 0.10,
    "POP_DENS": 0.49,
    "CT_SP_WCHI": -0.15,
}
_PRINT_DECODER = """
import json, pickle, pkgutil
layers = pickle.loads(pkgutil.get_data("bstpp", "decoders/2d_decoder_15_5_large.pkl"))
print(json.dumps([[part.tolist() for part in layer] for layer in layers if layer]))
"""


@cache
def shootings() -> tuple[Events, Events]:
    """Return the two years, each over days 0 to 365 and the city's boundary."""
    first, second, boundary = (
        data_path(f"chicago-shootings/{name}") for name in ("2022.csv", "2023.csv", "boundaries.zip")
    )
    train = read_events(first, region=boundary, start=0, end=365)
    return train, read_events(second, like=train, start=0, end=365)


def fitted(model: CoxHawkes, covariates: bool = True, seed: int = 0) -> CoxFit:
    """Fit 2022, by default with the paper's covariates."""
    train, path = shootings()[0], data_path("chicago-shootings/covariates.zip")
    zones = read_covariates(path, train, columns=list(TABLE_2)) if covariates else None
    return model.fit(train, covariates=zones, seed=seed)


def score(fit: CoxFit) -> float:
    """Return the log expected likelihood of 2023, in BSTPP's units."""
    test = shootings()[1]
    return fit.log_expected_likelihood(test) + len(test) * to_papers_units(fit)


def _compared(title: str, models: dict[str, tuple[CoxHawkes, bool, str]]) -> dict[str, CoxFit]:
    rows, fits = [], {}
    for name, (model, covariates, published) in models.items():
        began = process_time()
        fit = fits[name] = fitted(model, covariates)
        seconds = round(process_time() - began)
        aic = fit.expected_aic - 2 * len(fit.events) * to_papers_units(fit)
        trigger = (fit.K[0, 0], fit.mean_lag, 1000 * (fit.mean_distance or 0)) if model.trigger else ("",) * 3
        rows.append((name, f"{score(fit):.1f}", published, f"{aic:.0f}", *trigger, fit.converged, seconds))
    columns = ["model", "2023 score", "paper", "expected AIC", "K", "mean lag (days)", "mean distance (m)"]
    print_table(title, pd.DataFrame(rows, columns=[*columns, "converged", "CPU s"]))
    return fits


def default() -> None:
    """The default model, with and without covariates."""
    _compared("With repeat places", {"default": (CoxHawkes(), True, ""), "no covariates": (CoxHawkes(), False, "")})


def controls() -> None:
    """The default model without covariates, on the shootings with their times shuffled."""
    fits = [CoxHawkes().fit(shuffled(shootings()[0], seed)) for seed in range(5)]
    rows = [(fit.branching_ratio, fit.p_triggering, fit.mean_lag, fit.mean_distance) for fit in fits]
    columns = ["triggered", "p_triggering", "mean lag (days)", "mean distance (km)"]
    print_table("With the times shuffled", pd.DataFrame(rows, columns=columns))


def papers() -> None:
    """The paper's models, and their covariates' weights."""
    vae = CoxHawkes(repeat_places=False, time_field=VAE.shipped("time"), space_field=VAE.shipped("space"))
    models = {
        "Cox-Hawkes": (CoxHawkes(repeat_places=False), True, "7510.5"),
        "Cox-Hawkes, VAE": (vae, True, "7510.5"),
        "Cox-Hawkes, Laplace": (CoxHawkes(repeat_places=False, space=Laplace()), True, "7807.6"),
        "Hawkes": (CoxHawkes.hawkes(), True, "7446.2"),
        "LGCP": (CoxHawkes.lgcp(), True, "7226.5"),
        "Poisson regression": (CoxHawkes.poisson(), True, "5213.3"),
    }
    _weights(_compared("Table 1", models))


def small_vae() -> None:
    """The paper's model with decoders as small as BSTPP's, which leave more of the map to the covariates."""
    fields = {"time_field": train_vae("time", latents=11), "space_field": train_vae("space", latents=20)}
    models = {
        "Cox-Hawkes": (replace(CoxHawkes(repeat_places=False), **fields), True, "7510.5"),
        "LGCP": (replace(CoxHawkes.lgcp(), **fields), True, "7226.5"),
    }
    _weights(_compared("With 20 latents in space and 11 in time", models))


def bstpp_decoder() -> None:
    """The paper's models with BSTPP's own spatial decoder in place of ours, read from its environment."""
    printed = subprocess.check_output([bstpp_python(), "-c", _PRINT_DECODER], text=True)
    *hidden, last = [[np.array(part) for part in layer] for layer in json.loads(printed.splitlines()[-1])]

    def decode(_: object, z: jax.Array) -> jax.Array:
        for weights, bias in hidden:
            z = jax.nn.elu(z @ weights + bias)
        # BSTPP scales the decoder's output, and numbers its cells by rows.
        return np.exp(2) * (z @ last[0] + last[1]).reshape(25, 25).T.ravel()

    field = VAE(2, 25, {"direct": np.zeros((len(hidden[0][0]), 625))})
    models = {
        "Cox-Hawkes": (CoxHawkes(repeat_places=False, space_field=field), True, "7510.5"),
        "LGCP": (CoxHawkes.lgcp(space_field=field), True, "7226.5"),
    }
    with patch("mstpp.cox.priors.decode", decode):
        _weights(_compared("With BSTPP's spatial decoder", models))


def _weights(fits: dict[str, CoxFit]) -> None:
    means = {name: fit.draws["weights"].mean(axis=(0, 1)).round(2) for name, fit in fits.items()}
    spread = fits["Cox-Hawkes"].draws["weights"].std(axis=(0, 1)).round(2)
    published = np.array(list(TABLE_2.values()))
    print_table("Table 2", pd.DataFrame({"covariate": list(TABLE_2), "paper": published, "sd": spread, **means}))
    large = np.abs(published) >= 0.1
    for name in (name for name in fits if name.startswith("Cox-Hawkes")):
        agree = np.sign(fits[name].draws["weights"].mean(axis=(0, 1))) == np.sign(published)
        print(f"{name}: {agree[large].sum()} of the {large.sum()} weights of size 0.1 or more have the paper's sign")


if __name__ == "__main__":
    run_parts(__doc__, default, controls, papers, small_vae, bstpp_decoder)
