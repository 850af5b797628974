"""Our assumptions about dask's internals, and the fallback for when one no longer holds."""

import pickle

import dask.array as da
import dask.threaded
import dask.tokenize
import numpy as np
import pytest
from dask.callbacks import Callback

from napari_scopeio._storage.arrays import dask_private
from napari_scopeio._storage.arrays.foreign import as_source
from napari_scopeio._storage.arrays.lazy import LazyArray

DATA = np.arange(24, dtype="u2").reshape(2, 3, 4)


@pytest.fixture(autouse=True)
def _check_anew():
    dask_private.can_defer_graphs.cache_clear()
    yield
    dask_private.can_defer_graphs.cache_clear()


def lazy(data=DATA):
    return LazyArray.of(as_source(data, "data"))


def test_the_installed_dask_passes_the_check(caplog):
    computed = []
    with Callback(start=computed.append):
        assert isinstance(lazy(), LazyArray)
    assert not computed
    assert not caplog.records


def test_only_arithmetic_builds_the_graph():
    plane = lazy()[1]
    np.testing.assert_array_equal(plane, DATA[1])
    assert plane._first_name is None
    np.testing.assert_array_equal(plane + 1, DATA[1] + 1)
    assert plane._first_name == plane.name


def test_the_file_behind_a_graph_is_found(tmp_path):
    mapped = np.memmap(tmp_path / "a.raw", "u1", "w+", shape=(4, 4))
    assert as_source(lazy(mapped) + 1, "sum").files() == {tmp_path / "a.raw"}


def test_what_a_forked_child_renews_exists():
    assert hasattr(dask.threaded, "default_pool")
    assert hasattr(dask.tokenize, "tokenize_lock")


def without_slots(monkeypatch):
    monkeypatch.setattr(dask_private, "_GRAPH_FIELDS", frozenset())


def with_state_outside_the_slots(monkeypatch):
    usual = da.from_array

    def from_array(*arguments, **options):
        array = usual(*arguments, **options)
        array._new_field = 1
        return array

    monkeypatch.setattr(da, "from_array", from_array)


def with_assignment_that_keeps_the_name(monkeypatch):
    monkeypatch.setattr(da.Array, "__setitem__", lambda *_: None)


@pytest.mark.parametrize(
    "change", [without_slots, with_state_outside_the_slots, with_assignment_that_keeps_the_name]
)
def test_a_changed_dask_gives_plain_arrays_and_one_warning(change, monkeypatch, caplog):
    change(monkeypatch)
    first, second = lazy(), lazy()
    assert type(first) is type(second) is da.Array
    np.testing.assert_array_equal(first[1, ::-1], DATA[1, ::-1])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(second)), DATA)
    (record,) = caplog.records
    assert record.levelname == "WARNING"
    assert "plain dask arrays" in record.message
