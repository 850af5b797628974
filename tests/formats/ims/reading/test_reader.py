import zlib

import h5py
import hdf5plugin
import numpy as np
import pytest
from build_other import add_channel, counts, noise, set_texts, write_ims

import napari_scopeio as scopeio
from napari_scopeio import Display, ScopeioError, ScopeioWarning
from napari_scopeio._formats.ims.hdf import chunks
from napari_scopeio._storage.streams import local

DATA = noise((2, 2, 5, 20, 35))
CHANNEL = "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0"


@pytest.fixture
def path(tmp_path):
    return write_ims(tmp_path / "a.ims", DATA, levels=2)


@pytest.fixture(params=["listed", "looked up by us", "looked up by HDF5"])
def _either_lookup(request, monkeypatch):
    if request.param != "listed":
        monkeypatch.setattr(chunks, "_LARGEST_LISTED_GRID", 0)
    if request.param == "looked up by HDF5":
        monkeypatch.setattr(chunks.Voxels, "tree", lambda _: None)


@pytest.mark.usefixtures("_either_lookup")
@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize(
    "compression", [None, "gzip", hdf5plugin.LZ4(), hdf5plugin.LZ4(300)], ids=str
)
@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2", "<u4", ">u4", "<f4", ">f4"])
def test_types_and_filters(tmp_path, dtype, compression, shuffle):
    data = np.concatenate([noise((1, 1, 4, 20, 35), dtype), counts((1, 1, 1, 20, 35), dtype)], 2)
    path = write_ims(
        tmp_path / "a.ims", data.astype(dtype), compression=compression, shuffle=shuffle
    )
    result = scopeio.imread(path)
    assert result.dtype.isnative
    np.testing.assert_array_equal(result, data[0, 0])


@pytest.mark.usefixtures("_either_lookup")
def test_filter_masks_and_unwritten_chunks(tmp_path):
    volume = noise((4, 16, 16))
    path = write_ims(
        tmp_path / "a.ims", volume[None, None], size=(4, 16, 80), shuffle=True, fillvalue=9
    )
    shuffled = volume.view("u1").reshape(-1, 2).T.tobytes()
    with h5py.File(path, "a") as file:
        dataset = file[CHANNEL]["Data"]
        dataset.id.write_direct_chunk((0, 0, 16), zlib.compress(volume.tobytes()), 0b01)
        dataset.id.write_direct_chunk((0, 0, 32), shuffled, 0b10)
        dataset.id.write_direct_chunk((0, 0, 48), volume.tobytes(), 0b11)
    expected = np.concatenate([volume] * 4 + [np.full_like(volume, 9)], axis=2)
    np.testing.assert_array_equal(scopeio.imread(path), expected)


@pytest.mark.usefixtures("_either_lookup")
def test_corrupt_chunk_costs_only_itself(path):
    with h5py.File(path, "a") as file:
        dataset = file[CHANNEL]["Data"].id
        stored = bytearray(dataset.read_direct_chunk((0, 16, 0))[1])
        stored[40] ^= 1
        dataset.write_direct_chunk((0, 16, 0), bytes(stored))
    image = scopeio.read(path).images[0]
    place = r"a\.ims: channel 'Channel 0', time point 0: the chunk at Z 0–3, Y 16–19, X 0–15"
    with pytest.raises(ScopeioError, match=place):
        image.data[0, 1].compute()
    np.testing.assert_array_equal(image.data[0, 4], DATA[0, 0, 4])
    np.testing.assert_array_equal(image.data[1], DATA[1, 0])


def test_geometry_and_levels(path):
    image = scopeio.read(path).images[1]
    assert [(a.name, a.scale, a.origin, a.unit) for a in image.axes] == [
        ("T", 10, 0, "s"),
        ("Z", 2, -2, "µm"),
        ("Y", 0.5, 20.25, "µm"),
        ("X", 0.25, 10.125, "µm"),
    ]
    np.testing.assert_array_equal(image.levels[1], DATA[:, 1, :, ::2, ::2])


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("nm", 1e-3),
        ("mm", 1e3),
        ("m", 1e6),
        (b"\xb5m", 1),
        ("", 1),
        ("&#181;m", 1),
        ("Micrometers", 1),
        ("nanometre", 1e-3),
    ],
)
def test_units_commas_and_nuls(tmp_path, unit, factor):
    texts = {"Unit": unit, "ExtMin0": "0,5", "ExtMax0": b"70,5\0"}
    axis = scopeio.read(write_ims(tmp_path / "a.ims", DATA, image=texts)).images[0].axes[-1]
    assert (axis.scale, axis.origin, axis.unit) == (
        pytest.approx(2 * factor),
        pytest.approx(1.5 * factor),
        "µm",
    )


