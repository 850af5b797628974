"""Files, images and acquisitions as a notebook uses them."""

import base64
import io
import pickle
import re
from html.parser import HTMLParser
from importlib.metadata import version

import corpus
import h5py
import manual_files
import numpy as np
import PIL.Image
import pytest
from build_lifetime import lifetime_stack
from build_obf import METRE, Stack, write_obf
from build_other import counts, write_ims
from build_scene import add_scene
from build_tracked import write_tracked
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

import napari_scopeio as scopeio
from napari_scopeio import Display, Image, ScopeioError, ScopeioWarning
from napari_scopeio._model import thumbnails
from napari_scopeio._model.axis import coordinates
from napari_scopeio._model.views import axis_named

DATA = counts((3, 2, 4, 8, 12))
CHANNELS = [{"Name": "DAPI", "Color": "0 0 1"}, {"Name": "GFP", "Color": "0 1 0"}]
MOVIE = Image.from_array(DATA[:, 0], scale=(10, 2, 0.5, 0.25), origin=(0, -3, 20, 10))


@pytest.fixture
def file(tmp_path):
    return scopeio.read(write_ims(tmp_path / "a.ims", DATA, levels=2, channels=CHANNELS))


def test_version():
    assert scopeio.__version__ == version("napari-scopeio")
    assert not hasattr(scopeio, "__nothing__")


def test_a_file_is_a_sequence_of_images(file):
    with file as same:
        assert (same, len(file), list(file)) == (file, 2, list(file.images))
    assert file["GFP"] is file[1] is file[-1] is file[np.int64(1)]
    assert ("DAPI" in file, "Cy5" in file, file[0] in file) == (True, False, True)
    assert file[1:] == file.images[1:]
    assert repr(file) == "<File 'a.ims' IMS, 2 images: 'DAPI', 'GFP'>"
    for wrong, kind in (("Cy5", KeyError), (2, IndexError), ("dapi", ScopeioError)):
        with pytest.raises(kind, match=r"a\.ims: there is no image .*; it has 0 'DAPI'; 1 'GFP'$"):
            file[wrong]


def test_a_file_without_images_is_true(tmp_path):
    file = scopeio.read(write_obf(tmp_path / "a.msr"))
    assert (bool(file), len(file), list(file), file.acquisitions) == (True, 0, [], ())
    assert "0 images" in file._repr_html_()


def test_an_image_is_an_array(file):
    image = file[1]
    assert (image.sizes, image.ndim, len(image)) == ({"T": 3, "Z": 4, "Y": 8, "X": 12}, 4, 3)
    np.testing.assert_array_equal(np.asarray(image), DATA[:, 1], strict=True)
    np.testing.assert_array_equal(np.array(image, float), DATA[:, 1].astype(float), strict=True)
    np.testing.assert_array_equal(list(image), DATA[:, 1])
    np.asarray(MOVIE)[...] = 0
    assert DATA[:, 0].any()
    image.data[0] = 7
    assert (np.asarray(image[0]) == 7).all()


@given(basic_indices(MOVIE.shape, allow_newaxis=False), st.data())
def test_every_pixel_of_a_slice_keeps_its_value_and_place(key, data):
    if not DATA[:, 0][key].size:
        with pytest.raises(ScopeioError, match="takes nothing; it has T=3, Z=4, Y=8, X=12"):
            MOVIE[key]
        return
    part = MOVIE[key]
    np.testing.assert_array_equal(np.asarray(part), DATA[:, 0][key], strict=True)
    places = np.meshgrid(*map(coordinates, MOVIE.axes), indexing="ij")
    pixel = {axis.name: data.draw(st.integers(0, axis.size - 1)) for axis in part.axes}
    for axis, grid in zip(MOVIE.axes, places, strict=True):
        found = coordinates(axis_named(part, axis.name))[pixel.get(axis.name, 0)]
        assert found == pytest.approx(grid[key][tuple(pixel.values())])


