"""How many threads to use, and how to keep them from fighting those of BLAS."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, ClassVar

from threadpoolctl import ThreadpoolController

from toolkit._checks import integer


def thread_count(n_threads: int | None) -> int:
    """Resolve `n_threads`: None follows OMP_NUM_THREADS or the cores, and -1 takes all cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = cores or 1
    if n_threads is None:
        wanted = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
        return min(int(wanted), cores) if wanted.isdecimal() and int(wanted) else cores
    if n_threads == -1:
        return cores
    return min(integer(n_threads, "n_threads (or -1 for all cores)", 1), cores)


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_blas_threads(counts: list[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        library.set_num_threads(count)
        # Recent threadpoolctl ignores all but one thread until that one lets go.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


class _BlasLimit:
    """The limit is global to the process, so overlapping users share one."""

    lock = threading.Lock()
    users = 0
    original: ClassVar[list[int]] = []


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run BLAS on one thread, which also makes its results independent of the core count."""
    with _BlasLimit.lock:
        if not _BlasLimit.users:
            _BlasLimit.original = [library.get_num_threads() for library in _libraries()]
            _set_blas_threads([1] * len(_libraries()))
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            if not _BlasLimit.users:
                _set_blas_threads(_BlasLimit.original)
