"""The thread pool and the cache: alone, across a fork, at exit and on a cluster."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_other import counts, write_ims
from distributed import Client

import napari_scopeio as scopeio
from napari_scopeio._storage import pool
from napari_scopeio._storage.cache import BlockCache

DATA = counts((12, 300, 600))


@pytest.fixture(params=["obf", "ims"])
def path(request, tmp_path):
    if request.param == "obf":
        return write_obf(tmp_path / "a.obf", Stack(DATA, compressed=True, flush_bytes=90_000))
    return write_ims(tmp_path / "a.ims", DATA[None, None], chunks=(4, 128, 128))


def test_nested_work_finishes_and_errors_arrive():
    rows = pool.map_all(lambda row: pool.map_all(lambda n: row * n, range(50)), range(50))
    assert rows == np.outer(range(50), range(50)).tolist()
    with pytest.raises(ZeroDivisionError):
        pool.for_each(lambda n: 1 / (n - 5), range(10**9))


def test_cache_is_bounded_by_its_setting(monkeypatch):
    monkeypatch.setenv("SCOPEIO_CACHE_MB", "3")
    cache, loads = BlockCache(), []
    for key in "abcadab":
        cache.get(key, lambda key=key: loads.append(key) or np.zeros(10**6, "u1"))
    assert loads == list("abcdb")
    assert cache.nbytes <= 3 * 2**20


def test_bad_setting_is_named(monkeypatch):
    monkeypatch.setenv("SCOPEIO_CACHE_MB", "lots")
    with pytest.warns(scopeio.ScopeioWarning, match="SCOPEIO_CACHE_MB='lots'"):
        assert BlockCache().capacity > 0


def run(program, path):
    start = "import os, sys, atexit, napari_scopeio as s\n"
    start += "total = lambda: os.write(1, b'%d ' % s.imread(sys.argv[1]).sum())\ntotal()\n"
    command = [sys.executable, "-W", "ignore", "-c", start + program, path]
    environment = os.environ | {"SCOPEIO_THREADS": "4", "SCOPEIO_CACHE_MB": "0"}
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.split()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_fork(path):
    program = "child = os.fork()\ntotal()\nos.waitpid(child, 0) if child else os._exit(0)"
    assert run(program, path) == [str(DATA.sum())] * 3


def test_interpreter_exit(path):
    assert run("atexit.register(total)", path) == [str(DATA.sum())] * 2


def test_cluster_computes_and_saves(path, cluster, tmp_path):
    image = scopeio.read(path).images[0]
    with Client(cluster) as client:
        np.testing.assert_array_equal(image.data.max(axis=0).compute(), DATA.max(axis=0))
        np.testing.assert_array_equal(image.data[3].compute(), DATA[3])
        for name in ("b.ims", "b.obf"):
            scopeio.write(tmp_path / name, scopeio.Image.from_array(image.data + 1))
            np.testing.assert_array_equal(scopeio.imread(tmp_path / name), DATA + 1)
        assert client.submit(scopeio.imread, path).result().sum() == DATA.sum()
        listing = threading.enumerate
        names = client.run(lambda: [thread.name for thread in listing()])
        has_read = client.run(lambda: any("_formats." in name for name in sys.modules))
    assert any(has_read.values())
    assert not [name for worker in names.values() for name in worker if "scopeio" in name]
