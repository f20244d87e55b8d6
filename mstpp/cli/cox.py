"""mstpp cox: tell contagion from places and seasons where events are common."""

from enum import StrEnum
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mstpp.cli import terminal
from mstpp.cli.options import EventsFile, MaxDistance, MaxLag, Out, Reading, Seed, option, reads_events
from mstpp.errors import InputError, import_extra

if TYPE_CHECKING:
    from mstpp.cox import CoxFit
    from mstpp.events import Events

_MODEL, _INFERENCE = "Model", "Inference"
_OWN_FILES = ("posterior.csv", "posterior.png")
_PARAMETERS_SHOWN = 30
# The control reports no interval, and this many draws of SVI settle a mean.
_CONTROL_DRAWS = 100


class Model(StrEnum):
    COX_HAWKES = "cox-hawkes"
    HAWKES = "hawkes"
    LGCP = "lgcp"
    POISSON = "poisson"


class Prior(StrEnum):
    EXACT = "exact"
    VAE = "vae"


class Time(StrEnum):
    EXPONENTIAL = "exponential"
    POWER_LAW = "power-law"


class Space(StrEnum):
    GAUSSIAN = "gaussian"
    AXIS_GAUSSIAN = "axis-gaussian"
    LAPLACE = "laplace"
    POWER_LAW = "power-law"


class Method(StrEnum):
    SVI = "svi"
    NUTS = "nuts"


@reads_events
def command(
    file: EventsFile,
    out: Out,
    reading: Reading,
    covariates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Polygons with values: a shapefile, GeoJSON or GeoPackage.")
    ] = None,
    covariate_columns: Annotated[
        str | None, typer.Option(metavar="C[,C...]", help="Which of its columns. Default: all numeric ones.")
    ] = None,
    test: Annotated[Path | None, typer.Option(metavar="EVENTS", help="Held-out events to score.")] = None,
    season: Annotated[
        bool | None,
        typer.Option(
            "--season/--no-season",
            help="Whether the test events repeat the fitted window or follow it. Default: from their times.",
        ),
    ] = None,
    model: Annotated[Model, option("--model", None, "Which parts the model has.", _MODEL)] = Model.COX_HAWKES,
    repeat_places: Annotated[
        bool | None,
        option(
            "--repeat-places/--no-repeat-places",
            None,
            "Let the background return to fixed addresses. Default: for cox-hawkes only.",
            _MODEL,
        ),
    ] = None,
    fields: Annotated[
        Prior, option("--fields", None, "The fields' prior: a Gaussian process, or a VAE of one.", _MODEL)
    ] = Prior.EXACT,
    cells: Annotated[
        str | None, option("--cells", "TIME,SIDE", "An exact field's cells in time and along each side.", _MODEL)
    ] = None,
    time_kernel: Annotated[Time, option("--time-kernel", None, "Triggering by lag.", _MODEL)] = Time.EXPONENTIAL,
    space_kernel: Annotated[Space, option("--space-kernel", None, "Triggering by offset.", _MODEL)] = Space.GAUSSIAN,
    max_lag: MaxLag = None,
    max_distance: MaxDistance = None,
    control: Annotated[
        bool, option("--control/--no-control", None, "Repeat the analysis with the times shuffled.", _MODEL)
    ] = True,
    method: Annotated[Method, option("--method", None, "NUTS is exact, and far slower.", _INFERENCE)] = Method.SVI,
    draws: Annotated[int, option("--draws", "N", "Posterior draws; for NUTS, in each chain.", _INFERENCE)] = 1000,
    chains: Annotated[int, option("--chains", "N", "Chains of NUTS.", _INFERENCE)] = 4,
    warmup: Annotated[int, option("--warmup", "N", "Discarded steps of each chain.", _INFERENCE)] = 300,
    max_steps: Annotated[int, option("--max-steps", "N", "The most steps of SVI.", _INFERENCE)] = 10_000,
    seed: Seed = 0,
) -> None:
    """Fit a Bayesian Cox-Hawkes model: is a cluster contagion, or only a place and season where events are common?"""
    import_extra("numpyro", "cox")
    from mstpp import checks, cox, kernels
    from mstpp.cox.scoring import placed, scorable
    from mstpp.events.units import parse_distance, parse_duration
    from mstpp.output import RESULT_FILES, check_folder, describe_events, results_folder, write_csv, write_results
    from mstpp.plots.cox import overview

    if covariate_columns is not None and covariates is None:
        raise InputError("--covariate-columns picks among covariates, but none are given. Add --covariates FILE.")
    if season is not None and test is None:
        raise InputError("--season and --no-season describe test events, but none are given. Add --test EVENTS.")
    settings = _fields(model, fields, cells)
    check_folder(out, (*RESULT_FILES, *_OWN_FILES))

    began = perf_counter()
    events, held_out, zones = reading.read(file), None, None
    if test is not None:
        terminal.say("\nTest events")
        held_out = reading.read(test, like=events)
        # Test events that cannot be scored should stop the command before the fit, not after it.
        _, season = placed(events, scorable(events, held_out), season)
    if covariates is not None:
        columns = None if covariate_columns is None else [name.strip() for name in covariate_columns.split(",")]
        zones = cox.read_covariates(covariates, events, columns=columns)
        terminal.say(f"Covariates: {', '.join(zones.names)}, on {len(zones.zones):,} polygons.")
    seconds = {"read": perf_counter() - began}

    times = {Time.EXPONENTIAL: kernels.Exponential, Time.POWER_LAW: kernels.PowerLaw}
    spaces = (kernels.Gaussian, kernels.AxisGaussian, kernels.Laplace, kernels.RadialPowerLaw)
    settings |= {
        "time": times[time_kernel](),
        "space": dict(zip(Space, spaces, strict=True))[space_kernel](),
        "trigger": model in (Model.COX_HAWKES, Model.HAWKES),
        "repeat_places": model is Model.COX_HAWKES if repeat_places is None else repeat_places,
        "max_lag": parse_duration(max_lag, events, "--max-lag"),
        "max_distance": parse_distance(max_distance, events, "--max-distance"),
    }
    with terminal.progress_bar() as progress:
        fit = cox.CoxHawkes(**settings).fit(
            events,
            covariates=zones,
            method=method.value,
            draws=draws,
            chains=chains,
            warmup=warmup,
            max_steps=max_steps,
            seed=seed,
            progress=progress,
        )
        extra = {"model": model.value, **_described(fit)}
        if held_out is not None:
            progress("scoring the test events", 0, None)
            began = perf_counter()
            extra["test_log_likelihood"] = fit.log_expected_likelihood(held_out, season=season)
            extra["test"] = {**describe_events(held_out), "season": season}
            seconds["test"] = perf_counter() - began
        shuffled = None
        if control and settings["trigger"]:
            progress("running the control", 0, None)
            began = perf_counter()
            shuffled = checks.control(fit, seed, covariates=zones, draws=_CONTROL_DRAWS, max_steps=max_steps).assessed()
            seconds["control"] = perf_counter() - began
        with results_folder(out) as staging:
            write_csv(fit.posterior.reset_index(), staging / "posterior.csv")
            overview(fit).savefig(staging / "posterior.png", dpi=100)
            summary = write_results(
                fit,
                staging,
                command=terminal.command_line(),
                extra=extra,
                seconds=seconds,
                control=shuffled,
                seed=seed,
                progress=progress,
            )
    terminal.show_summary(summary, fit)
    _show(fit, extra, held_out)
    terminal.say(f"\nWrote {out}. Open report.html and posterior.png there.")


