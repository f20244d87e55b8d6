"""The errors and warnings that users can catch or filter, and the checks that raise them."""

import math
from importlib import import_module
from numbers import Integral, Real
from types import ModuleType


class InputError(ValueError):
    """The data or a setting cannot be used. The command line exits with status 2."""


class DataWarning(UserWarning):
    """Something about the events limits what can be learnt from them."""


class FitWarning(UserWarning):
    """A fit finished, but its result needs care."""


def check_positive(name: str, value: object) -> None:
    """Refuse a setting that is not a finite number above zero."""
    if not isinstance(value, Real) or not math.isfinite(value) or value <= 0:
        raise InputError(f"{name} must be a positive number, but it is {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse a setting that is not a whole number of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but it is {value!r}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say in one line how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the '{extra}' extra ({module} is missing): run pip install '.[{extra}]' in the mstpp folder."
        ) from error


def unsupported_marks(model: str) -> InputError:
    """Return the error of a `model` that was given events with marks."""
    return InputError(
        f"{model} does not support marks. Use the multiscale or the parametric model, or leave out --mark."
    )
