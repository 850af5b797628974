"""Forked children, limited workers, dask's query planning, and systems without ISA-L."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_other import counts, write_ims
from distributed import Client, LocalCluster
from packaging.requirements import Requirement

import napari_scopeio as scopeio
from napari_scopeio._storage.cache import BlockCache

MIB = 2**20
DATA = counts((6, 60, 70))


def run(program, *arguments, **environment):
    start = "import os, sys, numpy as np\n"
    command = [sys.executable, "-W", "ignore", "-c", start + program, *arguments]
    result = subprocess.run(
        command, capture_output=True, text=True, timeout=200, env=os.environ | environment
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


FORKING = """
import gc, signal, threading, napari_scopeio as s
path = sys.argv[1]

def work():
    image = s.read(path).images[0]
    planes = [np.asarray(image.data[n]).sum() for n in range(image.shape[0])]
    return sum(planes), image.metadata.get("info"), image.data

def busy():
    while True:
        s.imread(path), s.read(path).metadata.get("info")

signal.alarm(150)
gc.set_threshold(20, 2, 2)  # the collector runs h5py code on any thread, at any moment
total = work()[2].sum().compute()
threading.Thread(target=busy, daemon=True).start()
for _ in range(25):
    work()  # this leaves a thread reading ahead
    if not (child := os.fork()):
        signal.alarm(20)
        direct, _, data = work()
        os._exit(0 if direct == total == data.sum().compute() else 1)
    assert os.waitpid(child, 0)[1] == 0
print(total, flush=True)
os._exit(0)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("name", ["a.ims", "a.obf"])
def test_forking_while_other_threads_read(tmp_path, name):
    if name == "a.ims":
        write_ims(tmp_path / name, DATA[:, None, None])
    else:
        write_obf(tmp_path / name, Stack(DATA, compressed=True, flush_bytes=900))
    assert run(FORKING, tmp_path / name, SCOPEIO_THREADS="4") == [str(DATA.sum())]


def test_a_worker_keeps_its_cache_within_its_own_limit(tmp_path):
    data = np.ones((1, 1, 96, 1024, 1024), "u2")
    image = scopeio.read(write_ims(tmp_path / "a.ims", data, chunks=(8, 256, 256))).images[0]

    def cached():
        from napari_scopeio._storage.cache import CACHE

        return CACHE.nbytes

    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 800 * MIB}
    options |= {"n_workers": 1, "threads_per_worker": 1}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        assert image.data.sum().compute() == data.size
        (held,) = client.run(cached).values()
    assert 0 < held <= 100 * MIB


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 800 * MIB}),
        ("0::/job/step", {"job/memory.max": 800 * MIB, "job/step/memory.max": "max"}),
        ("0::/job", {"job/memory.max": 4000 * MIB, "job/memory.high": 800 * MIB}),
        ("5:cpu:/\n4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 800 * MIB}),
    ],
)
def test_the_cache_follows_the_limit_of_a_container(tmp_path, monkeypatch, membership, files):
    from napari_scopeio._storage import memory

    for name, content in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "process_limit", memory.process_limit.__wrapped__)
    assert BlockCache().capacity == 100 * MIB


PLANNING = """
import pickle, dask.array as da, napari_scopeio as s
from napari.components import ViewerModel
import npe2

try:
    da.from_array(np.ones(1))
except NotImplementedError:
    sys.exit(print("unsupported"))
path, out = sys.argv[1:]
image = s.read(path).images[0]
data, expected = image.data, s.imread(path)
assert isinstance(data, da.Array) and hasattr(data, "expr")
assert np.array_equal(np.asarray(data[2, ::-3]), expected[2, ::-3])
assert np.array_equal((data[1:] + 1).max(axis=0).compute(), expected[1:].max(axis=0) + 1)
assert np.array_equal(pickle.loads(pickle.dumps(data)).compute(scheduler="threads"), expected)
s.write(out, s.Image.from_array(data + 1))
assert np.array_equal(s.imread(out), expected + 1)
try:
    s.write(path, s.Image.from_array(data + 1))
except s.ScopeioError:
    print("refused")
npe2.PluginManager.instance().discover()
(layer,) = ViewerModel().open(path, plugin="napari-scopeio")
print(layer.get_value(layer.data_to_world((2, 3, 4)), world=True))
"""


def test_dask_with_query_planning(tmp_path):
    path = write_ims(tmp_path / "a.ims", DATA[None, None])
    words = run(PLANNING, path, tmp_path / "b.obf", DASK_ARRAY__QUERY_PLANNING="True")
    if words == ["unsupported"]:
        pytest.skip("in this mode, this early dask cannot wrap any array")
    assert words == ["refused", str(DATA[2, 3, 4])]


WITHOUT_ISAL = """
sys.modules["isal"] = None
import napari_scopeio as s
source, *targets = sys.argv[1:]
print(s.imread(source).sum())
for target in targets:
    s.write(target, s.read(source).images)
"""


def test_without_isal(tmp_path):
    source = write_obf(tmp_path / "a.obf", Stack(DATA, compressed=True))
    targets = [tmp_path / "b.obf", tmp_path / "b.ims"]
    assert run(WITHOUT_ISAL, source, *targets) == [str(DATA.sum())]
    for target in targets:
        np.testing.assert_array_equal(scopeio.imread(target), DATA)


@pytest.mark.parametrize(("machine", "has_wheel"), [("AMD64", True), ("ARM64", False)])
def test_isal_is_required_only_where_it_has_a_wheel(machine, has_wheel):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    (isal,) = (Requirement(text) for text in project["project"]["dependencies"] if "isal" in text)
    windows = {"sys_platform": "win32", "platform_machine": machine}
    assert isal.marker.evaluate(windows) == has_wheel
