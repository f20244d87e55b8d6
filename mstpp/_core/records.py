"""Turn immutable results into JSON and plain arrays, and back, without running saved code.

The class and field names of every `Record` are part of the saved format. A new field needs a
default, and a rename needs a migration.
"""

import datetime
import math
from dataclasses import fields
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp.errors import InputError


class Record:
    """Base of the frozen dataclasses that can be saved. Fields with ``metadata=UNSAVED`` are left out."""

    _classes: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls) -> None:
        name = _name(cls)
        holder = Record._classes.get(name, cls)
        # A user's class may be defined again, as when a notebook's cell is run twice.
        if holder.__module__ != cls.__module__ and not name.startswith("user:"):
            raise TypeError(f"{holder.__module__} already has a saved class called {name}. Choose another name.")
        Record._classes[name] = cls


UNSAVED = {"saved": False}


def _name(cls: type) -> str:
    # A user's class never shadows one of the package's.
    return cls.__name__ if cls.__module__.startswith("mstpp.") else f"user:{cls.__name__}"


def encode(value: Any, arrays: dict[str, Array]) -> Any:
    """Return `value` as JSON data, moving its numeric arrays into `arrays`."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biuf":
            return {"objects": [encode(item, arrays) for item in value.tolist()]}
        key = f"array_{len(arrays)}"
        arrays[key] = value
        return {"array": key}
    if isinstance(value, tuple | list):
        return {"tuple" if isinstance(value, tuple) else "list": [encode(item, arrays) for item in value]}
    if isinstance(value, dict):
        return {"dict": [[encode(key, arrays), encode(item, arrays)] for key, item in value.items()]}
    if isinstance(value, sparse.csr_array | sparse.csc_array):
        return {value.format: encode((value.data, value.indices, value.indptr, value.shape), arrays)}
    if isinstance(value, datetime.date):
        return {"timestamp" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, Record):
        saved = [field.name for field in fields(value) if field.metadata.get("saved", True)]  # type: ignore[arg-type]
        return {"record": [_name(type(value)), {name: encode(getattr(value, name), arrays) for name in saved}]}
    raise InputError(f"A {type(value).__name__} cannot be saved ({value!r}). Convert it to text or a number first.")


def decode(data: Any, arrays: Any) -> Any:
    """Rebuild what `encode` wrote. Only `Record` classes that are already defined are built."""
    if not isinstance(data, dict):
        return data
    ((kind, body),) = data.items()
    match kind:
        case "float":
            return float(body)
        case "array":
            return arrays[body]
        case "objects":
            return np.fromiter((decode(item, arrays) for item in body), object, len(body))
        case "tuple":
            return tuple(decode(item, arrays) for item in body)
        case "list":
            return [decode(item, arrays) for item in body]
        case "dict":
            return {decode(key, arrays): decode(item, arrays) for key, item in body}
        case "csr" | "csc":
            *parts, shape = decode(body, arrays)
            matrix = (sparse.csr_array if kind == "csr" else sparse.csc_array)(tuple(parts), shape=shape)
            matrix.check_format(full_check=True)
            return matrix
        case "timestamp":
            return pd.Timestamp(body)
        case "date":
            return datetime.date.fromisoformat(body)
        case "bytes":
            return bytes.fromhex(body)
        case "record":
            name, values = body
            if name not in Record._classes:
                raise InputError(
                    f"The file uses the class {name.removeprefix('user:')}, which is not defined here. "
                    "If it is your own, define or import it before loading."
                )
            return Record._classes[name](**{key: decode(item, arrays) for key, item in values.items()})
    raise ValueError(f"unknown entry {kind!r}")
