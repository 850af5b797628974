"""Writing beside the first release, and converting beside other tools."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
from functools import partial
from pathlib import Path

import datasets
import h5py
import numpy as np
import peers
import psutil
import tensorstore
from timing import US, print_race, print_row, race, seconds_text, timed

import napari_scopeio as scopeio

ROOT = Path(__file__).resolve().parents[1]
FIRST_RELEASE = "6c15077"
SCOPEIO = [sys.executable, "-m", "napari_scopeio._cli"]
# The first, small save loads the modules.
WRITE = """
import sys, time, numpy as np, napari_scopeio as scopeio
volume, target, compression = np.load(sys.argv[1]), *sys.argv[2:]
scopeio.write(target + ".ims", scopeio.Image.from_array(volume[:2, :9]), compression=compression)
start = time.perf_counter()
scopeio.write(target, scopeio.Image.from_array(volume), compression=compression)
print(time.perf_counter() - start)
"""


def removed(path):
    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    return path


def quick_writing(bench):
    def write(source, compression):
        target = removed(bench.folder / "ours.ims")
        command = [sys.executable, "-c", WRITE, array, target, compression]
        settings = os.environ | {"PYTHONPATH": str(source / "src")}
        return float(subprocess.check_output(command, env=settings)), target

    def is_right(path):
        return np.array_equal(peers.with_h5py(path, peers.ALL), datasets.camera_specimen())

    release = bench.folder / "release"
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", FIRST_RELEASE, "src"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as sources:
        sources.extractall(release, filter="data")
    np.save(array := bench.folder / "volume.npy", datasets.camera_specimen())
    sources = {US: ROOT, f"release {FIRST_RELEASE}": release}
    for compression in ("shuffle-lz4", "none"):
        contenders = {name: partial(write, each, compression) for name, each in sources.items()}
        print_race(
            f"IMS, {compression} write with pyramid", race(contenders, bench.runs, is_right), 1
        )


def zarr_spec(path):
    return {"driver": "zarr3", "kvstore": {"driver": "file", "path": str(path)}}


def is_the_volume(array):
    data = tensorstore.open(zarr_spec(array)).result().read().result()
    return np.array_equal(data.squeeze(), datasets.camera_specimen())


def h5py_into_tensorstore(source, target):
    """Our chunks and level of zstd. Each slab is encoded while the next is read."""
    inner = [{"name": "bytes"}, {"name": "zstd", "configuration": {"level": 1}}]
    sharding = {"chunk_shape": datasets.CHUNKS, "codecs": inner}
    with h5py.File(source) as file:
        data = file[peers.DATA]
        metadata = {
            "shape": data.shape,
            "data_type": data.dtype.name,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": (8, *data.shape[1:])},
            },
            "codecs": [{"name": "sharding_indexed", "configuration": sharding}],
        }
        spec = zarr_spec(target / "0") | {"metadata": metadata, "context": {"file_io_sync": False}}
        store = tensorstore.open(spec, create=True).result()
        writes = [store[z : z + 8].write(data[z : z + 8]) for z in range(0, len(data), 8)]
        for write in writes:
            write.result()


def to_zarr(bench):
    def convert(work):
        return timed(partial(work, source, removed(target)))[0], next(
            target.glob("**/0/zarr.json")
        ).parent

    def ours(source, target, **options):
        scopeio.write(target, scopeio.read(source).images, **options)

    def command(words, source, target):
        settings = os.environ | {"HOME": str(bench.folder)}  # eubi saves its settings there
        words = [{"IN": source, "OUT": target}.get(word, word) for word in words]
        subprocess.run(words, check=True, capture_output=True, env=settings)

    source, target = bench.file("specimen.ims"), bench.folder / "out.ome.zarr"
    works = {US: ours, "h5py into tensorstore (level 0 alone)": h5py_into_tensorstore}
    works[unshuffled := f"{US} with zstd"] = partial(ours, compression="zstd")
    contenders = {name: partial(convert, work) for name, work in works.items()}
    medians = race(contenders, bench.runs, is_the_volume)
    print_race("IMS to OME-Zarr, with pyramid", medians, 1.5)
    print_race("… in plain `zstd`, as the peer writes", medians, 1.5, unshuffled)
    if bench.eubi:
        commands = {
            US: [*SCOPEIO, "convert", "IN", "OUT"],
            "eubi-bridge-lite": [bench.eubi, "to_zarr", "IN", "OUT", "--ome_zarr_version", "0.5"],
        }
        contenders = {k: partial(convert, partial(command, v)) for k, v in commands.items()}
        print_race("… as a command", race(contenders, bench.runs, is_the_volume), 3)
    removed(target)


def peak_of(command):
    """Run a command, and give the most MiB that its process ever held."""
    process, peak = psutil.Popen(command, stdout=subprocess.DEVNULL), 0
    while True:
        try:
            peak = max(peak, process.memory_info().rss)
            status = process.wait(0.01)
        except psutil.TimeoutExpired:
            continue
        if status:
            raise subprocess.CalledProcessError(status, command)
        return peak / 2**20


def from_tiff(bench):
    source, target = bench.folder / "big.tif", bench.folder / "big.ims"
    datasets.big_tiff(source)
    seconds, peak = timed(partial(peak_of, [*SCOPEIO, "convert", source, removed(target)]))
    if not np.array_equal(peers.with_h5py(target, 639), datasets.camera_specimen()[-1]):
        raise AssertionError("the IMS file has other pixels")
    work = "A 5 GiB TIFF to IMS, as a command"
    print_row(work, seconds_text(seconds), "", f"peak {peak:.0f} MiB in all", "< 1024 MiB")
    removed(source)
    removed(target)


def cropping(bench):
    source, target = bench.file("terabyte.ims"), bench.folder / "crop.ims"
    command = [
        *SCOPEIO,
        "convert",
        source,
        removed(target),
        "--crop",
        "Z=5:55,Y=500:1524,X=900:1924",
    ]
    seconds, peak = timed(partial(peak_of, command))
    cut, whole = (peers.with_h5py(*pair) for pair in ((target, 0), (source, np.s_[5, 500:1524])))
    if not np.array_equal(cut[:1024, :1024], whole[:, 900:1924]):
        raise AssertionError("the crop has other pixels")
    work = "Crop 100 MiB out of the 1 TB IMS, as a command"
    print_row(work, seconds_text(seconds), "", f"peak {peak:.0f} MiB in all", "< 1024 MiB")
    removed(target)
