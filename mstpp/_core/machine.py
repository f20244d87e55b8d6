"""The cores and memory that this process may use."""

import ctypes
import math
import os
import re
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import psutil
from threadpoolctl import threadpool_limits

from mstpp._core.quotas import core_quotas, memory_quotas
from mstpp.errors import InputError, check_positive

Item = TypeVar("Item")
Result = TypeVar("Result")
Shared = TypeVar("Shared")

_DEFAULT_SHARE = 0.5


def cores() -> int:
    """Return the number of cores that this process may run on, or has the quota to keep busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, _core_quota()))


@cache
def _core_quota() -> float:
    return min(core_quotas(), default=math.inf)


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], waits: bool = False, at_once: int | None = None
) -> Iterator[Result]:
    """Yield ``function(item)`` in order, using all cores or `at_once` threads, and holding few results at once.

    A function that `waits`, as for JAX's device, gets spare threads to keep the cores busy meanwhile.
    """
    workers = at_once or cores() + waits * (cores() + 1) // 2
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def spread_map(
    function: Callable[[Item], Result], items: Iterable[Item], client: Any = None, at_once: int | None = None
) -> Iterator[Result]:
    """Yield ``function(item)`` in order, from the workers of a Dask `client`, or else from threads."""
    if client is None:
        return thread_map(function, items, at_once=at_once)
    return (future.result() for future in client.map(function, list(items), pure=False))


def shared_map(
    function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item], client: Any = None
) -> Iterator[Result]:
    """Yield ``function(shared, item)`` as `spread_map` would. Each worker is sent what is `shared` only once."""
    if client is None:
        return thread_map(lambda item: function(shared, item), items)
    with warnings.catch_warnings():
        # The scheduler must hold it, however large, to make good the loss of a worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        held = client.submit(_itself, shared, pure=False)
    futures = [client.submit(_on_one_thread, function, held, item, pure=False) for item in items]
    return (future.result() for future in futures)


def _itself(value: Shared) -> Shared:
    return value


def _on_one_thread(function: Callable[[Shared, Item], Result], shared: Shared, item: Item) -> Result:
    with threadpool_limits(1):
        return function(shared, item)


def memory_budget(setting: float | str | None) -> int:
    """Return a budget in bytes from a number, a size such as ``"4GB"``, or half of what the machine allows."""
    if setting is None:
        return int(_DEFAULT_SHARE * _memory_limit())
    if isinstance(setting, str):
        size = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt])(i?)b?\s*", setting.lower())
        if size is None:
            raise InputError(f"memory must be a size such as 4GB or 500MB, but it is {setting!r}.")
        setting = float(size[1]) * (1024 if size[3] else 1000) ** (1 + "kmgt".index(size[2]))
    check_positive("memory", setting)
    return int(setting)


def release_memory() -> None:
    """Give freed memory back to the system. The GNU C library would keep it, where large arrays cannot reuse it."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)


def _memory_limit() -> int:
    limits = [psutil.virtual_memory().total, *memory_quotas()]
    if hasattr(psutil, "RLIMIT_AS") and (address_space := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(address_space)
    return min(limits)
