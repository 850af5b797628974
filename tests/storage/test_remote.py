import base64
import gc
import os
import pickle
import traceback

import h5py
import numpy as np
import pytest
import tifffile
from build_obf import Stack, write_obf
from build_other import arf_bytes, counts, noise, write_ims

import napari_scopeio as scopeio
from napari_scopeio import Image, ScopeioError
from napari_scopeio._cli.main import main
from napari_scopeio._places import Url, place_of
from napari_scopeio._storage.cache import CACHE

VOLUME = noise((16, 256, 256))
DATA = "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"


def ims(path, volume=VOLUME, **options):
    write_ims(path, volume[None, None], **{"chunks": (4, 64, 64)} | options)


def newest_hdf5(path):
    ims(path)
    with h5py.File(path, "a", libver="latest") as file:
        del file[DATA]
        file.create_dataset(DATA, data=VOLUME, chunks=(4, 64, 64), compression="gzip")


def ours(path):
    scopeio.write(path, Image.from_array(VOLUME))


MAKERS = {
    "raw.ims": ims,
    "gzip.ims": lambda path: ims(path, compression="gzip"),
    "deep tree.ims": lambda path: ims(path, chunks=(1, 16, 16)),
    "newest.ims": newest_hdf5,
    "ours.ims": ours,
    "raw.obf": lambda path: write_obf(path, Stack(VOLUME)),
    "flushed.msr": lambda path: write_obf(path, Stack(VOLUME, compressed=True, flush_bytes=2**16)),
    "unflushed.obf": lambda path: write_obf(path, Stack(VOLUME, compressed=True)),
    "frames.arf": lambda path: path.write_bytes(arf_bytes(VOLUME, 16)),
    "plain.tif": lambda path: tifffile.imwrite(path, VOLUME),
    "ours.ome.tif": ours,
    "ours.ome.zarr": ours,
}


@pytest.mark.parametrize("name", MAKERS)
def test_every_format_reads_the_same_from_a_server(tmp_path, server, name):
    MAKERS[name](tmp_path / name)
    file = scopeio.read(server.url(name))
    assert (str(file.path), file.path.name) == (server.url(name), name)
    data = pickle.loads(pickle.dumps(file.images[0].data))
    assert np.array_equal(data[3:9:2, 100:150, ::7], VOLUME[3:9:2, 100:150, ::7])
    assert np.array_equal(data.max(axis=0), VOLUME.max(axis=0))
    assert np.array_equal(scopeio.imread(server.url(name)), VOLUME)
    assert main(["verify", server.url(name)]) == 0
    assert gc.isenabled()


def test_reading_needs_no_cache(tmp_path, server, monkeypatch):
    monkeypatch.setitem(vars(CACHE), "capacity", 0)
    for name in ("gzip.ims", "flushed.msr", "ours.ome.tif"):
        MAKERS[name](tmp_path / name)
        assert np.array_equal(scopeio.imread(server.url(name)), VOLUME)


def test_a_crop_of_a_pyramid_costs_a_small_part_of_the_file(tmp_path, server):
    volume = noise((32, 1024, 1024))
    ims(tmp_path / "a.ims", volume, levels=3, chunks=(8, 64, 64), compression="gzip")
    crop = scopeio.read(server.url("a.ims")).images[0].data[9, 500:600, 500:600]
    assert np.array_equal(crop, volume[9, 500:600, 500:600])
    assert server.sent < 0.02 * (tmp_path / "a.ims").stat().st_size
    assert len(server.requests) < 25


@pytest.mark.parametrize("name", ["gzip.ims", "flushed.obf", "tiles.tif"])
def test_near_ranges_are_merged_and_several_are_fetched_at_once(tmp_path, server, name):
    volume, path = noise((2, 2048, 2048)), tmp_path / name
    if name == "gzip.ims":
        ims(path, volume, chunks=(2, 64, 64), compression="gzip")
    elif name == "tiles.tif":
        tifffile.imwrite(path, volume, tile=(64, 64), compression="zlib")
    else:
        write_obf(path, Stack(volume, compressed=True, flush_bytes=2**14))
    data = scopeio.read(server.url(name)).images[0].data
    server.delay = 0.1
    server.start_counting()
    assert np.array_equal(data.compute(), volume)
    assert len(server.requests) < 40  # for a thousand chunks
    assert server.most_at_once >= 4
    assert server.sent < 1.1 * path.stat().st_size


