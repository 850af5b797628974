"""File > Save with the type that the dialog proposes."""

import os

import imageio.v3 as iio
import npe2
import numpy as np
import pytest
import tifffile
from build_minflux import flat_table, measurement, table_stack
from build_obf import Stack, write_obf
from build_other import arf_bytes, counts, write_ims
from build_scene import add_scene
from napari.plugins import _npe2
from window import drop, save_as_proposed

import napari_scopeio as scopeio

PLANE = counts((6, 8), "u1")
BUILDERS = {
    "one.msr": lambda p: write_obf(p, Stack(PLANE)),
    "two.msr": lambda p: write_obf(p, Stack(PLANE), Stack(PLANE)),
    "minflux.msr": lambda p: write_obf(p, Stack(PLANE), table_stack(flat_table(measurement(9)))),
    "levels.ims": lambda p: write_ims(p, np.broadcast_to(PLANE, (1, 2, 1, 6, 8)), levels=2),
    "objects.ims": lambda p: add_scene(write_ims(p, counts((5, 1, 4, 8, 12)))),
    "one.arf": lambda p: p.write_bytes(arf_bytes(PLANE[None].astype("u2"), 12, version=1)),
}
OURS = [".ims", ".obf", ".ome.tif", ".ome.zarr", ".dbl", ".arf"]


@pytest.fixture
def opened(model, tmp_path):
    def open_files(*names, viewer=model):
        for name in names:
            BUILDERS[name](tmp_path / name)
        return viewer.open([tmp_path / name for name in names], plugin=None)

    return open_files


@pytest.fixture(params=["napari", "napari-scopeio"], ids="{} found last".format)
def _any_machine(model, request):
    """The order in which plugins are found differs between machines."""
    manager = npe2.PluginManager.instance()
    manager._contrib.reindex(manager[request.param])


def offered(layers):
    text, writers = _npe2.file_extensions_string_for_layers(layers)
    assert len(text.split(";;")) == len(writers) == len(set(text.split(";;")))
    return writers


def extensions(layers):
    return [next(iter(writer.filename_extensions), "") for writer in offered(layers)]


def save(layers, path, writer):
    return _npe2.write_layers(path, layers, None, writer)[0]


@pytest.mark.usefixtures("_any_machine")
@pytest.mark.parametrize(
    ("names", "proposed"),
    [
        ("one.msr", ".obf"),
        ("two.msr", ".obf"),
        ("minflux.msr", ".obf"),
        ("levels.ims", ".ims"),
        ("one.arf", ".obf"),
        ("two.msr levels.ims", ".obf"),
        ("two.msr objects.ims", ".ims"),
    ],
)
def test_the_proposed_type_holds_the_layers(opened, tmp_path, names, proposed):
    layers = opened(*names.split())
    assert extensions(layers)[0] == proposed
    assert set(OURS) <= set(extensions(layers))
    (path,) = save(layers, tmp_path / "out 0.5um", offered(layers)[0])
    assert path == str(tmp_path / f"out 0.5um{proposed}")
    file = scopeio.read(path)
    assert len(file.images) == sum(hasattr(layer, "level_shapes") for layer in layers)
    assert bool(file.objects) == (len(file.images) < len(layers))


@pytest.mark.usefixtures("_any_machine")
@pytest.mark.parametrize("source", ["one.msr", "levels.ims", "mask"])
@pytest.mark.parametrize("extension", [".obf", ".IMS", ".ome.tiff", ".ome.zarr", ".dbl"])
def test_our_extensions_reach_our_writer_by_any_type(model, opened, tmp_path, source, extension):
    layer = opened(source.replace("mask", "one.msr"))[0]
    if source == "mask":
        layer = model.add_labels(PLANE, scale=layer.scale, translate=layer.translate)
    theirs = next(writer for writer in offered([layer]) if writer.plugin_name == "napari")
    for number, writer in enumerate((offered([layer])[0], theirs)):
        (path,) = save([layer], tmp_path / f"{number}{extension}", writer)
        (image,) = scopeio.read(path).images
        np.testing.assert_array_equal(image.data, PLANE)
        assert (image.axes[-1].scale, image.axes[-1].unit) == (pytest.approx(layer.scale[-1]), "µm")


