"""How many threads to use, and how to keep them from fighting those of BLAS."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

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
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _BlasLimit:
    """The limit is global to the process, so overlapping users share one."""

    lock = threading.Lock()
    users = 0
    limiter: Any = None


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run BLAS on one thread, which also makes its results independent of the core count."""
    with _BlasLimit.lock:
        if not _BlasLimit.users:
            _BlasLimit.limiter = _controller().limit(limits=1, user_api="blas")
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            if not _BlasLimit.users:
                _BlasLimit.limiter.restore_original_limits()
