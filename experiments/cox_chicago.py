"""Manring et al.'s (2025) Tables 1 and 2: Chicago shootings of 2022, scored on 2023.

Run ``python -m experiments.cox_chicago [PART ...]``.
"""

from functools import cache
from time import process_time

import numpy as np
import pandas as pd

from experiments.common import data_path, print_table
from experiments.cox_common import run_parts, to_papers_units
from mstpp import Events, read_events
from mstpp.cox import VAE, CoxFit, CoxHawkes, read_covariates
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
    fits = _compared("Table 1", models)
    means = {name: fit.draws["weights"].mean(axis=(0, 1)).round(2) for name, fit in fits.items()}
    spread = fits["Cox-Hawkes"].draws["weights"].std(axis=(0, 1)).round(2)
    published = np.array(list(TABLE_2.values()))
    print_table("Table 2", pd.DataFrame({"covariate": list(TABLE_2), "paper": published, "sd": spread, **means}))
    large = np.abs(published) >= 0.1
    for name in ("Cox-Hawkes", "Cox-Hawkes, VAE"):
        agree = np.sign(fits[name].draws["weights"].mean(axis=(0, 1))) == np.sign(published)
        print(f"{name}: {agree[large].sum()} of the {large.sum()} weights of size 0.1 or more have the paper's sign")


if __name__ == "__main__":
    run_parts(__doc__, default, papers)