def test_an_unknown_unit_is_named(tmp_path):
    with pytest.warns(ScopeioWarning, match="the unit 'ell' is unknown"):
        file = scopeio.read(write_ims(tmp_path / "a.ims", DATA, image={"Unit": "ell"}))
    assert (file.images[0].axes[-1].scale, file.images[0].axes[-1].unit) == (0.25, None)


def test_numeric_order_and_uneven_times(tmp_path):
    data = noise((12, 11, 1, 2, 2))
    stamps = [f"2024-01-01 00:00:{second:02}.{second:09}" for second in [*range(11), 33]]
    file = scopeio.read(write_ims(tmp_path / "a.ims", data, stamps=stamps))
    np.testing.assert_array_equal(np.stack([i.data for i in file.images], 1), data[:, :, 0])
    time = file.images[0].axes[0]
    assert (time.positions[-1], time.scale) == (33.000000033, pytest.approx(3.000000003, rel=1e-12))


@pytest.mark.parametrize(
    "stamps", [["", ""], ["2024-01-01 00:00:00"] * 2, ["2024-13-01 00:00", "x"]]
)
def test_unusable_times_are_unknown(tmp_path, stamps):
    time = scopeio.read(write_ims(tmp_path / "a.ims", DATA, stamps=stamps)).images[0].axes[0]
    assert (time.name, time.scale, time.unit) == ("T", None, None)


def test_display(tmp_path):
    base = {
        "Color": "1.000 -0.000 0,5",
        "ColorRange": "3 90",
        "GammaCorrection": 2,
        "ColorOpacity": 0.5,
    }
    table = {"ColorMode": "TableColor", "ColorTable": "0 0 1 1 0 0 ", "ColorRange": "5 5"}
    first, second = scopeio.read(write_ims(tmp_path / "a.ims", DATA, channels=[base, table])).images
    assert first.display == Display((1, 0, 0.5), None, (3, 90), 0.5, 0.5)
    assert second.display == Display(color_table=((0, 0, 1), (1, 0, 0)))


@pytest.mark.parametrize(
    ("numbers", "names"),
    [
        ([1, 2], ["n1", "n2"]),
        ([0, 1, 2], ["n0", "n1"]),
        ([1], ["Channel 0", "n1"]),
        ([], ["Channel 0", "Channel 1"]),
    ],
)
def test_channel_info_numbering(tmp_path, numbers, names):
    path = write_ims(tmp_path / "a.ims", DATA, channels={n: {"Name": f"n{n}"} for n in numbers})
    assert [image.name for image in scopeio.read(path).images] == names


def test_every_kind_of_text(path):
    with h5py.File(path, "a") as file:
        section = file["DataSetInfo"].create_group("a%sb 100%p")
        set_texts(section, legacy=b"M\xfcller", empty=b"")
        section.attrs.update({"variable": "µ", "fixed": np.bytes_(b"abc"), "number": 5})
        section["long"] = np.frombuffer(b"x" * 2000, "S1")
        file[CHANNEL].attrs["ImageSizeX"] = "35"
    assert scopeio.read(path).metadata["info"]["a/b 100%"] == {
        "legacy": "Müller",
        "empty": "",
        "variable": "µ",
        "fixed": "abc",
        "number": "5",
        "long": "x" * 2000,
    }


def test_soft_links_into_workflows(path):
    with h5py.File(path, "a") as file:
        file.create_group("Workflows/InitialImages")
        for name in ("DataSet", "DataSetInfo"):
            file.move(name, f"Workflows/InitialImages/{name}")
            file[name] = h5py.SoftLink(f"/Workflows/InitialImages/{name}")
    image = scopeio.read(path).images[1]
    np.testing.assert_array_equal(image.data, DATA[:, 1])
    assert image.axes[-1].scale == 0.25


def test_a_passing_read_error_is_no_empty_chunk(path, reads, monkeypatch):
    monkeypatch.setattr(chunks, "_LARGEST_LISTED_GRID", 0)
    monkeypatch.setattr(chunks.Voxels, "tree", lambda _: None)
    with h5py.File(path) as file:
        failing = [file[CHANNEL]["Data"].id.get_chunk_info(0).byte_offset]
    readinto = local.io.FileIO.readinto

    def fail_once(file, buffer):
        if file.tell() in failing:
            failing.clear()
            raise OSError("the network drive hiccuped")
        return readinto(file, buffer)

    monkeypatch.setattr(local.io.FileIO, "readinto", fail_once)
    np.testing.assert_array_equal(scopeio.imread(path), DATA[:, 0])
    assert not failing


def link_channel(path, sibling, link):
    with h5py.File(sibling, "w") as file:
        add_channel(file, "pixels", DATA[1, 1])
    with h5py.File(path, "a") as file:
        del file[CHANNEL]
        file[CHANNEL] = h5py.ExternalLink(link, "pixels")