def _fields(model: Model, prior: Prior, cells: str | None) -> dict[str, Any]:
    """Return the `time_field` and `space_field` that the options ask for."""
    from mstpp.cox import VAE, GaussianProcess

    if model in (Model.HAWKES, Model.POISSON):
        if prior is Prior.VAE or cells is not None:
            raise InputError(f"--model {model} has no fields. Drop --fields and --cells, or fit cox-hawkes or lgcp.")
        return {"time_field": None, "space_field": None}
    if prior is Prior.VAE:
        if cells is not None:
            raise InputError("A VAE's grid is fixed by its training. Drop --cells, or use --fields exact.")
        return {"time_field": VAE.shipped("time"), "space_field": VAE.shipped("space")}
    if cells is None:
        return {}
    counts = [int(part) if part.strip().isdecimal() else 0 for part in cells.split(",")]
    if len(counts) != 2 or min(counts) < 2:
        raise InputError(f"--cells is {cells!r}. Give two whole numbers of 2 or more, such as 50,25.")
    return {"time_field": GaussianProcess(counts[0]), "space_field": GaussianProcess(counts[1])}


def _described(fit: "CoxFit") -> dict[str, Any]:
    """Return what summary.json says about the posterior."""
    found: dict[str, Any] = {
        "method": fit.method,
        "triggered_share": fit.triggered_share,
        "expected_aic": fit.expected_aic,
        "covariates": list(fit.covariate_names),
    }
    if fit.diverged is not None:
        found["largest_r_hat"] = max(float(values.max()) for values in fit.r_hat.values())
        found["smallest_effective_size"] = min(float(values.min()) for values in fit.effective_size.values())
        found["divergences"] = int(fit.diverged.sum())
    return found


def _show(fit: "CoxFit", extra: dict[str, Any], held_out: "Events | None") -> None:
    from mstpp.plots.shared import label_text

    terminal.say(f"{'Expected AIC':<16}{fit.expected_aic:,.1f}")
    if held_out is not None:
        how = "as a new season" if extra["test"]["season"] else "following the fitted ones"
        score = f"{extra['test_log_likelihood']:,.1f} (log expected likelihood of {len(held_out):,} events, {how})"
        terminal.say(f"{'Test':<16}{score}")
    table = fit.posterior[
        ~fit.posterior.index.str.startswith(("K[", "intercept", "rate[", "mixture[places", "mixture[own"))
    ]
    terminal.say(f"\n{'Posterior':<32}{'mean':>10}   90% interval")
    for name, row in table.head(_PARAMETERS_SHOWN).iterrows():
        terminal.say(f"{label_text(name, 31):<32}{row['mean']:>10.3g}   {row['lower']:.3g} to {row['upper']:.3g}")