def test_slicing_reads_nothing_and_keeps_levels_that_still_fit(file, reads):
    reads.clear()
    frame, region = file[0][1], file[0][:, :, 2:]
    assert (len(frame.levels), len(region.levels), reads) == (2, 1, [])
    np.testing.assert_array_equal(frame.levels[1].compute(), DATA[1, 0, :, ::2, ::2])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(region)), DATA[:, 0, :, 2:])


@pytest.mark.parametrize(
    ("key", "error"),
    [(3, IndexError), ((0,) * 5, IndexError), ([0, 1], TypeError), (None, TypeError)],
)
def test_wrong_indices(key, error):
    with pytest.raises(error, match=r"T=3, Z=4|for other indices"):
        MOVIE[key]


def test_colours_of_rgb():
    image = Image.from_array(rgb := counts((4, 5, 3), "u1"), "YXS")
    assert [list(image[..., key].sizes) for key in (0, slice(2), slice(None, None, -1))] == [
        ["Y", "X"],
        ["Y", "X", "sample"],
        ["Y", "X", "sample"],
    ]
    np.testing.assert_array_equal(image[..., 1], rgb[..., 1])


@pytest.mark.parametrize("name", ["b.ims", "b.obf", "b.ome.tif", "b.ome.zarr"])
def test_a_saved_slice_has_its_place_times_colour_and_settings(tmp_path, name):
    source = scopeio.read(write_tracked(tmp_path / "a.ims", seconds=[0, 10, 25, 30, 47, 60]))[0]
    scopeio.write(tmp_path / name, source[2:5, 1, ::2, 4:], keep_scene=False)
    saved = scopeio.read(tmp_path / name)[0]
    np.testing.assert_array_equal(saved, np.asarray(source)[2:5, 1, ::2, 4:])
    delay = (saved.start_time - source.start_time).total_seconds()
    assert coordinates(saved.axes[0]) + delay == pytest.approx([25, 30, 47])
    assert [axis_named(saved, x).origin for x in "ZYX"] == pytest.approx([0, 20.25, 11.125])
    assert [axis.scale for axis in saved.axes[1:]] == pytest.approx([1, 0.25])
    assert saved.metadata["acquisition"]["objective"] == source.metadata["acquisition"]["objective"]


def test_an_acquisition_is_its_channels_with_c_first(file, reads):
    reads.clear()
    (whole,) = file.acquisitions
    assert (whole.channels, whole.channel_names) == (file.images, ("DAPI", "GFP"))
    assert (whole.sizes, reads) == ({"C": 2, "T": 3, "Z": 4, "Y": 8, "X": 12}, [])
    expected = DATA.swapaxes(0, 1)
    for found in (whole.data.compute(), np.asarray(whole), pickle.loads(pickle.dumps(whole))):
        np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(whole[::-1, 1, ..., 2:], expected[::-1, 1, ..., 2:])
    assert whole[::-1].channel_names == ("GFP", "DAPI")
    assert (whole["GFP", 1].display.color, whole[0].name) == ((0, 1, 0), "DAPI")
    labelled = whole[:, 0].to_xarray()
    assert labelled.dims == ("C", "Z", "Y", "X")
    np.testing.assert_array_equal(labelled.sel(C="GFP").values, expected[1, 0])
    assert repr(whole[:, 0]) == "<Acquisition 'DAPI', 'GFP' uint16 (C=2, Z=4, Y=8, X=12)>"
    with pytest.raises(KeyError, match="no channel 'Cy5'; there are 'DAPI', 'GFP'"):
        whole["Cy5"]