@pytest.mark.parametrize("name", ["gzip.ims", "flushed.msr", "ours.ome.tif"])
@pytest.mark.parametrize("is_cached", [False, True])
@pytest.mark.parametrize("sign", ["etag", "size", "gone"])
def test_a_changed_file_is_noticed(tmp_path, server, name, is_cached, sign):
    server.sends_etag = sign == "etag"
    MAKERS[name](path := tmp_path / name)
    data = pickle.loads(pickle.dumps(scopeio.read(server.url(name)).images[0].data))
    if is_cached:
        data[9].compute()
    if sign == "gone":
        path.unlink()
    elif sign == "size":
        path.write_bytes(path.read_bytes() + b"0")
    else:
        os.utime(path, (1, 1))
    with pytest.raises(ScopeioError, match=f"{name}: the file was .* after it was opened"):
        data[9].compute()


FAULTS = {
    503: "status 503, 4 times",
    429: "status 429, 4 times",
    "cut": "cut its reply short",
    "quietly cut": "cut its reply short",
    "other range": "other bytes than those asked for",
    "hang up": "connection to the server failed",
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", ["gzip.ims", "raw.obf"])
def test_passing_faults_are_retried(tmp_path, server, fault, name):
    MAKERS[name](tmp_path / name)
    server.fault = lambda number: fault if number in (0, 1, 3) else None
    assert np.array_equal(scopeio.imread(server.url(name)), VOLUME)


@pytest.mark.parametrize("fault", FAULTS)
def test_lasting_faults_get_a_clear_error(tmp_path, server, fault):
    ims(tmp_path / "a.ims")
    data = scopeio.read(server.url("a.ims")).images[0].data
    server.fault = lambda _: fault
    with pytest.raises(ScopeioError, match=f"a.ims: .*{FAULTS[fault]}"):
        data[9].compute()
    server.fault = lambda _: None
    assert np.array_equal(data[9], VOLUME[9])


@pytest.mark.parametrize(
    "name", ["ours.ims", "newest.ims", "flushed.msr", "ours.ome.tif", "ours.ome.zarr"]
)
def test_an_outage_at_any_request_is_never_taken_for_damage_or_zeros(tmp_path, server, name):
    MAKERS[name](tmp_path / name)
    scopeio.read(server.url(name)).images[0].data[9, :70].compute()
    for first in range(len(server.requests)):
        server.start_counting()
        server.fault = lambda number, first=first: 503 if number >= first else None
        with pytest.raises(ScopeioError, match="status 503"):
            scopeio.read(server.url(name)).images[0].data[9, :70].compute()


def test_a_silent_server_times_out(tmp_path, server, monkeypatch):
    from napari_scopeio._storage.streams.remote import transport

    monkeypatch.setenv("SCOPEIO_TIMEOUT_S", "1")
    monkeypatch.setattr(transport, "_PAUSES", (0,))
    ims(tmp_path / "a.ims")
    server.fault = lambda _: "silence"
    with pytest.raises(ScopeioError, match="did not answer in time, 2 times"):
        scopeio.read(server.url("a.ims"))


def test_missing_empty_and_wrong_files(tmp_path, server):
    with pytest.raises(FileNotFoundError, match=r"absent.ims"):
        scopeio.read(server.url("absent.ims"))
    for content, cause in [(b"", "is empty"), (b"<!DOCTYPE html><p>Sign in", "a web page")]:
        (tmp_path / "a.ims").write_bytes(content)
        with pytest.raises(ScopeioError, match=cause):
            scopeio.read(server.url("a.ims"))
    with pytest.raises(ScopeioError, match="start with nonsense:// are not known"):
        scopeio.read("nonsense://a.ims")
    with pytest.raises(ScopeioError, match="URLs are only read"):
        scopeio.write(server.url("b.ims"), Image.from_array(VOLUME))


def test_storage_options_reach_the_server(tmp_path, server):
    ims(tmp_path / "a.ims")
    server.authorization = "Bearer hunter2"
    with pytest.raises(ScopeioError, match="access is denied"):
        scopeio.read(server.url("a.ims"))
    options = {"headers": {"Authorization": "Bearer hunter2"}}
    assert np.array_equal(scopeio.imread(server.url("a.ims"), storage_options=options), VOLUME)


@pytest.mark.parametrize("name", ["gzip.ims", "frames.arf"])
def test_credentials_stay_out_of_messages_and_saved_files(tmp_path, server, capsys, name):
    MAKERS[name](tmp_path / name)
    server.authorization = "Basic " + base64.b64encode(b"ann:hunter2").decode()
    url = server.url(f"{name}?signature=hunter2", login="ann:hunter2@")
    file = scopeio.read(url)
    shown = [repr(file), repr(dict(file.metadata)), file.images[0].data.name]
    for extension in ("ims", "obf", "ome.tif", "ome.zarr"):
        assert main(["convert", url, f"{tmp_path}/out/", "--to", extension]) == 0
    assert main(["info", "--json", "--metadata", url]) == 0
    with pytest.raises(SystemExit):
        main(["info", url, "--wrong", url])
    for fault in (403, 500, 404, "hang up"):
        server.fault = lambda _, fault=fault: fault
        assert main(["info", url]) == 1
        with pytest.raises((ScopeioError, FileNotFoundError)) as caught:
            scopeio.read(url)
        shown += traceback.format_exception(caught.value)
    saved = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert len(saved) > 4
    assert not any(b"hunter2" in path.read_bytes() + bytes(path) for path in saved)
    assert "hunter2" not in "".join([*shown, *capsys.readouterr()])


@pytest.mark.parametrize(
    ("whole", "shown", "name"),
    [
        ("https://a:b@c@host/d%20e.ims?k=v", "https://host/d%20e.ims", "d e.ims"),
        ("s3://KEY:se/cret@bucket/a.ims", "s3://bucket/a.ims", "a.ims"),
        ("http://host:80/a@b/..%2Fc.ims", "http://host:80/a@b/..%2Fc.ims", ".._c.ims"),
        ("zip://a.ims::https://u:p@host/b.zip", "zip://a.ims::https://host/b.zip", "a.ims"),
    ],
)
def test_how_urls_are_shown(whole, shown, name):
    url = pickle.loads(pickle.dumps(place_of(whole)))
    assert (url, url.name, url.whole) == (shown, name, whole)


def test_paths_are_not_taken_for_urls(tmp_path):
    assert not any(isinstance(place_of(name), Url) for name in ("C://a.ims", "a::b.ims", "x/y://z"))
    assert place_of((tmp_path / "a b.ims").as_uri()) == tmp_path / "a b.ims"


def linked(folder, link):
    """An IMS file in data/ whose pixels are in data/parts/p 1.h5. A decoy lies outside."""
    (folder / "data/parts").mkdir(parents=True)
    ims(folder / "data/a.ims")
    for name, volume in (("data/parts/p 1.h5", VOLUME), ("secret.h5", VOLUME + 1)):
        with h5py.File(folder / name, "w") as file:
            file.create_dataset("Data", data=volume, chunks=(4, 64, 64))
    with h5py.File(folder / "data/a.ims", "a") as file:
        del file[DATA]
        file[DATA] = h5py.ExternalLink(link, "Data")


@pytest.mark.parametrize("link", ["parts/p 1.h5", r".\parts\p 1.h5", r"D:\run 7\parts\p 1.h5"])
def test_links_are_followed_under_the_prefix(tmp_path, server, link):
    linked(tmp_path, link)
    assert np.array_equal(scopeio.imread(server.url("data/a.ims")), VOLUME)


@pytest.mark.parametrize(
    "link", ["../secret.h5", "/secret.h5", "%2e%2e/secret.h5", "{url}", "//{host}/x/secret.h5"]
)
def test_links_cannot_leave_the_prefix(tmp_path, server, link):
    host = f"127.0.0.1:{server.server_port}"
    linked(tmp_path, link.format(url=server.url("secret.h5"), host=host))
    with pytest.raises(ScopeioError, match="under its own folder"):
        scopeio.read(server.url("data/a.ims"))
    assert all(path.startswith("/data/") and "/../" not in path for path in server.requests)


def test_a_viewer_opens_a_url_beside_a_file_and_saves_it(tmp_path, server, model):
    volume = counts((16, 256, 256))
    ims(tmp_path / "a.ims", volume, levels=2)
    model.open(tmp_path / "a.ims", plugin="napari-scopeio")
    (layer,) = model.open(server.url("a.ims?signature=hunter2"), plugin="napari-scopeio")
    assert layer.multiscale
    assert "hunter2" not in layer.name
    layer.save(str(tmp_path / "b.obf"), plugin="napari-scopeio")
    assert np.array_equal(scopeio.imread(tmp_path / "b.obf"), volume)
    assert b"hunter2" not in (tmp_path / "b.obf").read_bytes()


def test_workers_read_a_url(tmp_path, server, cluster):
    ims(tmp_path / "a.ims", compression="gzip")
    with cluster.get_client():
        assert scopeio.read(server.url("a.ims")).images[0].data.sum().compute() == VOLUME.sum()


def test_other_file_systems_of_fsspec(tmp_path):
    import fsspec

    ims(tmp_path / "a.ims")
    memory = fsspec.filesystem("memory")
    memory.put_file(tmp_path / "a.ims", "/scopeio/a.ims")
    data = scopeio.read("memory://scopeio/a.ims").images[0].data
    assert np.array_equal(data, VOLUME)
    memory.rm("/scopeio/a.ims")
    with pytest.raises(ScopeioError, match="removed"):
        data.compute()


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    """The options for a stand-in for S3, and a client for its bucket "lab"."""
    moto, boto3 = pytest.importorskip("moto.server"), pytest.importorskip("boto3")
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "absent"))
    stand_in = moto.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    stand_in.start()
    endpoint = f"http://127.0.0.1:{stand_in.get_host_and_port()[1]}"
    keys = {"aws_access_key_id": "ann", "aws_secret_access_key": "hunter2"}
    client = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)
    client.create_bucket(Bucket="lab")
    yield {"key": "ann", "secret": "hunter2", "endpoint_url": endpoint}, client
    stand_in.stop()