@pytest.mark.parametrize("link", ["./part.h5", "D:\\scope\\part.h5", "/gone/part.h5"])
def test_external_links_whatever_the_working_directory(path, link, monkeypatch, tmp_path_factory):
    link_channel(path, path.with_name("part.h5"), link)
    monkeypatch.chdir(path.parent)
    image = scopeio.read(path.name).images[0]
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    np.testing.assert_array_equal(image.data[0], DATA[1, 1])
    link_bytes = path.with_name("part.h5").read_bytes()
    path.with_name("part.h5").write_bytes(link_bytes + b"more")
    with pytest.raises(ScopeioError, match=r"part\.h5.*changed"):
        image.data[0].compute()


@pytest.fixture
def linked_parts(path):
    """Moves each time point of channel 0 into a file of its own."""
    parts = [path.with_name(f"part{time}.ims") for time in range(2)]
    with h5py.File(path, "a") as file:
        for time, part in enumerate(parts):
            with h5py.File(part, "w") as sibling:
                add_channel(sibling, "pixels", DATA[time, 0])
            place = CHANNEL.replace("TimePoint 0", f"TimePoint {time}")
            del file[place]
            file[place] = h5py.ExternalLink(part.name, "pixels")
    return parts


@pytest.mark.parametrize("was_read", [False, True])
def test_a_changed_linked_file_is_an_error_until_it_is_opened_again(path, linked_parts, was_read):
    image = scopeio.read(path).images[0]
    if was_read:
        image.data.compute()
    with h5py.File(linked_parts[1], "w") as file:
        add_channel(file, "pixels", DATA[0, 1] // 99)
    with pytest.raises(ScopeioError, match=r"part1\.ims.*changed"):
        image.data[1].compute()
    again = scopeio.read(path).images[0]
    np.testing.assert_array_equal(again.data[1], DATA[0, 1] // 99)
    assert again.data.name != image.data.name


def test_a_linked_file_is_never_overwritten(path, linked_parts):
    for part in linked_parts:
        with pytest.raises(ScopeioError, match="is being read from this file"):
            scopeio.write(part, scopeio.read(path).images)


@pytest.mark.parametrize("is_relative", [False, True])
def test_links_cannot_leave_the_folder(path, tmp_path_factory, is_relative):
    other = tmp_path_factory.mktemp("private") / "other.h5"
    link_channel(path, other, f"../{other.parent.name}/other.h5" if is_relative else str(other))
    with pytest.warns(ScopeioWarning, match="'other.h5', which is not in the same folder"):
        assert [image.name for image in scopeio.read(path).images] == ["Channel 1"]


@pytest.mark.parametrize("kind", ["external", "virtual"])
def test_storage_in_other_files_is_refused(path, kind):
    secret = path.with_name("secret.txt")
    secret.write_bytes(b"secret" * 9999)
    with h5py.File(path, "a") as file:
        del file[CHANNEL]["Data"]
        if kind == "external":
            file[CHANNEL].create_dataset("Data", (5, 20, 35), "u2", external=str(secret))
        else:
            file[CHANNEL].create_virtual_dataset("Data", h5py.VirtualLayout((5, 20, 35), "u2"))
        file["DataSetInfo/TimeInfo"].create_dataset("Text", (6,), "S1", external=str(secret))
    with pytest.warns(ScopeioWarning, match="in other files"):
        file = scopeio.read(path)
    assert len(file.images) == 1
    assert "secret" not in str(file.metadata["info"])


def test_link_cycle(path):
    with h5py.File(path, "a") as file:
        del file["DataSet"]
        file["DataSet"] = h5py.SoftLink("/DataSet")
    with pytest.raises(ScopeioError, match="circle"):
        scopeio.read(path)


def test_several_images_in_one_file(path):
    other = counts((1, 1, 1, 7, 9), "uint8")
    write_ims(path, other, suffix="1", channels=[{"Name": "overview"}])
    file = scopeio.read(path)
    assert [image.name for image in file.images] == ["Channel 0", "Channel 1", "overview"]
    np.testing.assert_array_equal(file.images[2].data, other[0, 0, 0])


def test_a_bad_level_costs_only_itself(path):
    with h5py.File(path, "a") as file:
        set_texts(file[CHANNEL.replace("Level 0", "Level 1")], ImageSizeX=999)
    with pytest.warns(ScopeioWarning, match="lacks its levels from 1 on"):
        assert [len(image.levels) for image in scopeio.read(path).images] == [1, 2]


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_file_that_h5py_has_open(path, mode):
    with h5py.File(path, mode) as file:
        np.testing.assert_array_equal(scopeio.imread(path), DATA[:, 0])
        assert "DataSet" in file


def test_other_hdf5(tmp_path):
    with h5py.File(tmp_path / "a.ims", "w") as file:
        file["x"] = 1
    with pytest.raises(ScopeioError, match=r"HDF5 file, but not one from Imaris.*HDFView"):
        scopeio.read(tmp_path / "a.ims")
