"""Fuzz one parser with atheris: python fuzz/run.py TARGET [SECONDS]

Inputs that reach new code, and any that crash, are kept in fuzz/work/TARGET.
"""

import os
import sys
import tempfile
from pathlib import Path

import atheris

HERE = Path(__file__).resolve().parent


def main():
    name, seconds = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 600
    os.environ |= {"SCOPEIO_THREADS": "1", "SCOPEIO_CACHE_MB": "16"}
    sys.path.append(str(HERE.parent / "tests"))
    with atheris.instrument_imports(include=["napari_scopeio"]):
        from targets import TARGETS

        # The table of formats would import these later, without instrumentation.
        import napari_scopeio._formats.arf
        import napari_scopeio._formats.dbl
        import napari_scopeio._formats.ims.reading.reader
        import napari_scopeio._formats.obf.reader
        import napari_scopeio._formats.ome.reading.tiff
        import napari_scopeio._formats.ome.reading.zarr  # noqa: F401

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
        atheris.Setup(arguments, lambda data: use(path, data))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
