"""This machine's cores and memory."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import psutil
from threadpoolctl import ThreadpoolController

from svdspect.errors import InputError, Key

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_MOST_THREADS = 16  # each thread holds its own scratch arrays

_worker = threading.local()


@cache
def _blas() -> Any:
    import numpy  # noqa: F401  (the controller only sees libraries that are loaded)

    return ThreadpoolController().select(user_api="blas")


def usable_cores() -> int:
    """As many threads as BLAS may use, so that ``OMP_NUM_THREADS`` governs all our work."""
    limits = [library["num_threads"] for library in _blas().info()]
    return int(min(limits, default=os.cpu_count() or 1))


def parallel_results(
    function: Callable[[_Item], _Result], items: Sequence[_Item]
) -> Iterator[_Result]:
    """Apply a function that releases the GIL to each item, on threads, and yield in order.

    The cores are shared out between the threads and BLAS. Only a few results are held at once.
    """
    cores = usable_cores()
    threads = min(cores, len(items), _MOST_THREADS)
    if threads <= 1 or getattr(_worker, "active", False):
        yield from map(function, items)
        return
    with _blas().limit(limits=cores // threads):
        pool = ThreadPoolExecutor(threads, initializer=lambda: setattr(_worker, "active", True))
        pending: deque[Future[_Result]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > threads + 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def parallel_map(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """All of `parallel_results`, as a list."""
    return list(parallel_results(function, items))


def available_memory() -> int:
    """Bytes that this process could take now, within its container's limit if it has one."""
    available = int(psutil.virtual_memory().available)
    for path in _CONTAINER_LIMITS:
        try:
            available = min(available, int(Path(path).read_text()))
        except (OSError, ValueError):  # no such file, or "max"
            continue
    return available


def require_memory(needed: float, advice: str, key: Key = (), *value: Any) -> None:
    """Refuse work that does not fit, before any of it starts."""
    available = available_memory()
    if needed > available:
        subject = "" if key else "This "
        raise InputError(
            f"{subject}would need about {format_bytes(needed)} of memory, and "
            f"{format_bytes(available)} is available. {advice}",
            key,
            *value,
        )


def format_bytes(size: float) -> str:
    """A size in decimal units.

    Examples
    --------
    >>> format_bytes(2.34e9), format_bytes(5e7)
    ('2.3 GB', '50.0 MB')
    """
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"
