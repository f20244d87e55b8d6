"""Save a running fit now and then, so that the same call can continue it after a kill."""

import hashlib
import json
import os
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.records import Record, decode, encode
from mstpp._core.version import __version__
from mstpp.errors import InputError

_SHORTEST_INTERVAL = 2.0
_WORK_PER_SAVE = 20
_KEY = "mstpp_checkpoint"


class Checkpoint:
    """A file that holds one state of the fit that `identity` (its data and settings) describes.

    With no path, it does nothing.
    """

    def __init__(self, path: str | os.PathLike[str] | None, identity: object) -> None:
        self._path = None if path is None else Path(path)
        self._fingerprint = None if path is None else _fingerprint(identity)
        self._first_due = self._due = time.monotonic() + _SHORTEST_INTERVAL
        self.refused = False

    def read(self) -> Any:
        """Return the saved state, or None. `refused` is set if the file belongs to another fit or is damaged."""
        if self._path is None or not self._path.exists():
            return None
        try:
            with np.load(self._path, allow_pickle=False) as arrays:
                if _KEY not in arrays:
                    raise InputError(
                        f"{self._path} is not a checkpoint, and would be overwritten. Choose another path."
                    )
                fingerprint, state = json.loads(arrays[_KEY].tobytes())
                if fingerprint == self._fingerprint:
                    return decode(state, arrays)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            pass
        self.refused = True
        return None

    def offer(self, state: Record, last: bool = False) -> None:
        """Save `state` if saving takes at most a twentieth of the time, or if it is the `last` of a long fit."""
        if self._path is None or (began := time.monotonic()) < (self._first_due if last else self._due):
            return
        arrays: dict[str, Any] = {}
        header = json.dumps([self._fingerprint, encode(state, arrays)])
        arrays[_KEY] = np.frombuffer(header.encode(), np.uint8)
        self._path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with self._partial.open("wb") as file:
                np.savez(file, **arrays)
            self._partial.replace(self._path)
        except OSError:
            # A full disk should cost the chance to resume, not the fit.
            self._partial.unlink(missing_ok=True)
        self._due = time.monotonic() + max(_SHORTEST_INTERVAL, _WORK_PER_SAVE * (time.monotonic() - began))

    @property
    def _partial(self) -> Path:
        return Path(f"{self._path}.partial")


def _fingerprint(identity: object) -> str:
    arrays: dict[str, Array] = {}
    digest = hashlib.sha256(json.dumps([__version__, encode(identity, arrays)]).encode())
    for array in arrays.values():
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
