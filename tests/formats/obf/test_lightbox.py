"""Lightbox sessions: places, settings, what happens if the XML is wrong, and saving."""

import re
from dataclasses import replace

import corpus
import numpy as np
import pytest
from build_lightbox import CREATOR, STAGE, Scan, grid, session_xml, specimen, write_lightbox
from build_obf import NO_UNIT, Stack, write_obf

import napari_scopeio as scopeio
from napari_scopeio import ScopeioWarning
from napari_scopeio._model.axis import coordinates
from napari_scopeio._model.fusing import tiles_of
from napari_scopeio._model.views import axis_named

OVERVIEW = Scan("Overview 1", grid(2, 3, (4.5, 6.75)))
DETAIL = Scan(
    "Overview 1/Image 1", [(2, 3)], (9, 14), 0.05, -17.37, channels=("STAR RED", "STAR RED STED")
)
VOLUME = Scan("Overview 1/Image 1/Image 2", [(2.1, 3)], (6, 8), 0.05, 40, (0.6, 0.3, 0))
SESSION = [OVERVIEW, DETAIL, DETAIL, VOLUME]


def assert_is_on_the_specimen(image, tolerance=0.01):
    """It turns about its centre, so that its columns run along (cos, sin) in X and Y."""
    for tile in tiles_of(image):
        z, y, x = np.meshgrid(
            *(coordinates(axis_named(tile, name)) for name in "ZYX"), indexing="ij"
        )
        rows, columns = y - y.mean(), x - x.mean()
        cos, sin = np.cos(np.radians(tile.rotation)), np.sin(np.radians(tile.rotation))
        y, x = y.mean() + rows * cos + columns * sin, x.mean() + columns * cos - rows * sin
        np.testing.assert_allclose(
            np.asarray(tile).ravel(), specimen(z, y, x).ravel(), atol=tolerance
        )


@pytest.fixture
def session(tmp_path):
    return scopeio.read(write_lightbox(tmp_path / "a.obf", SESSION))


def test_data_sets_places_and_colours(session):
    assert [each.sizes for each in session.acquisitions] == [
        {"C": 2, "Tile": 6, "Y": 20, "X": 30},
        *[{"C": 2, "Y": 9, "X": 14}] * 2,
        {"C": 2, "Z": 3, "Y": 6, "X": 8},
    ]
    assert (session[0].axes[0].unit, session[0].axes[0].scale) == (None, None)
    assert [image.rotation for image in session[::2]] == [0, -17.37, -17.37, 40]
    assert [image.display.color for image in session[:2]] == [(1, 0, 0), (0, 107 / 255, 1)]
    assert session[6].metadata["folders"] == ("Overview 1", "Image 1", "Image 2")
    assert session[0][2].start_time.isoformat() == "2024-03-01T10:00:16.123456-04:00"
    for image in session:
        assert_is_on_the_specimen(image)


def test_settings(session):
    assert session[3].metadata["acquisition"] == {
        "objective": "60X NA1.4(oil)",
        "microscope_mode": "STED",
        "dye": "STAR RED",
        "dwell_time_s": 3e-6,
        "lasers": [
            {"name": "Exc640", "wavelength_nm": 640, "power": 4.5, "active": True},
            {"name": "STED", "wavelength_nm": 775, "power": 12, "active": True},
        ],
        "detection_range_nm": [650, 760],
        "gate_ns": [0.75, 8.75],
        "line_accumulation": 3,
        "pinhole_um": 60,
        "pinhole_airy_units": 0.6,
        "stage_position_um": {"X": -397, "Y": 21002, "Z": 1400},
        "software": CREATOR,
    }
    assert len(session[2].metadata["acquisition"]["lasers"]) == 1
    assert "gate_ns" not in session[2].metadata["acquisition"]


