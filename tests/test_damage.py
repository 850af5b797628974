"""Cut and mutated files give data or a ScopeioError, and absurd ones are refused cheaply."""

import random
import struct
import subprocess
import sys
import zlib

import h5py
import numpy as np
import pytest
from build_obf import Stack, obf_bytes
from build_other import add_channel, arf_bytes, counts, write_ims
from targets import TARGETS

import napari_scopeio as scopeio

EDGES = [b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"\xff" * 8, b"\1\0\0\0", b"\x10\0\0\0"]


def mutations(seed, rng, count):
    for _ in range(count):
        data = bytearray(seed)
        for _ in range(rng.randint(1, 3)):
            at, patch = rng.randrange(len(data)), rng.choice([*EDGES, rng.randbytes(1)])
            data[at : at + len(patch)] = patch
        yield bytes(data[: rng.randrange(len(data))] if rng.random() < 0.2 else data)


@pytest.mark.parametrize("name", TARGETS)
def test_mutations(name, tmp_path):
    """The checks are in the targets, which the fuzzer shares."""
    use, seeds = TARGETS[name]
    rng = random.Random(1)
    for seed in seeds():
        for data in mutations(seed, rng, 150):
            use(tmp_path / f"mutant.{name}", data)


@pytest.mark.parametrize("extension", ["obf", "ims", "dbl", "arf"])
def test_a_cut_file_never_gives_other_pixels(extension, tmp_path, recwarn):
    data = counts((6, 7, 8))
    whole = tmp_path / f"whole.{extension}"
    scopeio.write(whole, scopeio.Image.from_array(data, "TYX" if extension == "arf" else "ZYX"))
    recwarn.clear()
    content = whole.read_bytes()
    for length in range(0, len(content), len(content) // 97):
        cut = tmp_path / f"{length}.{extension}"
        cut.write_bytes(content[:length])
        try:
            result = scopeio.imread(cut)
        except scopeio.ScopeioError as error:
            message = str(error)
        else:
            np.testing.assert_array_equal(result.ravel(), data.ravel()[: result.size])
            message = str(recwarn.pop(scopeio.ScopeioWarning).message)
        assert message.startswith(str(cut))


def absurd_files(folder):
    tiny = counts((2, 3))
    bomb = zlib.compress(bytes(2**28), 1)
    huge = [2**31 - 1] * 3
    long_name = bytearray(obf_bytes(Stack(tiny)))
    struct.pack_into("<I", long_name, 34 + 336, 2**32 - 1)
    contents = {
        "rank.obf": obf_bytes(Stack(tiny, rank=16)),
        "overflow.obf": obf_bytes(Stack(tiny, sizes=[2**32 - 1] * 15)),
        "raw.obf": obf_bytes(Stack(tiny, sizes=[60000, 60000])),
        "zlib.obf": obf_bytes(Stack(tiny, sizes=[60000, 60000], compressed=True)),
        "dataless.obf": obf_bytes(Stack(tiny, sizes=[10**5] * 3, stored=b"")),
        "enormous.obf": obf_bytes(Stack(tiny, sizes=huge, stored=b"")),
        "positions.obf": obf_bytes(Stack(tiny, sizes=[2**30, 1], stored=b"", positions={0: [1]})),
        "labels.obf": obf_bytes(Stack(tiny, sizes=[2**30, 1], stored=b"", column_labels={0: []})),
        "bomb.obf": obf_bytes(Stack(tiny, compressed=True, stored=bomb)),
        "chunks.obf": obf_bytes(Stack(tiny, chunks=[(2, 2**60)])),
        "name.obf": bytes(long_name),
        "frame.arf": arf_bytes(tiny[None], 16)[:6] + b"\xff" * 4 + b"\x10\0\xff\xff" + bytes(600),
        "sizes.dbl": b"\xff" * 200,
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    write_ims(folder / "sparse.ims", tiny[None, None, None], size=(10**4,) * 3)
    write_ims(folder / "bomb.ims", tiny[None, None, None])
    with h5py.File(folder / "bomb.ims", "a") as file:
        file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"].id.write_direct_chunk(
            (0, 0, 0), bomb
        )
    with h5py.File(folder / "chunk.ims", "a") as file:
        place = "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0"
        add_channel(file, place, np.zeros((0, 0, 0), "u2"), (1024, 1024, 1024), (9, 9, 9))
    return sorted(folder.iterdir())


CAPPED = """
import resource, sys, warnings
import napari_scopeio as scopeio, psutil
warnings.simplefilter("ignore")
limit = psutil.Process().memory_info().vms + 2**29
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[1:]:
    try:
        scopeio.imread(path)
    except scopeio.ScopeioError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
def test_refusals_under_a_memory_and_time_cap(tmp_path):
    paths = absurd_files(tmp_path)
    command = [sys.executable, "-c", CAPPED, *paths]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [line.partition(": ")[0] for line in lines] == list(map(str, paths))
