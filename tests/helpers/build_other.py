"""IMS, ARF and DBL files made with h5py and struct alone, and pixels to put in them."""

import struct

import h5py
import numpy as np


def noise(shape, dtype="uint16", seed=0):
    """Pixels that use the whole range of their type."""
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "b":
        return rng.random(shape) < 0.5
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return rng.integers(limits.min, limits.max, shape, dtype.newbyteorder("=")).astype(dtype)
    values = rng.normal(0, 100, shape)
    return (values + 1j * rng.normal(0, 100, shape) if dtype.kind == "c" else values).astype(dtype)


def counts(shape, dtype="uint16", mean=20, seed=0):
    return np.random.default_rng(seed).poisson(mean, shape).astype(dtype)


def write_bytes(path, content):
    path.write_bytes(content)
    return path


def set_texts(node, **texts):
    for name, text in texts.items():
        data = text if isinstance(text, bytes) else str(text).encode()
        node.attrs[name] = np.frombuffer(data or b"\0", "S1")


def add_channel(file, path, volume, chunks=(4, 16, 16), size=None, **options):
    """`size` declares a volume larger than the data, whose other chunks are never written."""
    group = file.create_group(path)
    size = size or volume.shape
    set_texts(group, **{f"ImageSize{name}": n for name, n in zip("ZYX", size, strict=True)})
    shape = [-(-n // side) * side for n, side in zip(size, chunks or size, strict=True)]
    dataset = group.create_dataset("Data", shape, volume.dtype, chunks=chunks, **options)
    dataset[tuple(map(slice, volume.shape))] = volume
    return dataset


def write_ims(path, data, levels=1, image=None, channels=(), stamps=None, suffix="", **options):
    """`data` is TCZYX. Level n takes every 2**n-th voxel in Y and X."""
    options.setdefault("compression", "gzip" if options.get("chunks", True) else None)
    with h5py.File(path, "a") as file:
        set_texts(file, ImarisDataSet="ImarisDataSet", ImarisVersion="5.5.0")
        for level, time, channel in np.ndindex(levels, *data.shape[:2]):
            place = f"DataSet{suffix}/ResolutionLevel {level}/TimePoint {time}/Channel {channel}"
            add_channel(file, place, data[time, channel, :, :: 2**level, :: 2**level], **options)
        info = file.create_group(f"DataSetInfo{suffix}")
        depth, height, width = data.shape[2:]
        extents = {"ExtMin0": 10, "ExtMin1": 20, "ExtMin2": -3, "Unit": "um"}
        extents |= {"ExtMax0": 10 + width / 4, "ExtMax1": 20 + height / 2, "ExtMax2": 2 * depth - 3}
        set_texts(info.create_group("Image"), **extents | (image or {}))
        for index, texts in channels.items() if isinstance(channels, dict) else enumerate(channels):
            set_texts(info.create_group(f"Channel {index}"), **texts)
        stamps = stamps or [f"2024-05-06 07:{t // 6:02}:{t % 6}0.000" for t in range(len(data))]
        named = {f"TimePoint{index}": stamp for index, stamp in enumerate(stamps, 1)}
        set_texts(info.create_group("TimeInfo"), **named)
    return path


def arf_bytes(frames, bits, version=2, order="<", start=None, comment=b""):
    count, height, width = frames.shape
    header = struct.pack(f"{order}H2s4H", 1, b"AR", version, width, height, bits)
    header += struct.pack(f"{order}H", count) if version == 2 else b""
    start = start or len(header) + 512
    pixels = frames.astype(frames.dtype.newbyteorder(order)).tobytes()
    return (header + comment).ljust(start, b"\0") + pixels


def dbl_bytes(data, lengths=(1.0, 1.0, 1.0, 1.0)):
    """`lengths` are for X, Y, Z, T."""
    x, y, z, t = [*data.shape[::-1], 1, 1, 1][:4]
    header = struct.pack(">4H", z, y, x, t)
    header += struct.pack(
        "<4fB", lengths[2], lengths[1], lengths[0], lengths[3], data.itemsize == 4
    )
    return header.ljust(128, b"\0") + data.tobytes()