@pytest.mark.parametrize("tile_axis", [("", NO_UNIT), ("Tiles", NO_UNIT), OVERVIEW.tile_axis])
@pytest.mark.parametrize("angle", [0, 33])
def test_tiles_in_any_order_under_any_header(tmp_path, tile_axis, angle):
    centres = np.random.default_rng(0).permutation(grid(2, 2, (4, 7.5), angle)).tolist()
    scan = Scan("map", centres, angle=angle, depths=(0, 1, 2, 3), tile_axis=tile_axis)
    image = scopeio.read(write_lightbox(tmp_path / "a.obf", [scan]))[0]
    fused = scopeio.fuse(image)
    assert (list(image.sizes), fused.sizes) == (["Tile", *"ZYX"], {"Z": 4, "Y": 36, "X": 60})
    for part in (image, image[1:3, :, 5:], fused, fused[2, 3:20:2, ::-1]):
        assert_is_on_the_specimen(part)


def test_a_slice_through_xarray_stays_in_place(session):
    part = session[2].to_xarray().isel(X=slice(8, None), Y=slice(0, 4))
    assert_is_on_the_specimen(scopeio.Image.from_array(part))


def first_only(pattern, new):
    return lambda xml: re.sub(pattern, new, xml, count=1)


@pytest.mark.parametrize(
    ("edit", "cause", "unplaced"),
    [
        (lambda xml: xml[:-50], "not well formed", range(8)),
        (first_only('SizeX="30"', 'SizeX="31"'), "no image of its size", [0]),
        (first_only(r'<Plane TheC="0" TheT="3".*?/>', ""), "lacks a position", [0]),
        (first_only(r'PositionX="[^"]*"', 'PositionX="nan"'), "lacks a position", [0]),
        (first_only('End="5"', 'End="2"'), "share their axis with time", [0, 1]),
        (first_only('angle="40"', 'angle="left"'), "angle makes no sense", [6, 7]),
        (first_only('<Image ID="Image:2".*?</Image>', ""), "no image of its size", [2, 4]),
        (first_only('PhysicalSizeX="[^"]*"', 'PhysicalSizeX="1"'), "another step along X", []),
    ],
)
def test_wrong_xml_costs_only_what_it_would_have_added(tmp_path, session, edit, cause, unplaced):
    with pytest.warns(ScopeioWarning, match=cause):
        file = scopeio.read(write_lightbox(tmp_path / "b.obf", SESSION, edit))
    assert len(file.notices) == 1
    for index, (image, sound) in enumerate(zip(file, session, strict=True)):
        np.testing.assert_array_equal(image, sound)
        assert [axis.scale for axis in image.axes[-2:]] == [axis.scale for axis in sound.axes[-2:]]
        if index in unplaced:
            assert (image.axes[-1].origin, "Tile" in image.sizes) == (
                image.axes[-1].scale / 2,
                False,
            )
        else:
            assert_is_on_the_specimen(image)


def test_damaged_parameters_cost_only_their_settings(tmp_path):
    file = scopeio.read(write_lightbox(tmp_path / "a.obf", [DETAIL], first_only('"sampling"', "")))
    settings = file[1].metadata["acquisition"]
    assert (settings["objective"], "dwell_time_s" in settings) == ("60X NA1.42", False)
    assert [laser["wavelength_nm"] for laser in settings["lasers"]] == [640, 775]


def test_other_programs_and_earlier_saves_open_as_plain_stacks(tmp_path):
    other = write_lightbox(tmp_path / "a.obf", [OVERVIEW], first_only("Lightbox", "Imspector"))
    assert scopeio.read(other)[0].sizes == {"T": 6, "Y": 20, "X": 30}
    scopeio.convert(other, tmp_path / "b.obf")
    tags = scopeio.read(tmp_path / "b.obf")[0].metadata["tags"].raw
    stacks = [
        OVERVIEW.stack(name, tags={k: v.decode() for k, v in tags.items()})
        for name in OVERVIEW.channels
    ]
    earlier = write_obf(tmp_path / "c.obf", *stacks, tags={"ome_xml": session_xml([OVERVIEW])})
    assert scopeio.read(earlier)[0].axes == scopeio.read(other)[0].axes


