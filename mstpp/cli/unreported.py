"""mstpp unreported: estimate the whole process from the events that were reported."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mstpp.cli.options import EventsFile, Out, Reading, Seed, reads_events
from mstpp.cli.terminal import command_line, progress_bar, say
from mstpp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from mstpp.events import Events
    from mstpp.unreported import Correction

_BRANCHING_RATIO = "the mean number of events that one event triggers, not the share that were triggered"


class Method(StrEnum):
    moments = "moments"
    wgan = "wgan"


@reads_events
def command(
    path: EventsFile,
    out: Out,
    reading: Reading,
    reporting: Annotated[
        str,
        typer.Option(
            metavar="RATE|FILE",
            help="The share of events that is reported: 0.3, a table of labels and rates, or polygons with rates. "
            "Or several to compare (0.2,0.3,0.5), or 'unknown' for a range.",
        ),
    ],
    by: Annotated[
        str | None, typer.Option(metavar="C", help="The events' column that a table's labels refer to.")
    ] = None,
    method: Annotated[Method, typer.Option(help="Match pair counts, or train a Wasserstein GAN.")] = Method.moments,
    background: Annotated[
        str, typer.Option(metavar="learnt|uniform|FILE", help="The background's map. A file lists Gaussian centres.")
    ] = "learnt",
    bootstrap: Annotated[int, typer.Option(min=5, metavar="N", help="moments: records behind the intervals.")] = 40,
    starts: Annotated[int, typer.Option(min=1, metavar="N", help="wgan: generators to train.")] = 4,
    rounds: Annotated[int, typer.Option(min=4, metavar="N", help="wgan: updates of each generator.")] = 150,
    seed: Seed = 0,
) -> None:
    """Estimate background and triggering when only a share of the events is reported, beside naive EM."""
    from mstpp.output import check_folder, results_folder, write_csv, write_json
    from mstpp.unreported import correct, correct_over_rates
    from mstpp.unreported.files import read_centres

    names = ["summary.json", "estimates.csv", "groups.csv", *["starts.csv", "history.csv"] * (method == Method.wgan)]
    check_folder(out, names)
    given = background not in ("learnt", "uniform")
    if given and not Path(background).exists():
        raise InputError(f"--background is {background!r}, and no such file exists. Give learnt, uniform or a file.")
    events, rates, by = _read(path, reading, reporting, by)
    settings: dict[str, Any] = {"method": method.value, "bootstrap": bootstrap, "starts": starts, "rounds": rounds}
    settings["background"] = read_centres(Path(background), events) if given else background
    results: dict[Any, Correction]
    with progress_bar() as progress:
        if rates is None:
            results = correct_over_rates(events, **settings, seed=seed, progress=progress)
        elif isinstance(rates, list):
            results = correct_over_rates(events, rates, **settings, seed=seed, progress=progress)
        else:
            results = {None: correct(events, rates, by=by, **settings, seed=seed, progress=progress)}
    with results_folder(out) as staging:
        write_json(_summary(results, seed), staging / "summary.json")
        for name in names[1:]:
            write_csv(_table(results, Path(name).stem), staging / name)
    _show(results)
    say(f"\nWrote {', '.join(names)} in {out}.")


def _read(path: Path, reading: Reading, reporting: str, by: str | None) -> tuple["Events", Any, str | None]:
    """Return the events, their rates (a list to compare, or None for the usual range) and any column of labels."""
    from mstpp.unreported.files import holds_polygons, parse_rates, read_districts, read_rate_table

    file, rates = Path(reporting).expanduser(), parse_rates(reporting)
    numbers = rates is not None or reporting == "unknown"
    if not numbers and not file.exists():
        raise InputError(
            f"--reporting is {reporting!r}, and no such file exists. Give a rate such as 0.3, a file or 'unknown'."
        )
    if not numbers and not holds_polygons(file):
        table = read_rate_table(file, by)
        events = reading.read(path, keep=[by] if by else True)  # type: ignore[arg-type]
        columns = [] if events.table is None else list(events.table)
        by = by or next((column for column in columns if column.lower() == str(table.name).lower()), None)
        say(f"Rates are looked up by {by or 'node'}.")
        return events, table, by
    if by is not None:
        raise InputError("--by names the column that a table of rates refers to. Give a table, or drop --by.")
    events = reading.read(path)
    if numbers:
        return events, rates[0] if rates and len(rates) == 1 else rates, None
    return events, read_districts(file, events), None


def _table(results: dict[Any, "Correction"], name: str) -> "pd.DataFrame":
    import pandas as pd

    tables = {rate: each.to_frame() if name == "estimates" else getattr(each, name) for rate, each in results.items()}
    return tables[None] if None in tables else pd.concat(tables, names=["reporting_rate"]).reset_index(level=0)


def _summary(results: dict[Any, "Correction"], seed: int) -> dict[str, Any]:
    from mstpp.output import describe_events

    def estimates(result: "Correction") -> dict[str, Any]:
        ends = {"lower": result.lower and asdict(result.lower), "upper": result.upper and asdict(result.upper)}
        return {**asdict(result.estimate), "spectral_radius": result.estimate.branching_ratio, **ends}

    first = next(iter(results.values()))
    found = estimates(first)
    if None not in results:
        # No one rate is the answer, so no one estimate stands at the top.
        found = dict.fromkeys(found)
        found["by_rate"] = [{"reporting_rate": rate, **estimates(result)} for rate, result in results.items()]
    warnings = [*first.events.warnings, *(text for result in results.values() for text in result.warnings)]
    return {
        "command": command_line(),
        **describe_events(first.events),
        "method": first.method,
        **found,
        "branching_ratio_is": _BRANCHING_RATIO,
        "naive": asdict(first.naive),
        # A thinned Hawkes process has no tractable likelihood.
        "log_likelihood": None,
        "converged": all(result.converged for result in results.values()),
        "seed": seed,
        "warnings": list(dict.fromkeys(warnings)),
        "seconds": {**first.seconds, "fit": sum(result.seconds["fit"] for result in results.values())},
    }


def _show(results: dict[Any, "Correction"]) -> None:
    first = next(iter(results.values()))
    rows = {}
    for rate, result in results.items():
        rows[result.method if rate is None else f"if {100 * rate:.3g}% reported"] = result.estimate
        if rate is None and result.lower and result.upper:
            rows |= {"  95% from": result.lower, "  to": result.upper}
    rows["naive EM"] = first.naive
    titles = {name: name.replace("_", " ") for name, value in asdict(first.naive).items() if value is not None}
    say("\n" + " " * 18 + "".join(f"{title:>17}" for title in titles.values()))
    for label, parameters in rows.items():
        say(f"{label:<18}" + "".join(f"{getattr(parameters, name):>17.4g}" for name in titles))
    events = first.events
    units = f"Times are in {events.time_unit}" + f", distances in {events.distance_unit}" * (events.xy is not None)
    say(f"\n{units}. Naive EM takes the reported events for all of them.")
    say(f"The branching ratio is {_BRANCHING_RATIO}.")
    if None in results:
        say(f"The {len(events):,} reported events stand for about {first.groups['estimated'].sum():,.0f}.")
