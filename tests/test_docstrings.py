"""The examples in the docstrings run, and print what they show."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

import mstpp
from mstpp.kernels import Exponential, Gaussian

ROOT = Path(__file__).parents[1]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "mstpp").rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.fixture(scope="module")
def names():
    """What every example may assume: the package, and the events and fit of the example under `Hawkes`."""
    drawn = mstpp.simulate([[0, 0.5], [0, 0]], 2.0, Exponential(1.0), Gaussian(0.01), duration=200, nodes=["a", "b"])
    return {"mstpp": mstpp, "events": drawn.events, "fit": mstpp.Hawkes.multiscale().fit(drawn.events)}


@pytest.mark.parametrize("module", MODULES)
def test_examples_print_what_they_show(module, names):
    failed, attempted = doctest.testmod(import_module(module), globs=names, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert attempted and not failed
