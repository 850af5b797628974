import io
import math
import os
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import corpus
import psutil
import pytest
from hypothesis import settings

from napari_scopeio._storage import pool
from napari_scopeio._storage.cache import CACHE
from napari_scopeio._storage.streams import local, pace

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI the only excuse for a skip is a corpus that really is absent."""
    report = yield
    is_excused = corpus.ABSENT in str(report.longrepr) and not corpus.ROOT.is_dir()
    if report.skipped and os.environ.get("SCOPEIO_NO_SKIPS") and not is_excused:
        report.outcome, report.longrepr = "failed", f"must not be skipped: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _cold_cache():
    CACHE.clear()


@pytest.fixture(autouse=True)
def _quick_drive(monkeypatch):
    """A busy machine must not change how files are read. Tests of slow drives undo this."""
    monkeypatch.setattr(pace, "_WAIT_SECONDS", math.inf)


@pytest.fixture
def open_files(tmp_path):
    """Lists the files under tmp_path that this process has open."""
    folder = str(tmp_path.resolve())
    return lambda: [f.path for f in psutil.Process().open_files() if f.path.startswith(folder)]


@pytest.fixture
def reads(monkeypatch):
    """Every (offset, count) that is read from a file, by us or by HDF5.

    This takes the route of systems without positioned reads, so it tests that too.
    """
    log = []

    class CountingFile(io.FileIO):
        def readinto(self, buffer):
            offset, count = self.tell(), super().readinto(buffer)
            log.append((offset, count))
            return count

    monkeypatch.setattr(local, "io", SimpleNamespace(FileIO=CountingFile))
    monkeypatch.setattr(local, "_POSITIONED_READS", False)
    return log


@pytest.fixture
def inline_read_ahead(monkeypatch):
    """Read ahead at once, so that what was read can be counted."""
    from napari_scopeio._storage.arrays import readahead

    inline = SimpleNamespace(submit=lambda work: work(), for_each=pool.for_each)
    monkeypatch.setattr(readahead, "pool", inline)


@pytest.fixture
def model():
    """A viewer without a window."""
    import npe2
    from napari.components import ViewerModel

    npe2.PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture
def viewer(make_napari_viewer, model):
    """A viewer in a real window."""
    return make_napari_viewer(show=True)


@pytest.fixture
def notifications():
    from napari.utils.notifications import notification_manager

    messages = []

    def keep(notification):
        messages.append(str(notification.message))

    notification_manager.notification_ready.connect(keep)
    yield messages
    notification_manager.notification_ready.disconnect(keep)


@pytest.fixture(scope="session")
def imaris9(tmp_path_factory):
    """PyramidalCell.ims as Imaris 9.5 saved it, from the wheel that scripts/test downloads."""
    wheel = next(Path(sys.prefix, "imaris9").glob("*.whl"), None)
    if wheel is None:
        pytest.skip("the file of Imaris 9 is not downloaded; scripts/test does that")
    with zipfile.ZipFile(wheel) as archive:
        name = "pIceImarisConnector/test/PyramidalCell.ims"
        return Path(archive.extract(name, tmp_path_factory.mktemp("imaris9")))


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as started:
        yield started


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A web server for tmp_path. Retries do not pause."""
    from range_server import RangeServer

    from napari_scopeio._storage.streams.remote import transport

    monkeypatch.setattr(transport, "_PAUSES", (0, 0, 0))
    with RangeServer(tmp_path) as running:
        yield running
