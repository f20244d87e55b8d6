"""Describe everything that a user's program or saved file can depend on.

Run ``python -m tests.released.surface`` at a release. It adds one file, named after the version; earlier ones are
never rewritten, as they stand for the programs that users have.
"""

import contextlib
import dataclasses
import enum
import inspect
import json
import sys
import tempfile
import typing
from importlib import import_module
from pathlib import Path

import pandas as pd
import typer

import mstpp
from mstpp import cli

PLOTS_OF_COX = ("spatial_field", "temporal_field", "decay", "posterior", "trace", "covariate_weights", "overview")
SAVED = Path(__file__).parents[1] / "saved"


def public_objects():
    found = {f"mstpp.{name}": getattr(mstpp, name) for name in mstpp.__all__}
    for package in mstpp._PACKAGES:
        module = import_module(f"mstpp.{package}")
        found |= {f"mstpp.{package}.{name}": getattr(module, name) for name in module.__all__}
    return found | {f"mstpp.plots.cox.{name}": getattr(import_module("mstpp.plots.cox"), name) for name in PLOTS_OF_COX}


def arguments(function):
    """Each argument's name, whether it can be given by position, and whether it is required."""
    return [
        [name, item.kind is item.POSITIONAL_OR_KEYWORD, item.default is item.empty]
        for name, item in inspect.signature(function).parameters.items()
        if item.kind not in (item.VAR_KEYWORD, item.VAR_POSITIONAL)
    ]


def members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("mstpp.")]
    names = {name for base in own for name in [*vars(base), *vars(base).get("__annotations__", ())]}
    return sorted(name for name in names if not name.startswith("_"))


def api():
    """The arguments of every public function, class and method, and None for any other name."""
    found = {}
    for name, value in public_objects().items():
        found[name] = arguments(value) if inspect.isfunction(value) or dataclasses.is_dataclass(value) else None
        for member in members(value) if inspect.isclass(value) else ():
            method = getattr(value, member, None)
            is_method = inspect.isfunction(method) or inspect.ismethod(method)
            found[f"{name}.{member}"] = arguments(method) if is_method else None
    return found


def flags():
    """Each command's flags, with the words that a flag offers as a choice."""
    found = {}
    for name, command in typer.main.get_command(cli._app()).commands.items():
        hints = typing.get_type_hints(command.callback)
        for option in command.params:
            kinds = [hints.get(option.name), *typing.get_args(hints.get(option.name))]
            choices = [item.value for kind in kinds if isinstance(kind, enum.EnumType) for item in kind]
            found |= {f"{name} {flag}": choices for flag in [*option.opts, *option.secondary_opts]}
    return found


def saved_classes():
    """The fields of every class that a saved file can name."""
    mstpp.load(SAVED / "format-1" / "parametric.npz")
    return {
        name: [field.name for field in dataclasses.fields(cls) if field.metadata.get("saved", True)]
        for name, cls in mstpp.Fit._classes.items()
        if dataclasses.is_dataclass(cls) and not name.startswith("user:")
    }


def _keys(value, prefix=""):
    for key, item in value.items():
        yield prefix + key
        if isinstance(item, dict):
            yield from _keys(item, f"{prefix}{key}.")


def outputs(folder):
    """Run every command on simulated events, and return the columns or keys of each file that it writes."""
    events, truth, results = folder / "events.csv", folder / "truth.csv", folder / "fit"
    simulation = mstpp.simulation.example(600, 4, seed=0)[0]
    table = simulation.to_frame()
    stories = ["stolen bicycle lock", "broken window shop"]
    table = table.assign(side=table["x"] > table["x"].median(), story=[stories[k % 2] for k in table["node"]])
    table.to_csv(events, index=False)
    pd.DataFrame({"source": [0, 1], "target": [1, 2]}).to_csv(truth, index=False)
    commands = [
        f"simulate --out {folder}/simulate/events.csv",
        f"fit {events} --truth {truth} --by side --out {results}",
        f"decluster {results}",
        f"motifs {results} --samples 2",
        f"patterns {results} --samples 9",
        f"forecast {results} --horizon 1 --samples 20 --backtest 2",
        f"fit {events} --model bayesian --out {folder}/bayesian",
        f"fit {events} --text story --topics 2 --out {folder}/topics",
        f"cox {events} --draws 8 --max-steps 20 --out {folder}/cox",
        f"unreported {events} --reporting 0.5 --out {folder}/unreported",
    ]
    for command in commands:
        with contextlib.suppress(SystemExit):
            cli.main(command.split())
    found = {}
    for path in [path for child in folder.iterdir() if child.is_dir() for path in child.glob("[!.]*")]:
        name = path.relative_to(folder).as_posix()
        if path.suffix == ".csv":
            found[name] = list(pd.read_csv(path, nrows=0).columns)
        else:
            found[name] = list(_keys(json.loads(path.read_text()))) if path.suffix == ".json" else []
    return dict(sorted(found.items()))


if __name__ == "__main__":
    target = Path(__file__).parent / f"{mstpp.__version__}.json"
    if target.exists():
        sys.exit(f"{target} exists, and programs written against it must go on working.")
    with tempfile.TemporaryDirectory() as scratch:
        parts = {"api": api(), "flags": flags(), "saved": saved_classes(), "outputs": outputs(Path(scratch))}
    sections = [
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(key)}: {json.dumps(item)}" for key, item in found.items()) + "\n}"
        for part, found in parts.items()
    ]
    target.write_text("{\n" + ",\n".join(sections) + "\n}\n")
