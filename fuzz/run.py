"""Fuzz one parser with atheris: python fuzz/run.py TARGET [SECONDS]

Inputs that reach new code, and any that crash, are kept in fuzz/work/TARGET.
"""

import os
import random
import re
import sys
import tempfile
from pathlib import Path

import atheris

HERE = Path(__file__).resolve().parent
TEXT_TARGETS = ("ome-xml", "imagej", "ngff")
VALUE = re.compile(rb'(?<==")[^"]*|(?<=[=,])[^\s",]+|(?<=: )("[^"]*"|\[[^][]*]|{[^{}]*})|-?\d+')
PART = re.compile(rb'<[^<>]*/>| \w+="[^"]*"|\n.*|"[\w-]+": ("[^"]*"|\[[^][]*]|{[^{}]*}|\w+), ')
ODD_VALUES = (
    b"0 1 2 3 8 -1 0.5 65537 16000000 99999999999 1e308 -1e308 1e-320 NaN Infinity true null [] {} "
    b'[[]] [0] "" "." "x" "1" x 9**9**9 1/0 m/s px nm Z T X S C samples \\ud800 \xc2\xb2'
).split()


def mutate_text(data, most, seed):
    """Changed bytes seldom leave XML or JSON well formed, so most changes are to whole values."""
    rng = random.Random(seed)
    found = list(rng.choice((VALUE, VALUE, PART)).finditer(data))
    if not found or rng.random() < 0.25:
        return atheris.Mutate(data, most)
    old, other = rng.choice(found), rng.choice(found)[0]
    new = rng.choice([b"", other, old[0] + other] if old.re is PART else [other, *ODD_VALUES])
    return (data[: old.start()] + new + data[old.end() :])[:most]


def main():
    name, seconds = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 600
    os.environ |= {"SCOPEIO_THREADS": "1", "SCOPEIO_CACHE_MB": "16"}
    sys.path.append(str(HERE.parent / "tests/helpers"))
    with atheris.instrument_imports(include=["napari_scopeio"]):
        from targets import TARGETS

        # The table of formats would import these later, without instrumentation.
        import napari_scopeio._formats.arf
        import napari_scopeio._formats.dbl
        import napari_scopeio._formats.ims.reading.reader
        import napari_scopeio._formats.obf.reader
        import napari_scopeio._formats.ome.reading.tiff
        import napari_scopeio._formats.ome.reading.zarr

    # A file with all the channels that we allow takes seconds, which would pass for a hang.
    napari_scopeio._limits.IMAGES_PER_FILE = 2048
    use, seeds = TARGETS[name]
    corpus = HERE / "work" / name
    corpus.mkdir(parents=True, exist_ok=True)
    longest = max(8192, *map(len, seeds()))
    for index, seed in enumerate(seeds()):
        (corpus / f"seed-{index}").write_bytes(seed)
    # atheris never frees the array that comparing an array with a constant gives.
    memory = f"-rss_limit_mb={6144 if name == 'octree' else 2048}"
    limits = [f"-max_total_time={seconds}", "-timeout=10", memory, f"-max_len={longest}"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"input.{name}"
        arguments = [sys.argv[0], str(corpus), f"-artifact_prefix={corpus}-", *limits]
        mutator = {"custom_mutator": mutate_text} if name in TEXT_TARGETS else {}
        atheris.Setup(arguments, lambda data: use(path, data), **mutator)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
