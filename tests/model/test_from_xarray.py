import pickle
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_other import noise

import napari_scopeio as scopeio
from napari_scopeio import Image, ScopeioError

xarray = pytest.importorskip("xarray")
DATA = noise((3, 2, 4, 5))


def grid(image):
    return [(a.name, a.unit, a.scale and pytest.approx(a.scale), a.origin) for a in image.axes]


def test_write_takes_names_and_coordinates_in_any_order(tmp_path):
    coords = {
        "time": np.datetime64("2024-05-06T07:00") + np.array([0, 10, 25], "timedelta64[s]"),
        "channel": ["DAPI", "GFP"],
        "y": ("y", 1000 + 500 * np.arange(4), {"units": "nm"}),
        "x": 2 + 0.25 * np.arange(5),
    }
    array = xarray.DataArray(DATA, coords, list(coords)).transpose("x", "channel", "time", "y")
    scopeio.write(tmp_path / "a.ims", array.chunk())
    dapi, gfp = scopeio.read(tmp_path / "a.ims").images
    assert (dapi.name, gfp.name, gfp.start_time) == ("DAPI", "GFP", datetime(2024, 5, 6, 7))
    assert grid(gfp) == [("T", "s", 12.5, 0), ("Y", "µm", 0.5, 1), ("X", "µm", 0.25, 2)]
    assert gfp.axes[0].positions == (0, 10, 25)
    assert np.array_equal(gfp.data, DATA[:, 1])
    scopeio.write(tmp_path / "b.obf", [array.sel(channel=name) for name in ("GFP", "DAPI")])
    assert [image.name for image in scopeio.read(tmp_path / "b.obf").images] == ["GFP", "DAPI"]


def test_to_xarray_and_back():
    units = ["ns", "µm", "µm", "µm"]
    image = Image.from_array(
        DATA, ["LT", *"ZYX"], scale=[2, -3, 4, 5], origin=[0, 6, 7, 8], units=units
    )
    back = Image.from_array(image.to_xarray())
    assert (back.name, grid(back)) == (image.name, grid(image))


def test_counting_coordinates_and_unnamed_dimensions_mean_nothing():
    assert Image.from_array(xarray.DataArray(DATA)).axes == Image.from_array(DATA).axes
    counted = xarray.DataArray(DATA[0, 0], {"y": range(4), "x": range(3, 8)})
    assert Image.from_array(counted).axes == Image.from_array(DATA[0, 0]).axes


def test_arguments_override_the_array():
    array = xarray.DataArray(
        DATA[0, 0], {"row": np.arange(4) * 2.0, "col": np.arange(5) * 3.0}, name="a"
    )
    image = Image.from_array(array, "YX", origin=[7, 8], name="b")
    assert (image.name, grid(image)) == ("b", [("Y", "µm", 2, 7), ("X", "µm", 3, 8)])
    assert grid(Image.from_array(array, "YX", scale=[9, 9])) == [(n, "µm", 9, None) for n in "YX"]


@pytest.mark.parametrize(
    "x", [("x", [0, 2, 1.0, 3, 4]), ("x", np.arange(5.0), {"units": "cubits"})]
)
def test_coordinates_that_cannot_be_right_are_refused(x):
    with pytest.raises(ScopeioError, match="of 'X'"):
        Image.from_array(xarray.DataArray(DATA[0, 0], {"x": x}, ["y", "x"]))


@pytest.mark.parametrize("extension", ["ims", "obf"])
@pytest.mark.parametrize("cut", [{"X": slice(2, 5)}, {"Z": 1}])
def test_a_slice_keeps_the_look_and_the_settings(tmp_path, extension, cut):
    look = scopeio.Display(color=(0, 1, 0), limits=(3, 90))
    image = Image.from_array(np.ones((3, 6, 7), "u2"), scale=(2, 1, 1), display=look)
    source = write_obf(tmp_path / "source.obf", Stack(np.ones((2, 2), "u2"), tags={"a": "b"}))
    settings = {
        "ims": {"channel": {"DyeName": "GFP"}},
        "obf": scopeio.read(source).images[0].metadata,
    }
    image = replace(image, metadata=settings[extension])
    scopeio.write(tmp_path / f"a.{extension}", image)
    whole = scopeio.read(tmp_path / f"a.{extension}").images[0].to_xarray()
    part = pickle.loads(pickle.dumps(whole.isel(cut).copy()))
    scopeio.write(tmp_path / f"b.{extension}", part)
    (saved,) = scopeio.read(tmp_path / f"b.{extension}").images
    assert (saved.shape, saved.display) == (part.shape, look)
    if extension == "ims":
        assert saved.metadata["acquisition"]["dye"] == "GFP"
    else:
        assert saved.metadata["tags"]["a"] == "b"
    for result in (part * 100, xarray.concat([part, part], "channel")):
        assert Image.from_array(result).display == scopeio.Display()


def test_labels_stay_labels_and_xarray_can_still_save_them(tmp_path):
    ids = np.random.default_rng(0).integers(0, 2, (20, 512, 512)).astype("i2") * 100
    array = Image.from_array(ids, scale=(1, 1, 1), is_labels=True).to_xarray()
    scopeio.write(tmp_path / "a.ims", array)
    assert set(np.unique(scopeio.imread(tmp_path / "a.ims", level=1))) == {0, 100}
    array.to_netcdf(tmp_path / "plain.nc", engine="scipy")
    assert np.array_equal(xarray.load_dataarray(tmp_path / "plain.nc"), ids)


def test_wavelengths_name_the_channels(tmp_path):
    array = xarray.DataArray(np.ones((2, 4, 5), "u1"), {"C": [405, 488]}, list("CYX"))
    scopeio.write(tmp_path / "a.ome.tif", array)
    assert [image.name for image in scopeio.read(tmp_path / "a.ome.tif").images] == ["405", "488"]


def test_uneven_planes_are_said_to_become_even(tmp_path):
    array = xarray.DataArray(np.ones((3, 4, 5), "u1"), {"Z": [0.0, 1.0, 4.0]}, list("ZYX"))
    with pytest.warns(scopeio.ScopeioWarning, match="an even Z step of 2 µm"):
        scopeio.write(tmp_path / "a.ims", array)
