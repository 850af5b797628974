"""Servers that behave as real ones do. A failure is never an empty picture."""

import functools
import gc
import gzip
import http.server
import os
import random
import signal
import threading
import time
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from email.utils import formatdate
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from build_obf import Stack, write_obf
from build_other import arf_bytes, dbl_bytes, noise, write_ims
from build_tiff import ome_document, ome_image, tiff_data, write_pages
from range_server import RangeServer

import napari_scopeio as scopeio
from napari_scopeio import Image, ScopeioError, ScopeioWarning
from napari_scopeio._cli.main import main
from napari_scopeio._storage.cache import CACHE
from napari_scopeio._storage.streams.remote import downloads, interrupts

VOLUME = noise((4, 150, 160))
DATA = "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"


def ims(path, volume=VOLUME):
    path.unlink(missing_ok=True)
    return write_ims(path, volume[None, None], chunks=(2, 64, 64), compression=None)


def ours(path):
    scopeio.write(path, Image.from_array(VOLUME))


def foreign_zarr(path, version=3, volume=VOLUME, **options):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    group.create_array("0", data=volume, chunks=(2, 75, 160), compressors=None, **options)
    image = {"multiscales": [{"axes": [{"name": x} for x in "zyx"], "datasets": [{"path": "0"}]}]}
    group.attrs.update({"ome": image} if version == 3 else image)
    return path


def linked_ims(path):
    """Its link could also mean a file that lies nearer, and has other pixels."""
    (path.parent / "parts").mkdir()
    for name, volume in (("parts/p.h5", VOLUME), ("p.h5", VOLUME + 1)):
        with h5py.File(path.parent / name, "w") as file:
            file.create_dataset("Data", data=volume, chunks=(2, 64, 64))
    with h5py.File(ims(path), "a") as file:
        del file[DATA]
        file[DATA] = h5py.ExternalLink(r"D:\run\parts\p.h5", "Data")


def tiff_set(path):
    names = [path.name, "other.ome.tif"]
    entries = "".join(tiff_data(n, names[n], FirstZ=2 * n, PlaneCount=2) for n in range(2))
    for n, name in enumerate(names):
        xml = ome_document(ome_image(entries, SizeY=150, SizeX=160), n)
        write_pages(path.with_name(name), VOLUME[2 * n : 2 * n + 2], xml)


MAKERS = {
    "a.ims": ims,
    "ours.ims": ours,
    "linked.ims": linked_ims,
    "a.obf": lambda path: write_obf(path, Stack(VOLUME)),
    "a.msr": lambda path: write_obf(path, Stack(VOLUME, compressed=True, flush_bytes=2**15)),
    "a.arf": lambda path: path.write_bytes(arf_bytes(VOLUME, 16)),
    "a.dbl": lambda path: path.write_bytes(dbl_bytes(VOLUME.astype("f4"))),
    "a.tif": lambda path: tifffile.imwrite(path, VOLUME, photometric=1),
    "set.ome.tif": tiff_set,
    "ours.ome.tif": ours,
    "ours.ome.zarr": ours,
    "v2.zarr": functools.partial(foreign_zarr, version=2),
    "shards.zarr": functools.partial(foreign_zarr, shards=(4, 75, 160)),
}
QUIRKS = ["no ranges", "streamed", "gzipped", "encoded", "short", "no total", "short, no total"]
QUIRKS += ["no length"]
FAULTS = [400, 401, 403, 416, 429, 500, 503, 204, "cut", "quietly cut", "hang up", "other range"]
FAULTS += ["delay", "no etag", "no content range", "changed"]


@pytest.mark.parametrize("name", MAKERS)
def test_random_faults_give_the_right_pixels_or_our_error(tmp_path, server, name):
    """SCOPEIO_SERVER_RUNS sets the number of reads. A lie such as a false 404 is no fault."""
    MAKERS[name](tmp_path / name)
    outcomes = []
    for seed in range(int(os.environ.get("SCOPEIO_SERVER_RUNS", "16"))):
        rng, share = random.Random(f"{name} {seed}"), (0.03, 0.1, 0.3, 0.6)[seed % 4]
        plan = [rng.choice(FAULTS + QUIRKS) if rng.random() < share else None for _ in range(500)]
        server.start_counting()
        server.fault = lambda number, plan=plan: plan[number % len(plan)]
        prefix = "simplecache::" * (seed % 3 == 0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ScopeioWarning)
            # A file of a set that stays changed is another file, and the set reports its loss.
            warnings.filterwarnings("error", ".*left out 'other.ome.tif'", ScopeioWarning)
            try:
                outcomes.append(
                    np.array_equal(scopeio.imread(prefix + server.url(f"{name}?{seed}")), VOLUME)
                )
            except (ScopeioError, ScopeioWarning):
                continue
        assert outcomes[-1], (seed, list(zip(server.requests, plan, strict=False)))
    assert outcomes


