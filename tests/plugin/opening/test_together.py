"""Several files in one viewer."""

import itertools
import os

import corpus
import numpy as np
import pytest
from build_obf import NO_UNIT, Stack, write_obf
from build_other import counts, write_ims
from build_scene import add_scene
from viewing import SCANS, is_on_screen, numbered, picture, scan, write_scan

import napari_scopeio as scopeio
from napari_scopeio._plugin.opening.folder import open_files_in


def steps(image):
    return [(axis.name, axis.size, axis.scale, axis.origin, axis.unit) for axis in image.axes]


@pytest.mark.parametrize("kinds", itertools.permutations(SCANS, 2), ids=" then ".join)
def test_any_two_kinds_keep_sliders_units_and_calibration(model, tmp_path, kinds):
    paths = [write_scan(tmp_path, kind) for kind in kinds]
    _, opened = (model.open(path, plugin=None) for path in paths)
    newest = next(layer for layer in opened if layer.visible)
    assert max(model.dims.nsteps[:-2], default=0) < 200
    assert [str(unit) for unit in model.layers.extent.units[-2:]] == ["micrometer"] * 2
    originals = [scopeio.read(path).images[0] for path in paths]
    assert picture(newest).shape == originals[1].shape[-2:]
    assert is_on_screen(model, newest)
    model.layers.save(str(tmp_path / "out.obf"))
    stacks = [
        x for x in scopeio.read(tmp_path / "out.obf").images if x.name.partition(" (")[0] == "scan"
    ]
    for original, saved in zip(originals, stacks, strict=True):
        assert steps(saved) == steps(original)
        np.testing.assert_array_equal(saved.data, original.data)


@pytest.mark.parametrize("lifetime_first", [True, False])
@pytest.mark.parametrize(
    "plain",
    [{}, {"units": ("s", "um", "um"), "scale": (60, 1, 1)}, {"units": "um"}],
    ids=["pixels", "movie", "stack"],
)
def test_a_lifetime_stack_beside_a_layer_that_is_not_ours(model, tmp_path, plain, lifetime_first):
    if not lifetime_first:
        model.add_image(numbered(30, 6, 8), **plain)
    layer, *_ = model.open(write_scan(tmp_path, "lifetime"), plugin=None)
    if lifetime_first:
        model.add_image(numbered(30, 6, 8), **plain)
    assert max(model.dims.nsteps) < 30_000
    model.layers.selection.active = layer
    model.layers.save(str(tmp_path / "out.obf"), selected=True)
    axis = scopeio.read(tmp_path / "out.obf").images[0].axes[0]
    assert (axis.name, axis.scale, axis.unit) == ("Cy5 LT", pytest.approx(8e-11), "s")


def test_a_movie_is_seen_wherever_the_sliders_of_others_stand(model, tmp_path):
    model.open(write_scan(tmp_path, "lifetime"), plugin=None)
    (movie,) = model.open(write_scan(tmp_path, "movie"), plugin=None)
    for step in (0, 19):
        model.dims.set_current_step(1, step)
        assert picture(movie) is not None


def test_3d_shows_depth_after_a_movie(model, tmp_path):
    model.open(write_scan(tmp_path, "movie"), plugin=None)
    (stack,) = model.open(write_scan(tmp_path, "stack"), plugin=None)
    model.dims.ndisplay = 3
    assert picture(stack).shape == (5, 6, 8)


@pytest.mark.parametrize("first", ["stack", "movie"])
def test_tracks_keep_their_time_or_are_named(model, tmp_path, notifications, first):
    model.open(write_scan(tmp_path, first), plugin=None)
    path = write_ims(tmp_path / "b.ims", counts((5, 1, 4, 8, 12)))
    add_scene(path)
    _, spots, *others = model.open(path, plugin=None)
    originals = scopeio.read(path).objects
    assert spots.data[:, 0].tolist() == originals[0].time_indices.tolist()
    if first == "stack":
        assert others[0].data[:, 1].tolist() == originals[1].time_indices.tolist()
    else:
        assert "draws tracks on at most 4 axes" in notifications[0]
        assert (len(others), spots.data[:, 2].any()) == (1, False)


@pytest.mark.parametrize("order", [1, -1])
def test_an_uncalibrated_file_does_not_cost_the_scale_bar(model, tmp_path, notifications, order):
    bare = Stack(numbered(6, 8), "bare", ["", ""], [8, 6], [0, 0], [NO_UNIT] * 2)
    for path in [write_obf(tmp_path / "bare.obf", bare), write_scan(tmp_path, "plane")][::order]:
        model.open(path, plugin=None)
    assert str(model.layers.extent.units[-1]) == "micrometer"
    assert "'bare' has no calibration" in notifications[-1]
    model.layers["bare"].data = model.layers["bare"].data[:3]
    model.layers.save(str(tmp_path / "out.obf"))
    saved = scopeio.read(tmp_path / "out.obf").images[::order]
    assert [image.axes[0].unit for image in saved] == [None, "µm"]


