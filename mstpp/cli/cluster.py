"""The --scheduler option."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from mstpp.errors import InputError, import_extra

Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster with this scheduler.")
]

_PATIENCE = 10


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """Give a Dask client of the scheduler at `address`, or None without an address."""
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with 'dask scheduler', and give its address."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError as error:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some with 'dask worker {address}'."
            ) from error
        yield client
