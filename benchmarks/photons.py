"""Time and peak memory of one task on a lifetime or MINFLUX file: photons.py TASK FILE"""

import sys
from pathlib import Path

import numpy as np
from timing import with_peak

import napari_scopeio as scopeio

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests/helpers"))


def make_minflux(path, layout):
    import build_minflux as build
    from build_obf import write_obf

    truth = build.measurement(10**6, per_trace=10)
    table = build.flat_table(truth) if layout == "flat" else build.nested_table(truth, failed=False)
    content = build.archive_bytes(build.store_files(table, 10_000))
    write_obf(path, build.archive_stack(content, compressed=True, flush_bytes=250_000))


def make_lifetime(path):
    """1 GiB: 256 bins of 1024 × 2048 pixels, with the bins fastest."""
    from build_lifetime import lifetime_stack
    from build_obf import write_obf

    strip = np.random.default_rng(0).poisson(np.exp(-np.arange(256) / 30), (8, 2048, 256))
    data = np.moveaxis(np.tile(strip.astype("i2"), (128, 1, 1)), -1, 0)
    write_obf(path, lifetime_stack(data, compressed=True, flush_bytes=2**18))


def positions(path):
    (item,) = scopeio.read(path).objects
    assert item.positions.shape == (10**6, 3)
    return item.positions.nbytes + sum(column.nbytes for column in item.features.values())


def picture(make):
    return lambda path: np.asarray(make(scopeio.read(path).images[0]).data).nbytes


TASKS = {
    "positions": positions,
    "whole read": lambda path: scopeio.imread(path).nbytes,
    "sum": picture(scopeio.lifetime_sum),
    "mean arrival time": picture(scopeio.mean_arrival_time),
}

if __name__ == "__main__":
    import dask.array  # noqa: F401
    import numcodecs  # noqa: F401

    seconds, peak, kept = with_peak(lambda: TASKS[sys.argv[1]](sys.argv[2]))
    print(seconds, peak, kept / 2**20)