def test_s3(tmp_path, bucket, monkeypatch):
    options, client = bucket
    linked(tmp_path, "parts/p 1.h5")
    ours(tmp_path / "a.ome.zarr")
    for path in (path for path in tmp_path.rglob("*") if path.is_file()):
        client.upload_file(str(path), "lab", path.relative_to(tmp_path).as_posix())
    assert np.array_equal(scopeio.imread("s3://lab/a.ome.zarr", storage_options=options), VOLUME)
    file = scopeio.read("s3://lab/data/a.ims", storage_options=options)
    data = pickle.loads(pickle.dumps(file.images[0].data))
    assert np.array_equal(data[5], VOLUME[5])
    client.upload_file(str(tmp_path / "secret.h5"), "lab", "data/parts/p 1.h5")
    with pytest.raises(ScopeioError, match=r"p 1.h5: the file was changed"):
        data[5].compute()
    with pytest.raises(FileNotFoundError):
        scopeio.read("s3://lab/absent.ims", storage_options=options)

    # A public file needs no credentials, and no option to say so.
    ims(tmp_path / "b.ims")
    client.upload_file(str(tmp_path / "b.ims"), "lab", "b.ims", {"ACL": "public-read"})
    monkeypatch.setenv("AWS_ENDPOINT_URL", options["endpoint_url"])
    assert main(["convert", "s3://lab/b.ims", str(tmp_path / "b.obf")]) == 0
    assert np.array_equal(scopeio.imread(tmp_path / "b.obf"), VOLUME)
    with pytest.raises(ScopeioError, match="access is denied"):
        scopeio.read("s3://lab/data/a.ims")


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_of_an_s3_server(tmp_path, server, fault):
    pytest.importorskip("s3fs")
    (tmp_path / "lab").mkdir()
    ims(tmp_path / "lab/a.ims")
    options = {"anon": True, "endpoint_url": server.url("")}
    data = scopeio.read("s3://lab/a.ims", storage_options=options).images[0].data
    server.fault = lambda _: fault
    with pytest.raises(ScopeioError, match=FAULTS[fault]):
        data[9].compute()
    server.start_counting()
    server.fault = lambda number: fault if number == 0 else None
    assert np.array_equal(data[9], VOLUME[9])
