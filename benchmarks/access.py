"""Ordinary ways to use an IMS file: planes in turn, patches, a projection, a movie, a server."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask.array as da
import datasets
import deflate
import fsspec
import h5py
import micro_reader
import numpy as np
import peers
from timing import US, equal_to, print_race, print_row, race, seconds_text, timed
from viewers import open_ours, scroll

import napari_scopeio as scopeio

TESTS = Path(__file__).resolve().parents[1] / "tests/helpers"
SERVE = """
import sys
from range_server import RangeServer
with RangeServer(sys.argv[1], delay=0.02) as server:
    print(server.url(""), flush=True)
    sys.stdin.read()
"""


def our_array(path):
    return scopeio.read(path).images[0].data


def timed_race(bench, works, expected):
    contenders = {name: partial(timed, work) for name, work in works.items()}
    return race(contenders, bench.runs, equal_to(expected))


def in_turn(bench):
    def take(make, keys):
        array = make(path)
        return [np.asarray(array[key]) for key in keys]

    path, volume = bench.file("specimen.ims"), datasets.camera_specimen()
    corners = np.random.default_rng(0).integers(0, (1, 1984, 1984), (50, 3)).tolist()
    patches = [tuple(slice(at, at + 64) for at in corner) for corner in corners]
    arrays = {US: our_array, "micro-reader": peers.MicroArray, "h5py": peers.cached_h5py}
    for work, keys in [("16 planes in turn", range(20, 36)), ("50 random 64³ patches", patches)]:
        works = {name: partial(take, make, keys) for name, make in arrays.items()}
        print_race(f"IMS, {work}", timed_race(bench, works, [volume[key] for key in keys]), 1.2)


def inflating_alone(bench):
    """The floor of the rows for planes: their chunks, from memory, by libdeflate on all cores."""

    def inflate(chunks):
        with ThreadPoolExecutor(os.cpu_count()) as threads:
            return sum(threads.map(lambda x: len(deflate.zlib_decompress(x, 2**20)), chunks))

    with h5py.File(bench.file("specimen.ims")) as file:
        data = file[peers.DATA]
        stored = {at: data.id.read_direct_chunk(at)[1] for at in datasets.corners(data.shape)}
    for work, depths in (("one plane", [32]), ("16 planes", [16, 24, 32])):
        chunks = [chunk for corner, chunk in stored.items() if corner[0] in depths]
        seconds = timed_race(bench, {US: partial(inflate, chunks)}, len(chunks) * 2**20)[US]
        print_row(f"Only inflating the chunks of {work}", seconds_text(seconds), "", "", "")


def projection(bench):
    def project(make):
        array = make(path)
        if not isinstance(array, da.Array):
            array = da.from_array(
                array, (8, 1024, 1024), name=False, meta=np.empty((0, 0, 0), "u2")
            )
        return array.max(axis=0).compute()

    path = bench.file("specimen.ims")
    arrays = {US: our_array, "h5py in dask": peers.LAZY_IMS_ARRAYS["h5py in dask"]}
    arrays["micro-reader in dask"] = peers.MicroArray
    works = {name: partial(project, make) for name, make in arrays.items()}
    medians = timed_race(bench, works, datasets.camera_specimen().max(axis=0))
    print_race("IMS, Z projection by dask", medians, 3, versus="h5py in dask")


def movies(bench):
    def h5py_loop(path):
        with h5py.File(path) as file:
            level = file["DataSet/ResolutionLevel 0"]
            return np.stack([level[f"TimePoint {t}/Channel 0/Data"][0] for t in range(len(level))])

    def with_micro_reader(path):
        with micro_reader.open(path) as file:
            return np.squeeze(file.images[0].read())

    readers = {US: scopeio.imread, "h5py loop": h5py_loop, "micro-reader": with_micro_reader}
    for name, kind in (("movie.ims", "oldest HDF5 layout"), ("movie-1.8.ims", "HDF5 1.8 layout")):
        works = {reader: partial(read, bench.file(name)) for reader, read in readers.items()}
        medians = timed_race(bench, works, datasets.movie())
        print_race(f"IMS movie of 1500 × 64 × 64, {kind}", medians, 1.5, versus="h5py loop")

    def play():
        times, plane = scroll(partial(open_ours, bench.file("movie.ims")), range(300))
        return np.mean(times), plane

    step = race({US: play}, bench.runs, equal_to(datasets.movie()[299]))[US]
    print_row(
        "… played in a `ViewerModel`", seconds_text(step), "", f"{1 / step:.0f} a second", "60"
    )


@contextmanager
def served(folder):
    """In a process of its own, so that the server does not compete for Python's lock."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", SERVE, folder.resolve()], cwd=TESTS, **pipes
    ) as server:
        yield server.stdout.readline().strip()


def remote(bench):
    def over_fsspec(url, **options):
        with fsspec.open(url, **options) as stream, h5py.File(stream) as file:
            return file[peers.DATA][35]

    bench.file("specimen.ims")
    with served(bench.folder) as root:
        url = f"{root}specimen.ims"
        works = {US: lambda: np.asarray(our_array(url)[35])}
        works["h5py over fsspec"] = partial(over_fsspec, url)
        medians = timed_race(bench, works, datasets.camera_specimen()[35])
    print_race("Remote IMS at 20 ms a request, open and one plane", medians, 2)
