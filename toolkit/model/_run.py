"""Threads, progress and interruption for one call."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from toolkit._threads import serial_blas, thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUIET_SECONDS = 2


class Run:
    """Shares independent tasks among threads. BLAS stays serial, so no result depends on them."""

    def __init__(self, n_threads: int, bar: Any = None) -> None:
        self.n_threads = n_threads
        self._bar = bar
        self._over = threading.Event()
        self._owner = threading.get_ident()
        self._pool = ThreadPoolExecutor(n_threads)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield results in order, holding only a few at a time. A task's own tasks run inline."""
        tasks = list(items)
        if self.n_threads == 1 or len(tasks) == 1 or threading.get_ident() != self._owner:
            for task in tasks:
                self.check()
                yield work(task)
            return
        pending: deque[Future[Result]] = deque()
        for task in tasks:
            pending.append(self._pool.submit(work, task))
            if len(pending) > 4 * self.n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def check(self, *_: object) -> None:
        """Stop a task whose call was interrupted or has failed."""
        if self._over.is_set():
            raise InterruptedError

    def step(self, stage: str) -> None:
        if self._bar is not None:
            self._bar.set_description_str(stage, refresh=False)
            self._bar.update()

    def close(self) -> None:
        self._over.set()
        self._pool.shutdown(wait=False, cancel_futures=True)
        if self._bar is not None:
            self._bar.close()


def _progress_bar(progress: bool | None) -> Any:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        return None
    from tqdm import tqdm

    delay = 0 if progress else _QUIET_SECONDS
    return tqdm(desc="reading", unit=" steps", leave=False, delay=delay)


@contextmanager
def running(n_threads: int | None, progress: bool | None = False) -> Iterator[Run]:
    run = Run(thread_count(n_threads), _progress_bar(progress))
    try:
        with serial_blas():
            yield run
    finally:
        run.close()