@pytest.mark.parametrize("quirk", QUIRKS)
@pytest.mark.parametrize("name", ["a.ims", "ours.ome.zarr", "v2.zarr"])
def test_ordinary_quirks_are_no_failure(tmp_path, server, name, quirk):
    MAKERS[name](tmp_path / name)
    server.fault = lambda _: quirk
    np.testing.assert_array_equal(scopeio.imread(server.url(name)), VOLUME)


@pytest.mark.parametrize("prefix", ["", "simplecache::", "filecache::"])
def test_a_file_is_downloaded_once_for_each_version(tmp_path, server, prefix):
    ims(tmp_path / "a.ims")
    server.fault, url = lambda _: "no ranges", prefix + server.url("a.ims")
    options = {"simplecache": {"cache_storage": str(tmp_path / "unused")}}
    old = [scopeio.read(url, storage_options=options).images[0].data for _ in range(2)]
    assert all(np.array_equal(data, VOLUME) for data in old)
    assert server.bodies == 1
    ims(tmp_path / "a.ims", VOLUME + 1)
    np.testing.assert_array_equal(scopeio.imread(url, storage_options=options), VOLUME + 1)
    with pytest.raises(ScopeioError, match="changed"):
        old[0][1].compute()
    assert server.bodies == 2


@pytest.mark.parametrize("quirk", ["no ranges", "streamed"])
def test_downloads_have_a_limit_and_show_progress(tmp_path, server, monkeypatch, quirk):
    monkeypatch.setenv("SCOPEIO_DOWNLOAD_MB", "1")
    server.fault, steps = lambda _: quirk, []
    for name in "abc":
        ims(tmp_path / f"{name}.ims")
    ims(tmp_path / "large.ims", noise((8, 300, 300)))
    with pytest.raises(ScopeioError, match=r"large.ims: .* 1 MiB .*SCOPEIO_DOWNLOAD_MB"):
        scopeio.read(server.url("large.ims"))
    bar = lambda title: nullcontext(lambda done, _: steps.append((title, done)))  # noqa: E731
    with downloads.showing_progress(bar):
        files = [scopeio.read(server.url(f"{name}.ims")) for name in "abcabc"]
    assert ("Downloading a.ims", (tmp_path / "a.ims").stat().st_size) in steps[1:]
    assert all(np.array_equal(file.images[0].data, VOLUME) for file in files)


