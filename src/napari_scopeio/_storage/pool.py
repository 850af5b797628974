"""One thread pool for all decoding and encoding.

The calling thread works too, and never waits for a pool thread that has not started. So calls can
nest, and they finish even if the pool is busy, lost in a fork, or shut down.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

from .._forking import after_fork
from . import memory, settings

Item = TypeVar("Item")
Result = TypeVar("Result")

_DONE: Any = object()
_local = threading.local()
SUBMITTING = threading.RLock()


@cache
def thread_count() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return max(1, settings.whole_number("SCOPEIO_THREADS", min(cores, 32)))


@cache
def _executor() -> ThreadPoolExecutor:
    memory.keep_scratch_memory()
    return ThreadPoolExecutor(thread_count() - 1, thread_name_prefix="scopeio")


after_fork(_executor.cache_clear)


def pause_at_fork() -> None:
    """Call this after importing a library that takes a lock at each fork, as h5py does.

    A fork takes the library's lock and then the executor's. A thread that submits work can take
    them in the opposite order, if it collects the library's garbage. So a fork first waits for
    those threads.
    """
    if hasattr(os, "register_at_fork"):
        release = SUBMITTING.release
        os.register_at_fork(
            before=SUBMITTING.acquire, after_in_parent=release, after_in_child=release
        )


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep work on this thread, because a scheduler already fills the cores."""
    before = getattr(_local, "alone", False)
    _local.alone = True
    try:
        yield
    finally:
        _local.alone = before


def submit(work: Callable[[], None]) -> Future[None] | None:
    """Start work on a pool thread. Give None if no other thread may be used here."""
    if thread_count() == 1 or getattr(_local, "alone", False) or memory.current_worker():
        return None
    try:
        with SUBMITTING:
            return _executor().submit(work)
    except RuntimeError:  # the interpreter is exiting
        return None


def for_each(task: Callable[[Item], object], items: Iterable[Item]) -> None:
    """Run a task on every item, on all cores. The first failure stops the rest."""
    remaining = iter(items)
    first = list(islice(remaining, thread_count()))
    queue = chain(first, remaining)
    if len(first) < 2 or getattr(_local, "alone", False):
        for item in queue:
            task(item)
        return
    lock = threading.Lock()
    stopped = False

    def drain() -> None:
        nonlocal stopped
        try:
            while not stopped:
                with lock:
                    item = next(queue, _DONE)
                if item is _DONE:
                    return
                task(item)
        finally:
            stopped = True

    helpers = [helper for _ in first[1:] if (helper := submit(drain))]
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        if started:
            wait(started)
    for helper in started:
        helper.result()


def map_all(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Like `for_each`, and collect the results in order."""
    results: dict[int, Result] = {}

    def run(index: int) -> None:
        results[index] = task(items[index])

    for_each(run, range(len(items)))
    return [results[index] for index in range(len(items))]
