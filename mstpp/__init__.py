"""Find the network hidden in events, with multivariate spatiotemporal Hawkes processes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mstpp._core.version import __version__ as __version__
from mstpp.errors import DataWarning, FitWarning, InputError

if TYPE_CHECKING:
    from mstpp.events import Events, Region
    from mstpp.fitting import BayesianHawkes, Fit, Hawkes, load
    from mstpp.reading import read_events
    from mstpp.simulation import simulate

__all__ = [
    "BayesianHawkes",
    "DataWarning",
    "Events",
    "Fit",
    "FitWarning",
    "Hawkes",
    "InputError",
    "Region",
    "load",
    "read_events",
    "simulate",
]

# Names load on first use, so that `mstpp --help` does not wait for JAX or pandas.
_HOMES = {
    "Events": "events",
    "Region": "events",
    "read_events": "reading",
    "BayesianHawkes": "fitting",
    "Fit": "fitting",
    "Hawkes": "fitting",
    "load": "fitting",
    "simulate": "simulation",
}
_PACKAGES = ("analysis", "backgrounds", "checks", "cox", "graph", "kernels", "plots", "simulation", "unreported")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"mstpp.{_HOMES[name]}"), name)
    if name in _PACKAGES:
        return import_module(f"mstpp.{name}")
    raise AttributeError(f"module 'mstpp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES])