@pytest.fixture
def pythons_server(tmp_path):
    class Quiet(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    handler = functools.partial(Quiet, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}/"
        running.shutdown()


def test_pythons_own_server(tmp_path, pythons_server):
    ours(tmp_path / "a.ome.zarr")
    (tmp_path / "a.ome.zarr").rename(tmp_path / "store")
    for name in ("store", "store/"):
        np.testing.assert_array_equal(scopeio.imread(pythons_server + name), VOLUME)
    # Both versions have one size, and mostly the same second.
    for volume in (VOLUME, VOLUME + 1):
        ims(tmp_path / "a.ims", volume)
        np.testing.assert_array_equal(scopeio.imread(pythons_server + "a.ims"), volume)
    with pytest.raises(FileNotFoundError):
        scopeio.read(pythons_server + "nothing")


def test_metadata_that_was_uploaded_gzipped(tmp_path, server):
    for path in foreign_zarr(tmp_path / "a.zarr").rglob("zarr.json"):
        path.write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_array_equal(scopeio.imread(server.url("a.zarr")), VOLUME)


@pytest.mark.parametrize("prefix", ["", "simplecache::"])
@pytest.mark.parametrize("status", [503, 403])
def test_a_chunk_that_fails_is_no_blank(tmp_path, server, prefix, status):
    foreign_zarr(tmp_path / "a.zarr")
    server.statuses["/a.zarr/0/c/1/0/0"] = status
    url = prefix + server.url("a.zarr")
    with pytest.raises(ScopeioError, match=f"status {status}"):
        scopeio.imread(url)
    assert main(["verify", url]) == main(["convert", url, str(tmp_path / "a.obf")]) == 1


@pytest.mark.parametrize("status", [503, 403])
def test_a_linked_file_that_fails_is_not_replaced_by_a_namesake(tmp_path, server, status):
    linked_ims(tmp_path / "a.ims")
    server.statuses["/parts/p.h5"] = status
    with pytest.raises(ScopeioError, match=f"p.h5: .*status {status}"):
        scopeio.read(server.url("a.ims"))


@pytest.mark.parametrize("name", ["ours.ome.zarr", "v2.zarr", "set.ome.tif"])
def test_a_bucket_that_forbids_what_it_lacks(tmp_path, server, name):
    MAKERS[name](tmp_path / name)
    server.status_for_absent = 403
    np.testing.assert_array_equal(scopeio.imread(server.url(name)), VOLUME)
    with pytest.raises(ScopeioError, match="access is denied"):
        scopeio.read(server.url(f"no {name}"))


def test_blank_chunks_in_such_a_bucket_get_a_warning(tmp_path, server):
    foreign_zarr(tmp_path / "a.zarr", volume=(volume := VOLUME * [[[1]], [[1]], [[0]], [[0]]]))
    server.status_for_absent = 403
    with pytest.warns(ScopeioWarning, match="forbids read as blank"):
        np.testing.assert_array_equal(scopeio.imread(server.url("a.zarr")), volume)


def test_an_archive_on_a_server(tmp_path, server):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(ims(tmp_path / "a.ims"), "in/a.ims")
    data = scopeio.read(f"zip://in/a.ims::{server.url('a.zip')}").images[0].data
    np.testing.assert_array_equal(data, VOLUME)
    server.fault = lambda _: 503
    with pytest.raises(ScopeioError, match="status 503"):
        data.compute()


def test_a_signed_link_is_sent_as_written(tmp_path, server):
    ims(tmp_path / "ü 1.ims")
    signed = "/%C3%BC%201.ims?Credential=ann%40lab%2F2026&Signature=a%2Bb%3D~%7E::c"
    server.redirects["/short"] = signed
    server.redirects["/spaced"] = signed.replace("%20", " ")
    for path in (signed, "/short", "/spaced", signed.replace("%C3%BC%20", "ü ")):
        server.start_counting()
        scopeio.read(server.url(path[1:]))
        assert set(server.requests) - {"/short", "/spaced"} == {signed}


@pytest.mark.parametrize("is_s3", [False, True])
def test_proxies(tmp_path, server, monkeypatch, is_s3):
    """Our server also does for a proxy, since it looks only at the path of a request."""
    (tmp_path / "lab").mkdir()
    ims(tmp_path / "lab/a.ims")
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with RangeServer(tmp_path) as proxy:
        monkeypatch.setenv("HTTP_PROXY", proxy.url(""))
        for exempt, asked in (("", proxy), ("127.0.0.1", server)):
            monkeypatch.setenv("NO_PROXY", exempt)
            options = {"anon": True, "endpoint_url": server.url(""), "skip_instance_cache": True}
            url, options = ("s3://lab/a.ims", options) if is_s3 else (server.url("lab/a.ims"), None)
            for each in (proxy, server):
                each.start_counting()
            scopeio.read(url, storage_options=options)
            assert [each for each in (proxy, server) if each.requests] == [asked]


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after(tmp_path, server, monkeypatch, as_date):
    ims(tmp_path / "a.ims")
    monkeypatch.setattr(interrupts, "time", SimpleNamespace(sleep=(pauses := []).append))
    server.fault = lambda number: 429 if number == 0 else None
    server.retry_after = formatdate(time.time() + 30, usegmt=True) if as_date else "30"
    scopeio.read(server.url("a.ims"))
    assert sum(pauses) == pytest.approx(30, abs=5)
    pauses.clear()
    server.start_counting()
    server.retry_after = "3600"
    with pytest.raises(ScopeioError, match="asks to wait for 3600 s"):
        scopeio.read(server.url("a.ims"))
    assert not pauses


def test_the_options_and_the_error_codes_of_s3(tmp_path, server):
    (tmp_path / "lab").mkdir()
    ims(tmp_path / "lab/a.ims")
    further = {"ExpectedBucketOwner": "123", "StorageClass": "GLACIER"}
    options = {"anon": True, "endpoint_url": server.url(""), "s3_additional_kwargs": further}
    scopeio.read("s3://lab/a.ims", storage_options=options)
    assert server.last_headers["x-amz-expected-bucket-owner"] == "123"
    server.fault = lambda _: 400
    server.error_body = b"<Error><Code>ExpiredToken</Code><Token-0>hunter2</Token-0></Error>"
    with pytest.raises(ScopeioError, match=r"denied.*\(status 400, ExpiredToken\)$"):
        scopeio.read("s3://lab/a.ims", storage_options=options)


def test_a_failure_while_hdf5_opens_a_file_leaves_nothing_behind(tmp_path, server, monkeypatch):
    """HDF5 would free it after Python has ended, and crash."""
    monkeypatch.setitem(vars(CACHE), "capacity", 0)
    ims(tmp_path / "a.ims")
    for first in range(1, 8):
        server.start_counting()
        server.fault = lambda number, first=first: 400 if number >= first else None
        with suppress(ScopeioError):
            scopeio.read(server.url("a.ims"))
    gc.collect()
    assert not [x for x in gc.get_objects() if isinstance(x, h5py.h5p.PropFAID) and x.valid]


def test_a_login_follows_a_redirect_only_on_its_own_host(tmp_path, server, monkeypatch):
    ims(tmp_path / "a.ims")
    (tmp_path / "netrc").write_text("default login anonymous password a")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    token = {"headers": {"Authorization": "Bearer hunter2"}}
    with RangeServer(tmp_path) as other:
        server.redirects = {"/here": server.url("a.ims"), "/there": other.url("a.ims")}
        for login, options in (("", token), ("", {"client_kwargs": token}), ("a:b@", None)):
            scopeio.read(server.url("here", login), storage_options=options)
            assert server.last_headers["Authorization"]
            scopeio.read(server.url("there", login), storage_options=options)
            assert "Authorization" not in other.last_headers


def test_a_failure_inside_an_unnamed_store_is_no_absence(server):
    server.statuses["/store/zarr.json"] = 503
    with pytest.raises(ScopeioError, match="status 503"):
        scopeio.read(server.url("store"))


def test_without_a_tag_the_downloads_themselves_are_compared(tmp_path, server):
    ims(tmp_path / "a.ims")
    server.sends_etag, server.fault = False, lambda _: "no ranges"
    first, second = (scopeio.read(server.url("a.ims")).images[0].data for _ in range(2))
    for data in (first, second, first):
        np.testing.assert_array_equal(data, VOLUME)
    assert server.bodies == 2
    ims(tmp_path / "a.ims", VOLUME + 1)
    np.testing.assert_array_equal(scopeio.imread(server.url("a.ims")), VOLUME + 1)
    with pytest.raises(ScopeioError, match="changed"):
        first.compute()


def test_threads_share_one_download(tmp_path, server, monkeypatch):
    ims(tmp_path / "a.ims")
    server.fault, server.delay, titles = lambda _: "no ranges", 0.1, []

    def open_it(_):
        with downloads.showing_progress(lambda title: nullcontext(titles.append(title) or max)):
            scopeio.read(server.url("a.ims"))

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(open_it, range(6)))
    assert len(titles) == 1


def test_a_cluster_refuses_forbidden_chunks(tmp_path, server, cluster):
    foreign_zarr(tmp_path / "a.zarr", volume=VOLUME * 0)
    server.status_for_absent = 403
    with cluster.get_client(), pytest.raises(ScopeioError, match="not read on a cluster"):
        scopeio.read(server.url("a.zarr")).images[0].data.sum().compute()


def test_an_interrupt_reaches_a_thread_that_waits(request):
    # A job in the background starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    with ThreadPoolExecutor(1) as threads, interrupts.INTERRUPTS.passed_on():
        check = interrupts.INTERRUPTS.watch()
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        assert isinstance(threads.submit(check).exception(), InterruptedError)
