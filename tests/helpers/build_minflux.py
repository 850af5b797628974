"""MINFLUX tables, stores and archives, with none of the package's code."""

import json
import math
import struct

import numcodecs
import numpy as np
from build_obf import NO_UNIT, Stack

BLOSC = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1, "blocksize": 0}
ITERATION = [("itr", "<i4"), ("tic", "<u8"), ("loc", "<f8", (3,)), ("lnc", "<f8", (3,))]
ITERATION += [(name, "<i4") for name in ("eco", "ecc", "sta")]
ITERATION += [(name, "<f8") for name in ("efo", "efc", "cfr", "dcr", "fbg")]
ITERATION += [
    ("ext", "<f8", (3,)),
    *((n, "<f8") for n in ["gvy", "gvx", "eoy", "eox", "dmz", "lcy", "lcx", "lcz"]),
]
FLAT = [(name, "|b1") for name in ("vld", "fnl", "bot", "eot")] + [("sta", "|u1"), ("tim", "<f8")]
FLAT += [("tid", "<u4"), ("gri", "<u4"), ("itr", "<i4"), ("loc", "<f8", (3,)), ("lnc", "<f8", (3,))]
FLAT += [("eco", "<u4"), ("efo", "<f4"), ("cfr", "<f2"), ("dcr", "<f2", (2,))]
FLAT += [("ecc", "<u4"), ("efc", "<f4")]


def measurement(count, per_trace=4, depth=0.0, seed=0):
    """What a table should give: positions as x, y, z in metres, and features."""
    rng = np.random.default_rng(seed)
    traces = np.arange(count) // per_trace
    centres = rng.uniform((0.5e-6, 0.5e-6, -depth), (3.5e-6, 2.5e-6, depth), (traces[-1] + 1, 3))
    return {
        "loc": centres[traces] + rng.normal(0, 3e-9, (count, 3)) * (1, 1, bool(depth)),
        "tid": 3 * traces + 7,
        "tim": np.arange(count) / 64 + 1,
        "efo": rng.integers(10**4, 10**5, count).astype(float),
        "cfr": rng.integers(1, 64, count) / 64,
        "dcr": rng.integers(1, 64, count) / 64,
        "eco": rng.integers(10, 200, count),
        "efc": rng.integers(10**3, 10**4, count).astype(float),
        "ecc": rng.integers(1, 100, count),
    }


def _ordered(fields, seed):
    order = np.random.default_rng(seed).permutation(len(fields)) if seed else range(len(fields))
    return [fields[index] for index in order]


def nested_table(truth, iterations=5, cfr_at=-1, order=0, failed=True):
    """With `failed`, an attempt that is not valid comes before each that is."""
    inner = np.dtype(_ordered(ITERATION, order))
    outer = [("itr", inner, (iterations,)), ("sqi", "<u4"), ("gri", "<u4"), ("tim", "<f8")]
    outer += [("tid", "<i4"), ("vld", "|b1"), ("act", "|b1"), ("dos", "<i4"), ("sky", "<i4")]
    table = np.zeros((len(truth["tid"]), 1 + failed), _ordered(outer, order))
    rows = table[:, -1]
    rows["vld"], rows["tid"], rows["tim"] = True, truth["tid"], truth["tim"]
    rows["itr"]["loc"], rows["itr"]["itr"] = np.nan, np.arange(iterations)
    for name in ("loc", "efo", "dcr", "eco"):
        rows["itr"][name][:, -1] = truth[name]
    rows["itr"]["cfr"][:, 0] = truth["cfr"][::-1]
    rows["itr"]["efc"], rows["itr"]["ecc"] = -np.inf, -9
    for name in ("cfr", "efc", "ecc"):
        rows["itr"][name][:, cfr_at] = truth[name]
    return table.ravel()


def flat_table(truth, iterations=5, cfr_at=-1, order=0):
    """After each cycle come a valid row that is not final, and a final one that is not valid."""
    table = np.zeros((len(truth["tid"]), iterations + 2), _ordered(FLAT, order))
    table["tid"], table["tim"], table["loc"] = truth["tid"][:, None], truth["tim"][:, None], 9e-6
    table["vld"][:, :-1], table["fnl"][:, -1] = True, True
    table["itr"][:, :iterations] = np.arange(iterations)
    final = table[:, iterations - 1]
    final["fnl"], final["dcr"] = True, np.column_stack([truth["dcr"], 1 - truth["dcr"]])
    for name in ("loc", "efo", "eco"):
        final[name] = truth[name]
    table["efc"] = -np.inf
    for name in ("cfr", "efc", "ecc"):
        table[name][:, range(iterations)[cfr_at]] = truth[name]
    return table.ravel()


def store_files(table, chunk_rows=7, compressor=BLOSC, **changes):
    """The files of a Zarr store of format 2, by their names in the archive."""
    fields = {"zarr_format": 2, "shape": [len(table)], "chunks": [chunk_rows], "order": "C"}
    fields |= {"dtype": table.dtype.descr, "compressor": compressor, "filters": None}
    files = {"zarr/mfx/.zarray": json.dumps(fields | {"fill_value": None} | changes).encode()}
    for index, start in enumerate(range(0, len(table), chunk_rows)):
        chunk, part = np.zeros(chunk_rows, table.dtype), table[start : start + chunk_rows]
        chunk[: len(part)] = part
        encode = numcodecs.get_codec(compressor).encode if compressor else np.ndarray.tobytes
        files[f"zarr/mfx/{index}"] = bytes(encode(chunk))
    return files


def archive_bytes(files, version=3, first_record=147):
    parts = [
        (b"MFXDTA\0" + struct.pack("<IQ", version, 1700000000))[:15].ljust(first_record, b"\0")
    ]
    for name, content in [("zarr", None), ("zarr/mfx", None), *files.items()]:
        key = name.replace("/", "\\" if version == 2 else "/").encode()
        parts.append(struct.pack("<Q", len(key)) + key + bytes([content is None]))
        parts += [] if content is None else [struct.pack("<Q", len(content)), content]
    return b"".join(parts)


def archive_stack(content, label="run 1", **options):
    side = math.isqrt(len(content) - 1) + 1
    data = np.frombuffer(content.ljust(side * side, b"\0"), "u1").reshape(1, 1, side, side)
    options.setdefault(
        "tags", {"minflux": json.dumps({"type": "data", "label": label, "did": "1"})}
    )
    return Stack(data, "", [""] * 4, [side, side, 1, 1], [0] * 4, [NO_UNIT] * 4, **options)


def table_stack(table, label="run 1", **options):
    return archive_stack(archive_bytes(store_files(table, **options)), label)