@pytest.mark.parametrize(
    "axes",
    [SCANS["line scan"], SCANS["XZ movie"], {"T": (40, 5), "Z": (7, 0.1)}],
    ids=["XT", "XZT", "ZT"],
)
@pytest.mark.parametrize("order", [1, -1])
def test_scans_beside_an_image_are_pictures(model, tmp_path, axes, order):
    stacks = [scan("odd", **axes), scan("volume", **SCANS["stack"])][::order]
    model.open(write_obf(tmp_path / "a.msr", *stacks), plugin=None)
    layer = model.layers["odd"]
    layer.visible = True
    assert picture(layer).shape == tuple(size for size, _ in axes.values())[-2:]
    assert str(model.layers.extent.units[-2]) == "micrometer"
    layer.data = layer.data[..., 2:, :]
    model.layers.save(str(tmp_path / "out.obf"))
    saved = scopeio.read(tmp_path / "out.obf").images[::order][0]
    assert {a.name: a.scale for a in saved.axes} == pytest.approx(
        {k: v[1] for k, v in axes.items()}
    )


@pytest.mark.parametrize(("line_seconds", "unit"), [(0.1, "second"), (1e-5, "micrometer")])
def test_a_line_scan_alone_keeps_seconds_unless_it_would_be_a_line(
    model, tmp_path, line_seconds, unit
):
    path = write_obf(tmp_path / "a.msr", scan(T=(40, line_seconds), X=(8, 0.5)))
    assert str(model.open(path, plugin=None)[0].units[0]) == unit


def test_names_carry_their_file_only_beside_another(model, tmp_path):
    (tmp_path / "day 2").mkdir()
    paths = [tmp_path / name for name in ("a.msr", "b.msr", "day 2/a.msr")]
    model.add_image(numbered(6, 8), name="sketch")
    for path in paths:
        model.open(write_obf(path, scan("Ch1 {0}", **SCANS["plane"])), plugin=None)
    names = ["sketch", "Ch1 {0}", "Ch1 {0} (b.msr)", "Ch1 {0} (a.msr in day 2)"]
    assert [layer.name for layer in model.layers] == names
    model.layers.save(str(tmp_path / "all.obf"))
    assert [image.name for image in scopeio.read(tmp_path / "all.obf").images] == names
    model.layers.save(str(tmp_path / "last.obf"), selected=True)
    assert scopeio.read(tmp_path / "last.obf").images[0].name == "Ch1 {0}"


def test_a_folder_opens_in_natural_order_and_past_a_bad_file(model, tmp_path, notifications):
    names = ["cell.msr", "cell 2.OBF", "Cell 10.msr", "day 9/x.msr", "day 10/x.msr"]
    for name in [*names, "._cell.msr", ".trash/y.msr", "a.ome.zarr/z.obf"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        write_obf(tmp_path / name, scan(**SCANS["plane"]))
    (tmp_path / "cell 3.ims").write_bytes(b"broken")
    (tmp_path / "notes.txt").write_text("no image")
    open_files_in(model, tmp_path)
    assert [layer.source.path for layer in model.layers] == [str(tmp_path / n) for n in names]
    (message,) = notifications
    assert "cell 3.ims" in message
    (tmp_path / "empty").mkdir()
    open_files_in(model, tmp_path / "empty")
    assert "there is no OBF" in notifications[1]


def one_of_each_layout():
    """Many files of the corpus differ only in how their bytes are stored."""
    found = {}
    for name in corpus.EXPECTED:
        try:
            file = corpus.read(name)
        except scopeio.ScopeioError:
            continue
        if file.images:
            found.setdefault(frozenset(repr(steps(image)) for image in file.images), file)
    return list(found.values())


@corpus.needed
def test_the_corpus_in_pairs(model):
    """Each layout meets three others, before and after it. SCOPEIO_ALL_PAIRS makes that all."""
    files = one_of_each_layout()
    assert len(files) > 25
    offsets = range(len(files)) if os.environ.get("SCOPEIO_ALL_PAIRS") else (3, 11, 19)
    for index, first in enumerate(files):
        for offset in offsets:
            pair = first.path, files[(index + offset) % len(files)].path
            model.layers.clear()
            _, opened = (model.open(path, plugin=None) for path in pair)
            newest = next(layer for layer in opened if layer.visible)
            assert max(model.dims.nsteps[:-2], default=0) <= 20_000, pair
            assert model.layers.extent.units is not None, pair
            assert is_on_screen(model, newest), pair
