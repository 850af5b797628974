"""Running contenders in turn, and printing how they did."""

import contextlib
import gc
import io
import statistics
import time
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import psutil

from napari_scopeio._storage.cache import CACHE
from napari_scopeio._storage.streams import zlib_streams

US = "scopeio"


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def with_peak(work):
    """Seconds, the peak MiB above the memory in use before, and the result."""
    process = psutil.Process()
    idle = peak = process.memory_info().rss
    with ThreadPoolExecutor(1) as executor:
        future = executor.submit(timed, work)
        while wait([future], 0.01).not_done:
            peak = max(peak, process.memory_info().rss)
    seconds, result = future.result()
    return seconds, (peak - idle) / 2**20, result


def race(contenders, runs, check):
    """Median seconds by name. Each contender returns its own time, and pixels for `check`."""
    times = {name: [] for name in contenders}
    for _ in range(runs):
        for name, contender in contenders.items():
            time.sleep(0.3)  # lets the read-ahead of the run before come to its end
            CACHE.clear()
            zlib_streams.forget_streams()
            with contextlib.redirect_stdout(io.StringIO()):  # one peer chatters, even when freed
                gc.collect()
                seconds, result = contender()
                gc.collect()
            if not check(result):
                raise AssertionError(f"{name} gave other pixels")
            times[name].append(seconds)
            del result
    return {name: statistics.median(values) for name, values in times.items()}


def equal_to(expected):
    return lambda result: np.array_equal(result, expected)


def seconds_text(seconds):
    return f"{seconds:.2f} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def print_race(work, medians, target, ours=US, versus=None):
    """The goal is set against the peer `versus`, or else against the quickest."""
    peers = sorted((time, name) for name, time in medians.items() if not name.startswith(US))
    listing = ", ".join(f"{name} {seconds_text(time)}" for time, name in peers)
    result = f"{medians[versus or peers[0][1]] / medians[ours]:.2f}× as fast"
    result += f" as {versus}" if versus else ""
    print_row(work, seconds_text(medians[ours]), listing, result, f"{target}×")


def print_cost(work, ours, reference_name, reference, target):
    versus = f"{reference_name} {seconds_text(reference)}"
    print_row(work, seconds_text(ours), versus, f"{ours / reference:.1f}× the time", f"≤ {target}×")
