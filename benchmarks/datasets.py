"""The files that the benchmarks read. None is made by napari-scopeio."""

import itertools
import zlib
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import specpy
import tifffile
from scipy import ndimage

CHUNKS = (8, 256, 256)
TERABYTE = (640, 22043, 34664)
SHARED = Path(__file__).resolve().parents[2] / "shared"
REAL_MSR = SHARED / "corpus/real/dummy_3channel.msr"


def poisson(shape, mean, dtype):
    def plane(index):
        volume[index] = np.random.default_rng(index).poisson(mean, shape[1:])

    volume = np.empty(shape, dtype)
    with ThreadPoolExecutor() as threads:
        list(threads.map(plane, range(shape[0])))
    return volume


@cache
def camera_noise():
    return poisson((64, 2048, 2048), 100, np.uint16)


@cache
def counted_noise():
    return poisson((64, 1024, 2048), 0.5, np.int16)


def specimen(shape, dark, bright, offset, dtype):
    """Textured cells in a fifth of the volume, on a dark background, with photon noise."""

    def smooth(seed, coarse, sigma):
        field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=coarse), sigma)
        return (field / field.std()).astype(np.float32)

    def enlarged(field):
        return ndimage.zoom(field, np.divide(shape[1:], field.shape), order=1)

    def plane(index):
        inside = np.clip(3 * (enlarged(cells[index]) - 0.8), 0, 1)
        light = dark + bright * inside * np.exp(0.6 * enlarged(texture[index]))
        volume[index] = offset + np.random.default_rng(index).poisson(light)

    depth, height, width = shape
    cells = smooth(1, (depth, height // 16, width // 16), (8, 3, 3))
    texture = smooth(2, (depth, height // 4, width // 4), 1.5)
    volume = np.empty(shape, dtype)
    with ThreadPoolExecutor() as threads:
        list(threads.map(plane, range(depth)))
    return volume


@cache
def camera_specimen():
    return specimen((64, 2048, 2048), dark=3, bright=400, offset=100, dtype=np.uint16)


@cache
def counted_specimen():
    """As a STED microscope's photon counter sees it."""
    return specimen((64, 1024, 2048), dark=0.1, bright=15, offset=0, dtype=np.int16)


def set_texts(node, **texts):
    for name, text in texts.items():
        node.attrs[name] = np.frombuffer(str(text).encode(), "S1")


def start_ims(path, shape, channels=1, times=1, libver=None):
    file = h5py.File(path, "w", libver=libver)
    set_texts(file, ImarisDataSet="ImarisDataSet", ImarisVersion="5.5.0")
    image = file.create_group("DataSetInfo/Image")
    set_texts(image, Unit="um", **dict(zip("ZYX", shape, strict=True)))
    for index, size in enumerate(shape[::-1]):
        set_texts(image, **{f"ExtMin{index}": 0, f"ExtMax{index}": size})
    for channel in range(channels):
        group = file.create_group(f"DataSetInfo/Channel {channel}")
        set_texts(
            group, Name=f"c{channel}", ColorMode="BaseColor", Color="1 1 1", ColorRange="0 200"
        )
    stamps = {
        f"TimePoint{t + 1}": f"{datetime(2024, 1, 1) + timedelta(seconds=t)}.000"
        for t in range(times)
    }
    set_texts(file.create_group("DataSetInfo/TimeInfo"), FileTimePoints=times, **stamps)
    return file


def add_data(file, shape, level=0, time=0, channel=0, chunks=CHUNKS, **options):
    group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {time}/Channel {channel}")
    set_texts(group, HistogramMin=0, HistogramMax=255)
    set_texts(group, **{f"ImageSize{name}": size for name, size in zip("ZYX", shape, strict=True)})
    padded = [-(-size // side) * side for size, side in zip(shape, chunks, strict=True)]
    return group.create_dataset("Data", padded, np.uint16, chunks=chunks, **options)


def corners(shape):
    return itertools.product(*map(range, (0, 0, 0), shape, CHUNKS))


def zlib_chunk(volume, corner):
    cuts = tuple(slice(at, at + side) for at, side in zip(corner, CHUNKS, strict=True))
    return zlib.compress(np.ascontiguousarray(volume[cuts]), 2)


GZIP = {"compression": "gzip", "compression_opts": 2}


def gzip_ims(path, volume):
    shape, encode = volume.shape, partial(zlib_chunk, volume)
    with start_ims(path, shape) as file, ThreadPoolExecutor() as threads:
        dataset = add_data(file, shape, **GZIP)
        for corner, chunk in zip(corners(shape), threads.map(encode, corners(shape)), strict=True):
            dataset.id.write_direct_chunk(corner, chunk)


def h5py_ims(path, **options):
    volume = camera_specimen()
    with start_ims(path, volume.shape) as file:
        add_data(file, volume.shape, **options)[...] = volume


def terabyte_ims(path):
    """Pixels only where the benchmark looks: the coarsest level, and a corner of the finest."""
    shapes = [TERABYTE]
    while (voxels := np.prod(shapes[-1])) >= 4 * 1024 * 1024:
        shapes.append(tuple(n // 2 if 100 * n**3 > voxels else n for n in shapes[-1]))
    chunk = zlib_chunk(camera_specimen(), (0, 0, 0))
    with start_ims(path, TERABYTE) as file:
        datasets = [add_data(file, shape, level, **GZIP) for level, shape in enumerate(shapes)]
        for dataset, shape in ((datasets[0], (64, 2048, 2048)), (datasets[-1], shapes[-1])):
            for corner in corners(shape):
                dataset.id.write_direct_chunk(corner, chunk)


def long_ims(path):
    """1000 time points of 4 channels, one chunk each."""
    chunk = zlib_chunk(camera_specimen(), (0, 0, 0))
    with start_ims(path, CHUNKS, 4, 1000) as file:
        for time, channel in np.ndindex(1000, 4):
            dataset = add_data(file, CHUNKS, 0, time, channel, **GZIP)
            dataset.id.write_direct_chunk((0, 0, 0), chunk)


@cache
def movie():
    return poisson((1500, 64, 64), 100, np.uint16)


def movie_ims(path, libver=None):
    shape = (1, *movie().shape[1:])
    with start_ims(path, shape, times=len(movie()), libver=libver) as file:
        for time, frame in enumerate(movie()):
            add_data(file, shape, time=time, chunks=shape, **GZIP)[0] = frame


def big_tiff(path, **options):
    """5 GiB: the volume ten times over."""
    planes = itertools.chain(*[camera_specimen()] * 10)
    tifffile.imwrite(
        path, planes, shape=(640, 2048, 2048), dtype=np.uint16, bigtiff=True, **options
    )


def specpy_obf(path, compression=True, make=counted_specimen):
    volume = make()
    stack = specpy.Stack(volume.dtype, list(volume.shape[::-1]))
    stack.data()[...] = volume
    return lambda: specpy.File(str(path), specpy.File.Write).write(stack, compression)


MAKERS = {
    "specimen.ims": lambda path: gzip_ims(path, camera_specimen()),
    "noise.ims": lambda path: gzip_ims(path, camera_noise()),
    "lz4.ims": lambda path: h5py_ims(path, shuffle=True, **hdf5plugin.LZ4()),
    "raw.ims": h5py_ims,
    "terabyte.ims": terabyte_ims,
    "long.ims": long_ims,
    "movie.ims": movie_ims,
    "movie-1.8.ims": lambda path: movie_ims(path, ("v108", "v108")),
    "specimen.obf": lambda path: specpy_obf(path)(),
    "noise.obf": lambda path: specpy_obf(path, make=counted_noise)(),
    "raw.obf": lambda path: specpy_obf(path, False)(),
}


def ensure(folder, name):
    path = folder / name
    if not path.exists():
        MAKERS[name](draft := folder / f"draft-{name}")
        draft.rename(path)
    return str(path)