def test_a_multiscale_layer_gives_a_sound_tiff_by_any_way(opened, tmp_path):
    layer = opened("levels.ims")[0]
    theirs = next(writer for writer in offered([layer]) if writer.plugin_name == "napari")
    paths = save([layer], tmp_path / "a.tif", theirs) + save([layer], tmp_path / "b", theirs)
    for path in paths + layer.save(str(tmp_path / "c.tif")):
        np.testing.assert_array_equal(tifffile.imread(path), PLANE)


def test_a_coarse_png_gets_a_notice(opened, tmp_path, notifications):
    layer = opened("levels.ims")[0]
    (path,) = save([layer], tmp_path / "a.png", offered([layer])[0])
    assert (iio.imread(path).shape, "only the coarsest level" in notifications[0]) == ((3, 4), True)


def test_other_extensions_give_what_napari_gives(opened, tmp_path):
    image, points = opened("minflux.msr")
    for layer, name in ((image, "a.png"), (image, "a.jpg"), (points, "a.csv")):
        (path,) = save([layer], tmp_path / name, offered([layer])[0])
        (own,) = layer.save(str(tmp_path / f"own {name}"), plugin="napari.")
        with open(path, "rb") as first, open(own, "rb") as second:
            assert (path, first.read()) == (str(tmp_path / name), second.read())
    before = os.listdir(tmp_path)
    assert save([image], tmp_path / "a.npy", offered([image])[0]) == []  # napari declines it
    assert os.listdir(tmp_path) == before


@pytest.mark.usefixtures("_any_machine")
def test_other_people_s_layers_lose_nothing(model, opened, tmp_path):
    opened("one.msr")
    first, second = model.add_image(PLANE), model.add_image(PLANE)
    shapes = [model.add_shapes([[[0, 900], [4, 904]]]) for _ in range(2)]
    assert [extensions(x)[0] for x in ([first], shapes[:1], shapes)] == [".tif", ".csv", ".svg"]
    (path,) = save([first], tmp_path / "a.tif", offered([first])[0])
    with tifffile.TiffFile(path) as tiff:
        assert not tiff.is_ome
    proposed = offered([first, second])[0]
    assert save([first, second], tmp_path / "a.svg", proposed) == [str(tmp_path / "a.svg")]
    assert len(scopeio.read(*save([first, second], tmp_path / "b", proposed)).images) == 2


@pytest.mark.parametrize("extension", [".obf", ".ome.tif"])
@pytest.mark.parametrize("kind", ["shapes", "vectors"])
def test_a_region_is_left_out_with_a_notice(
    model, opened, tmp_path, notifications, extension, kind
):
    opened("two.msr")
    getattr(model, f"add_{kind}")([[[0, 0], [1, 1]]], name="region", units="um")
    layers = list(model.layers)
    writer = offered(layers)[extensions(layers).index(extension)]
    assert len(scopeio.read(*save(layers, tmp_path / "out", writer)).images) == 2
    (message,) = notifications
    assert "'region' is left out" in message


def test_in_the_window(viewer, opened, tmp_path, monkeypatch):
    opened("levels.ims", viewer=viewer)
    types = save_as_proposed(viewer, monkeypatch, tmp_path / "a.ome.tif")
    assert (types[0], "napari builtins lossless" in types[6]) == ("ScopeIO Imaris (*.ims)", True)
    assert scopeio.read(tmp_path / "a.ome.tif").images[0].axes[-1].scale == 0.25
    viewer.layers.clear()
    BUILDERS["two.msr"](tmp_path / "two.msr")
    drop(viewer, tmp_path / "two.msr")
    save_as_proposed(viewer, monkeypatch, tmp_path / "b.png")
    np.testing.assert_array_equal(iio.imread(tmp_path / "b.png"), PLANE)
    save_as_proposed(viewer, monkeypatch, tmp_path / "c", selected=False)
    assert len(scopeio.read(tmp_path / "c.obf").images) == 2
