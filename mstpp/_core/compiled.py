"""Compile the few loops that arrays cannot express. Their code is cached on disk, and runs beside other threads."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Return `function`, compiled on its first call."""
    try:
        return cast(Function, numba.njit(function, nogil=True, cache=True, error_model="numpy"))
    except RuntimeError:
        # No folder can be written, as in some containers.
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy"))