def test_a_streamed_recording_is_no_picture_and_survives(tmp_path):
    words = np.arange(5000, dtype="u4")
    path = write_lightbox(tmp_path / "a.obf", [DETAIL], more=[Stack(words, "00000")])
    scopeio.convert(path, tmp_path / "b.obf")
    for file in map(scopeio.read, (path, tmp_path / "b.obf")):
        (stream,) = file.skipped
        assert (stream.name, stream.curve, "5000 photon words" in stream.reason) == (
            "00000",
            None,
            True,
        )
        np.testing.assert_array_equal(stream._archive, words)
        assert_is_on_the_specimen(file[0])


def assert_is_the_same(saved, source):
    assert [x.channel_names for x in saved.acquisitions] == [x.channel_names for x in source]
    for new, old in zip(saved, (image for each in source for image in each), strict=True):
        np.testing.assert_array_equal(new, old)
        assert (new.sizes, new.display, new.start_time) == (old.sizes, old.display, old.start_time)
        assert all(new.metadata[key] == old.metadata[key] for key in ("acquisition", "folders"))
        assert_is_on_the_specimen(new)


def test_a_whole_session_keeps_its_headers_and_xml(tmp_path, session):
    scopeio.write(tmp_path / "b.obf", session)
    scopeio.convert(tmp_path / "b.obf", tmp_path / "c.obf")
    saved = scopeio.read(tmp_path / "c.obf")
    assert_is_the_same(saved, session.acquisitions)
    assert saved.metadata["tags"].raw == session.metadata["tags"].raw
    assert [x.metadata["axes"] for x in saved] == [x.metadata["axes"] for x in session]


def test_parts_of_a_session_keep_all_in_obf(tmp_path, session):
    overview, detail, again, volume = session.acquisitions
    parts = [volume[:, 1:], detail, again, detail[..., 3:9], overview[:, 2:], overview[1:, 4]]
    scopeio.write(tmp_path / "b.obf", parts)
    scopeio.convert(tmp_path / "b.obf", tmp_path / "c.obf")
    assert_is_the_same(scopeio.read(tmp_path / "c.obf"), parts)
    stack = pytest.importorskip("obffile").ObfFile(tmp_path / "c.obf").stacks[0]
    np.testing.assert_array_equal(np.squeeze(stack.asarray()), volume[0, 1:])


def test_a_changed_angle_is_not_overruled_by_the_xml(tmp_path, session):
    scopeio.write(tmp_path / "b.obf", [*session[:-1], replace(session[-1], rotation=5.0)])
    assert [image.rotation for image in scopeio.read(tmp_path / "b.obf")[-2:]] == [40, 5]


@pytest.mark.parametrize("name", ["b.ims", "b.ome.tif", "b.ome.zarr"])
def test_other_formats_get_each_tile_in_its_place_and_name_the_rotation(tmp_path, session, name):
    corpus.quietly(scopeio.write, tmp_path / name, session[:2])
    tiles = scopeio.read(tmp_path / name).acquisitions
    assert [tile.channel_names[1] for tile in tiles] == [
        f"Overview 1/DAPI tile {n}" for n in range(6)
    ]
    for tile in tiles:
        assert_is_on_the_specimen(tile[0], 0.05)
    with pytest.warns(ScopeioWarning, match="does not keep the rotation; OBF does"):
        scopeio.write(tmp_path / name, session[2])
    centre = [coordinates(axis).mean() for axis in scopeio.read(tmp_path / name)[0].axes]
    assert centre == pytest.approx(STAGE[1:] + DETAIL.centres[0], abs=1e-3)


def test_convert_fuses_and_crops(tmp_path, session):
    options = {"fuse": True, "image": "Overview 1/DAPI", "crop": "X=10:"}
    scopeio.convert(session.path, tmp_path / "b.ome.tif", **options)
    (saved,) = scopeio.read(tmp_path / "b.ome.tif")
    assert saved.sizes == {"Y": 38, "X": 74}
    assert_is_on_the_specimen(saved)