def test_stacks_of_several_types_and_with_channels_of_their_own(tmp_path):
    plane, place = counts((6, 8), "i2"), {"lengths": [8e-6, 6e-6], "units": [METRE] * 2}
    stacks = [Stack(plane, "a {0}", **place), Stack(plane / np.float32(2), "b {0}", **place)]
    stacks.append(Stack(DATA[:, 0, 0], "c {1}", ["X", "Y", "C"], column_labels={2: [*"xyz"]}))
    mixed, inner = scopeio.read(write_obf(tmp_path / "a.obf", *stacks)).acquisitions
    np.testing.assert_array_equal(mixed.data.compute(), np.float32([plane, plane / 2]), strict=True)
    assert (inner.sizes, inner.channel_names) == ({"C": 3, "Y": 8, "X": 12}, ("x", "y", "z"))
    np.testing.assert_array_equal(inner[1:], DATA[1:, 0, 0])
    scopeio.write(tmp_path / "b.obf", [mixed, inner])
    assert [image.shape for image in scopeio.read(tmp_path / "b.obf")] == [
        x.data.shape for x in stacks
    ]


def test_spots_and_tracks_inside_go_along(tmp_path):
    (whole,) = scopeio.read(write_tracked(tmp_path / "a.ims")).acquisitions
    part = whole[:, 1::2, :, 3:][:, :2]  # frames 1 and 3, without track 0
    with pytest.warns(ScopeioWarning, match="holds 6 of the 18 spots of 'cells'.*Track Length"):
        scopeio.write(tmp_path / "b.ims", part)
    for spots, tracks in (part.objects, scopeio.read(tmp_path / "b.ims").objects):
        assert spots.features["ID"].tolist() == [104, 105, 110, 111]
        assert spots.time_indices.tolist() == [0, 0, 1, 1]
        np.testing.assert_allclose(spots.positions, whole.objects[0].positions[[4, 5, 10, 11]])
        assert spots.features["Quality"].tolist() == [34, 35, 40, 41]
        assert (len(tracks.positions), len(set(tracks.branch_ids))) == (4, 2)


def test_meshes_go_only_with_the_whole_image(tmp_path):
    path = add_scene(write_ims(tmp_path / "a.ims", counts((5, 2, 4, 8, 12))))
    (whole,) = (file := scopeio.read(path)).acquisitions
    corpus.quietly(scopeio.write, tmp_path / "b.ims", whole[:1])
    names = [item.name for item in file.objects]
    assert [item.name for item in scopeio.read(tmp_path / "b.ims").objects] == names
    with pytest.warns(ScopeioWarning, match="left behind, because the image's size"):
        scopeio.write(tmp_path / "c.ims", whole[..., 1:])
    kinds = {type(item) for item in scopeio.read(tmp_path / "c.ims").objects}
    assert kinds == {scopeio.Spots, scopeio.Tracks}


def test_a_step_takes_the_spots_of_the_whole_range(tmp_path):
    (whole,) = scopeio.read(write_tracked(tmp_path / "a.ims")).acquisitions
    for key in (slice(4, 8, 4), slice(7, 3, -2)):
        assert sorted(set(whole[..., key].objects[0].time_indices + 2)) == [4, 5, 6, 7]


def test_two_parts_of_a_movie_in_one_file_keep_their_own_spots(tmp_path):
    (whole,) = scopeio.read(write_tracked(tmp_path / "a.ims")).acquisitions
    with pytest.warns(
        ScopeioWarning, match="other programs show 'cells' in the frames of the first"
    ):
        scopeio.write(tmp_path / "b.ims", [whole[:, :3], whole[:, 3:]])
    parts = scopeio.read(tmp_path / "b.ims").acquisitions
    assert [part.objects[0].features["ID"].min() for part in parts] == [100, 109]


def test_minflux_is_cut_in_python_but_saved_whole(tmp_path):
    manual_files.pores(path := tmp_path / "a.msr", np.random.default_rng(0))
    part = scopeio.read(path).acquisitions[0][..., :10]
    assert 0 < part.objects[0].positions[:, 2].max() < 0.4
    with pytest.warns(ScopeioWarning, match="'pores' is saved whole"):
        scopeio.write(tmp_path / "b.obf", part)
    with pytest.warns(ScopeioWarning, match="'pores' is saved whole"):
        scopeio.convert(scopeio.read(path), tmp_path / "c.obf", crop="X=:10")
    counts = {len(scopeio.read(x).objects[0].positions) for x in tmp_path.iterdir()}
    assert len(counts) == 1


