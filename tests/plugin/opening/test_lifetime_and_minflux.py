"""The layers of lifetime stacks and MINFLUX data sets."""

import numpy as np
import pytest
from build_lifetime import decays, lifetime_stack
from build_minflux import flat_table, measurement, nested_table, table_stack
from build_obf import write_obf
from build_other import counts
from viewing import SCANS, picture, scan
from window import drop

import napari_scopeio as scopeio

DATA = decays(np.repeat([1.0, 3, 0], 24).reshape(6, 12))


def test_the_sum_is_the_first_picture(model, tmp_path):
    stacks = [
        lifetime_stack(DATA),
        scan("plain {1}", **SCANS["plane"]),
        lifetime_stack(DATA, "B {2}"),
    ]
    layers = model.open(write_obf(tmp_path / "a.msr", *stacks), plugin=None)
    assert [(layer.name, layer.visible) for layer in layers] == [
        ("Cy5 {0}", False),
        ("plain {1}", False),
        ("B {2}", False),
        ("Cy5 {0} sum", True),
        ("Cy5 {0} mean arrival time", False),
        ("B {2} sum", False),
        ("B {2} mean arrival time", False),
    ]
    np.testing.assert_array_equal(picture(layers[3]), DATA.sum(0))
    assert (layers[3].contrast_limits, layers[4].dtype) == ([0, 400], "float32")
    model.layers.save(str(tmp_path / "b.obf"))
    names = [layer.name for layer in layers]
    model.layers.clear()
    assert [layer.name for layer in model.open(tmp_path / "b.obf", plugin=None)] == names


def test_the_first_picture_of_a_volume_reads_few_planes(model, tmp_path, reads):
    data = counts((100, 20, 40, 40), "i2")
    path = write_obf(tmp_path / "a.msr", lifetime_stack(data, others=("Z",)))
    _, total, _ = model.open(path, plugin=None)
    np.testing.assert_array_equal(picture(total), data[:, 9].sum(0))
    assert sum(count for _, count in reads) < 2.1 * data[:, 0].nbytes


@pytest.mark.parametrize("depth", [0, 3e-7])
@pytest.mark.parametrize("beside", [None, "plane", "stack", "4D", "lifetime"])
def test_every_localisation_is_seen_on_the_images(model, tmp_path, depth, beside):
    truth = measurement(40, depth=depth)
    stacks = [table_stack(flat_table(truth))] + ([scan(**SCANS[beside])] if beside else [])
    model.open(write_obf(tmp_path / "a.msr", *stacks), plugin=None)
    points = model.layers["run 1"]
    world = np.array([points.data_to_world(point) for point in points.data])
    count = 3 if depth else 2
    np.testing.assert_allclose(world[:, -count:], truth["loc"][:, count - 1 :: -1] * 1e6)
    assert (len(points._view_data), points.features["tid"].tolist()) == (40, truth["tid"].tolist())
    assert str(model.layers.extent.units[-1]) == "micrometer"
    reach = np.array(model.canvas.size) / model.scene.camera.zoom / 2
    assert (np.abs(world[:, -2:] - model.scene.camera.center[1:]) <= reach).all()


def test_tracking_gives_hidden_tracks_and_saving_keeps_the_data_set(
    viewer, tmp_path, notifications
):
    truth = measurement(200, per_trace=50, depth=1e-7)
    viewer.window.add_plugin_dock_widget("napari-scopeio")
    drop(viewer, write_obf(tmp_path / "a.msr", table_stack(nested_table(truth))))
    points, tracks = viewer.layers
    red, green, blue = viewer.screenshot(flash=False).astype(int)[..., :3].T
    assert ((red > 200) & (green > 100) & (blue < 50)).sum() > 30
    assert (tracks.visible, tracks.data[:, 0].tolist()) == (False, truth["tid"].tolist())
    np.testing.assert_allclose(
        tracks.data[:, 1] * tracks.scale[0] + tracks.translate[0], truth["tim"]
    )
    points.visible, tracks.visible = False, True
    assert viewer.screenshot(flash=False)[..., :3].any()
    viewer.layers.save(str(tmp_path / "b.obf"))
    (saved,) = scopeio.read(tmp_path / "b.obf").objects
    assert (len(saved.positions), notifications) == (200, [])


def test_a_file_with_only_a_damaged_data_set_says_why(model, tmp_path):
    path = write_obf(tmp_path / "a.msr", table_stack(flat_table(measurement(9)), shape=[-1]))
    with pytest.raises(scopeio.ScopeioError, match="'run 1': the description of its table"):
        model.open(path, plugin="napari-scopeio")
