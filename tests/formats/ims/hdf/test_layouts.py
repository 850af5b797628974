"""Every way in which HDF5 can store a volume, beside what plain h5py reads."""

import ctypes
import sys

import h5py
import numpy as np
import psutil
import pytest
from build_other import counts, noise, set_texts, write_ims

import napari_scopeio as scopeio
from napari_scopeio._cli.main import main
from napari_scopeio._formats.ims.hdf import chunks

CHANNEL = "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0"
VOLUME = counts((5, 20, 30)) + 1


@pytest.fixture(params=["listed", "looked up"])
def store(request, tmp_path, monkeypatch):
    """Has a function make Data, then compares our pixels with h5py's."""
    if request.param == "looked up":
        monkeypatch.setattr(chunks, "_LARGEST_LISTED_GRID", 0)

    def store(create, libver="latest", volume=VOLUME):
        path = write_ims(tmp_path / "a.ims", volume.reshape(1, 1, -1, *volume.shape[-2:]))
        with h5py.File(path, "a", libver=libver) as file:
            del file[CHANNEL]["Data"]
            create(file[CHANNEL])
        with h5py.File(path) as file:
            expected = file[CHANNEL]["Data"][()]
        np.testing.assert_array_equal(scopeio.imread(path), expected)
        np.testing.assert_array_equal(scopeio.read(path).images[0].data[3, 7:], expected[3, 7:])
        return str(path)

    return store


# In the new layout these give a fixed array, an extensible array and a version 2 B-tree.
GROWTH = [
    None,
    (9, 50, 70),
    (None, 20, 30),
    (5, None, 30),
    (5, 20, None),
    (None, 50, 70),
    (9, None, 70),
    (9, 50, None),
    (None, None, 30),
    (5, None, None),
    (None, None, None),
]


@pytest.mark.parametrize("libver", ["earliest", "v110", "latest"])
@pytest.mark.parametrize("compression", [None, "gzip"])
@pytest.mark.parametrize("maxshape", GROWTH, ids=str)
def test_every_chunk_index(store, capsys, libver, compression, maxshape):
    def create(group):
        options = {"chunks": (2, 8, 8), "maxshape": maxshape, "compression": compression}
        dataset = group.create_dataset("Data", VOLUME.shape, "u2", fillvalue=3, **options)
        dataset[:, :16] = VOLUME[:, :16]
        dataset[2:, 16:] = VOLUME[2:, 16:]

    assert main(["verify", store(create, libver)]) == 0
    assert "4 of 36 chunks were never written" in capsys.readouterr().out


def test_verify_finds_the_damaged_chunk_of_a_growing_dataset(tmp_path, capsys):
    path = write_ims(tmp_path / "a.ims", VOLUME[None, None])
    with h5py.File(path, "a", libver="latest") as file:
        del file[CHANNEL]["Data"]
        options = {"chunks": (2, 8, 8), "maxshape": (5, None, 30), "compression": "gzip"}
        dataset = file[CHANNEL].create_dataset("Data", data=VOLUME, **options)
        dataset.id.write_direct_chunk((2, 8, 16), b"rubbish")
    assert main(["verify", str(path)]) == 1
    (line,) = capsys.readouterr().out.splitlines()
    assert "Z 2–3, Y 8–15, X 16–23" in line


def with_properties(configure):
    def create(group):
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        configure(properties)
        space = h5py.h5s.create_simple(VOLUME.shape)
        h5py.h5d.create(group.id, b"Data", h5py.h5t.STD_U16LE, space, properties)
        group["Data"][...] = VOLUME

    return create