def test_channels_keep_their_looks_and_date_through_xarray(file, tmp_path):
    (whole,) = scopeio.read(write_tracked(tmp_path / "t.ims")).acquisitions
    scopeio.write(tmp_path / "b.obf", whole.to_xarray())
    assert scopeio.read(tmp_path / "b.obf")[0].start_time == whole[0].start_time
    scopeio.write(tmp_path / "c.obf", file.acquisitions[0].to_xarray().isel(C=[1, 0], X=slice(5)))
    saved = [(x.name, x.display.color) for x in scopeio.read(tmp_path / "c.obf")]
    assert saved == [("GFP", (0, 1, 0)), ("DAPI", (0, 0, 1))]


def pictures_in(html):
    found = re.findall(r'<img [^>]*src="data:image/png;base64,([^"]+)"', html)
    return [np.asarray(PIL.Image.open(io.BytesIO(base64.b64decode(each)))) for each in found]


def test_a_notebook_shows_a_picture_axes_and_settings(tmp_path):
    file = scopeio.read(write_tracked(tmp_path / "a.ims"))
    for thing in (file, file[0], file.acquisitions[0]):
        html = thing._repr_html_()
        assert [picture.shape for picture in pictures_in(html)] == [(8, 12, 3)]
        assert all(text in html for text in ("250\u00a0nm", "2024-05-06 07:00:00", "63"))
    half = np.zeros((4, 4), "u1")
    half[:2] = 9
    (green,) = pictures_in(Image.from_array(half, display=Display((0, 1, 0)))._repr_html_())
    assert (green[0, 0].tolist(), green[3, 0].tolist()) == ([0, 255, 0], [0, 0, 0])
    assert pictures_in(MOVIE[0, 0, 0]._repr_html_()) == []


def test_text_from_a_file_stays_text_in_a_notebook(tmp_path):
    evil = '<script>$x$</script>"><a href=x>'
    path = write_obf(tmp_path / "a.obf", Stack(DATA[0, 0], evil, ["X", "Y", evil]))
    file, tags, texts = scopeio.read(path), set(), []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    for thing in (file, file[0], file.acquisitions[0]):
        parser.feed(thing._repr_html_())
    assert tags == {"div", "p", "b", "img", "table", "tr", "th", "td", "span"}
    assert evil in "".join(texts)


def test_a_thumbnail_reads_little(tmp_path, reads, monkeypatch):
    monkeypatch.setattr(thumbnails, "_MOST_BYTES", 2**16)
    volume = counts((64, 512, 512))
    wide = write_ims(tmp_path / "a.ims", volume[None, None], chunks=(8, 32, 32), compression="gzip")
    unflushed = write_obf(tmp_path / "b.obf", Stack(volume, compressed=True))
    stack = scopeio.read(write_obf(tmp_path / "c.obf", lifetime_stack(volume.astype("i2"))))[0]
    images = [scopeio.read(wide)[0], scopeio.read(unflushed)[0], stack, scopeio.lifetime_sum(stack)]
    for image, count in zip(images, (1, 1, 1, 0), strict=True):
        reads.clear()
        assert len(pictures_in(image._repr_html_())) == count
        assert sum(size for _, size in reads) < volume.nbytes / 40


def test_a_damaged_plane_is_named_in_place_of_the_picture(tmp_path):
    path = write_ims(tmp_path / "a.ims", DATA[:1, :1], compression="gzip")
    with h5py.File(path, "a") as file:
        file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"].id.write_direct_chunk(
            (0, 0, 0), b"broken"
        )
    assert "is damaged" in scopeio.read(path)._repr_html_()