@pytest.mark.parametrize(
    "configure",
    [
        lambda p: p.set_chunk(VOLUME.shape),
        lambda p: (p.set_chunk(VOLUME.shape), p.set_deflate(2)),
        lambda p: (p.set_chunk((2, 8, 8)), p.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)),
        lambda p: p.set_layout(h5py.h5d.COMPACT),
        lambda p: (p.set_chunk((2, 8, 8)), p.set_fletcher32()),
    ],
    ids=["single chunk", "single gzip chunk", "implicit index", "compact", "fletcher"],
)
def test_layouts_without_an_index(store, configure):
    store(with_properties(configure))


@pytest.mark.skipif(sys.platform != "linux", reason="finds h5py's library as Linux lists it")
@pytest.mark.parametrize("filters", [["set_shuffle"], ["set_shuffle", "set_deflate"]])
def test_edge_chunks_that_skip_the_filters(store, filters):
    paths = (part.path for part in psutil.Process().memory_maps())
    library = ctypes.CDLL(next(path for path in paths if "h5py.libs/libhdf5-" in path))

    def configure(properties):
        properties.set_chunk((2, 8, 8))
        for name in filters:
            getattr(properties, name)()
        assert library.H5Pset_chunk_opts(ctypes.c_int64(properties.id), 2) == 0

    store(with_properties(configure))


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize("options", [{}, {"chunks": (2, 8, 8), "compression": "gzip"}], ids=str)
def test_nothing_was_written(store, capsys, libver, options):
    path = store(lambda group: group.create_dataset("Data", VOLUME.shape, "u2", **options), libver)
    assert main(["verify", path]) == 0
    out = capsys.readouterr().out
    assert ("never written" in out, "OK" in out) == (True, False)


@pytest.mark.parametrize("states_z", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"chunks": (8, 8)},
        {"chunks": (8, 16), "compression": "gzip", "shuffle": True},
        {"chunks": (8, 8), "compression": "lzf"},
        {"chunks": (8, 8), "maxshape": (20, None)},
    ],
    ids=str,
)
def test_a_plane_stored_with_rank_2(store, options, states_z):
    def create(group):
        group.create_dataset("Data", data=VOLUME[0], **options)
        if not states_z:
            del group.attrs["ImageSizeZ"]

    assert main(["verify", store(create, volume=VOLUME[0])]) == 0


@pytest.mark.parametrize("dtype", ["u1", "i1"])
@pytest.mark.parametrize("ending", [b"", b"\0"])
def test_text_stored_as_8_bit_integers(tmp_path, dtype, ending):
    data, look = noise((2, 1, 5, 20, 35)), {"Name": "β-Tubulin", "Color": "0 1 0"}
    path = write_ims(tmp_path / "a.ims", data, levels=2, channels=[look])
    before = scopeio.read(path).images[0]

    def as_integers(name, node):
        for key, text in list(node.attrs.items()):
            node.attrs[key] = np.frombuffer(text.tobytes() + ending, dtype)

    with h5py.File(path, "a") as file:
        file.visititems(as_integers)
        section = file["DataSetInfo/Image"]
        section["Description"] = np.frombuffer(b"long\n" * 400, dtype)
        section.attrs.update({"Gain": np.uint8(65), "Flags": np.array([1, 2], dtype)})
    after = scopeio.read(path).images[0]
    assert (after.name, after.axes, after.display) == ("β-Tubulin", before.axes, before.display)
    np.testing.assert_array_equal(after.levels[1], data[:, 0, :, ::2, ::2])
    section = after.metadata["info"]["Image"]
    assert (section["Description"], section["Gain"]) == ("long\n" * 400, "65")
    assert section["Flags"] == "1 2"


@pytest.mark.parametrize("unit", ["px", "pixels"])
def test_a_unit_of_pixels_means_uncalibrated(tmp_path, unit):
    path = write_ims(tmp_path / "a.ims", VOLUME[None, None])
    with h5py.File(path, "a") as file:
        set_texts(file["DataSetInfo/Image"], Unit=unit, ExtMin0=0, ExtMax0=30)
    axis = scopeio.read(path).images[0].axes[-1]
    assert (axis.scale, axis.unit) == (None, None)
