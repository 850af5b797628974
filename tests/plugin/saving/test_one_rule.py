"""Where features meet in one save, a value is kept or a notice names it."""

import corpus
import h5py
import npe2
import numpy as np
import pytest
from build_minflux import flat_table, measurement, table_stack
from build_obf import NO_UNIT, Stack, write_obf
from build_other import counts
from build_tracked import FRAMES, write_tracked
from napari.components import ViewerModel
from viewing import SCANS, scan, write_scan

import napari_scopeio as scopeio

UNEVEN = [0, 1, 2, 60, 120, 180]


@pytest.fixture
def source(tmp_path):
    return write_tracked(tmp_path / "a.ims")


@pytest.fixture
def layers(model, source):
    return model.open(source, plugin="napari-scopeio")


@pytest.fixture
def save(model, tmp_path, notifications):
    def save(name="b.ims", **options):
        notifications.clear()
        model.layers.save(str(tmp_path / name), **options)
        return corpus.quietly(scopeio.read, tmp_path / name)

    return save


def missing(item):
    """For each feature with gaps, the rows that lack it."""
    floats = {name: x for name, x in item.features.items() if x.dtype.kind == "f"}
    return {k: np.flatnonzero(np.isnan(x)).tolist() for k, x in floats.items() if np.isnan(x).any()}


def lost_columns(saved, source):
    return [
        sorted(b.features.keys() - a.features.keys())
        for a, b in zip(saved.objects, scopeio.read(source).objects, strict=True)
    ]


def test_spots_stay_with_their_image_when_it_is_not_the_first(model, source, save, tmp_path):
    model.open(write_scan(tmp_path, "plane"), plugin=None)
    model.open(source, plugin=None)
    saved = save()
    assert [image.shape for image in saved.images] == [(FRAMES, 4, 8, 12), (6, 8)]
    for after, before in zip(saved.objects, scopeio.read(source).objects, strict=True):
        np.testing.assert_array_equal(after.positions, before.positions)
        np.testing.assert_equal(dict(after.features), dict(before.features))


def test_two_movies_each_keep_their_spots(model, layers, save, tmp_path):
    other = write_tracked(tmp_path / "c.ims", (7, 100, 200), depth=2, seconds=UNEVEN)
    given = [x.data_to_world(x.data[-1]) for x in (layers[1], model.open(other, plugin=None)[1])]
    reopened = ViewerModel().open(save().path, plugin=None)
    found = [x.data_to_world(x.data[-1]) for x in reopened if type(x).__name__ == "Points"]
    np.testing.assert_allclose(found, given, atol=1e-5)


def test_localisations_keep_their_depth_beside_a_flat_image(model, save, tmp_path):
    truth = measurement(12, depth=3e-7)
    stacks = scan(**SCANS["plane"]), table_stack(flat_table(truth))
    model.open(write_obf(tmp_path / "a.msr", *stacks), plugin=None)
    np.testing.assert_allclose(save().objects[0].positions, truth["loc"][:, ::-1] * 1e6, atol=1e-6)


def test_spots_stay_on_an_image_that_was_rotated_with_them(layers, source, save, notifications):
    for layer in layers:
        layer.rotate = 30
    saved = save()
    np.testing.assert_array_equal(
        saved.objects[0].positions, scopeio.read(source).objects[0].positions
    )
    assert notifications == ["Saved b.ims, but 'Channel 0' is saved without its rotation"]


@pytest.mark.parametrize("how", ["in place", "adjusted", "in memory", "without tracks"])
def test_every_second_frame_keeps_its_spots(model, layers, save, notifications, how):
    image, points, tracks = layers
    image.data = np.asarray(image.data[::2]) if how == "in memory" else image.data[::2]
    if how != "in place":
        image.scale = image.scale * (2, 1, 1, 1)
    if how == "without tracks":
        model.layers.remove(tracks)
    spots, tracks = save().objects
    rows = points.data[:, 0] % 2 == 0
    assert spots.time_indices.tolist() == (points.data[rows, 0] / 2).tolist()
    np.testing.assert_equal(dict(spots.features), dict(points.features[rows]))
    assert tracks.branch_ids.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert "9 spots of 'cells' are left out" in notifications[0]


def test_one_frame_keeps_its_spots_and_its_time(layers, save):
    layers[0].data = layers[0].data[4]
    saved = save()
    assert saved.objects[0].features["ID"].tolist() == [112, 113, 114]
    assert saved.images[0].start_time.second == 40


def test_reversed_frames_take_their_spots_along(layers, save):
    layers[0].data = layers[0].data[::-1]
    assert save().objects[0].features["ID"][:3].tolist() == [115, 116, 117]


@pytest.mark.parametrize("corner", [(0, 0, 0), (0, 50_000, 50_000)])
def test_a_moved_spot_costs_only_its_own_row_and_track(
    model, save, tmp_path, notifications, corner
):
    points = model.open(write_tracked(tmp_path / "a.ims", corner), plugin=None)[1]
    points.data[4, -1] += 0.125
    spots, tracks = save().objects
    assert spots.positions[4, 2] == corner[2] + 3.625 / 4
    assert missing(spots) == {"Intensity Mean": [4], "Position X [um]": [4]}
    assert missing(tracks) == {"Track Length [um]": list(range(6, 12))}
    assert "in 1 of its spots, 'cells' loses the statistics" in notifications[0]


def test_a_shift_of_all_layers_costs_only_positions(layers, source, save):
    for layer in layers:
        layer.translate = layer.translate + np.array([0, 0, 0, 5])
    saved = save()
    assert lost_columns(saved, source) == [["Position X [um]"], []]
    assert saved.objects[0].positions[0, 2] == 15.625


def test_a_new_pixel_size_costs_only_lengths(layers, source, save):
    for layer in layers:
        layer.scale = layer.scale * (1, 1, 2, 2)
    lengths = [["Area [um^2]", "Position X [um]"], ["Track Length [um]"]]
    assert lost_columns(save(), source) == lengths


def test_a_new_size_costs_only_what_depends_on_it(layers, source, save):
    layers[1].size = 7
    assert lost_columns(save(), source) == [["Area [um^2]", "Intensity Mean"], []]


def test_the_other_tracks_keep_their_ids_and_features(layers, save, notifications):
    layers[2].data = layers[2].data[layers[2].data[:, 0] != 1]
    spots, tracks = save().objects
    assert (len(spots.positions), missing(spots), missing(tracks)) == (18, {}, {})
    assert tracks.branch_ids.tolist() == [0] * FRAMES + [2] * FRAMES
    assert np.unique(tracks.features["Track Length [um]"]).tolist() == [40, 42]
    assert notifications == []


def test_rows_that_were_cut_out_of_the_data_shift_no_features(layers, save):
    layers[1].data = np.delete(layers[1].data, 2, axis=0)
    spots, _ = save().objects
    assert spots.features["ID"].tolist() == [100, 101, *range(103, 118)]
    assert spots.features["Quality"].tolist() == [30, 31, *range(33, 48)]


@pytest.mark.parametrize("has_viewer", [True, False])
def test_a_new_spot_joins_no_track(layers, source, tmp_path, has_viewer):
    if not has_viewer:
        made = npe2.read([str(source)], stack=False)
        layers = [type(layers[0]).create(*each) for each in made]
    layers[1].remove([17])
    layers[1].add([5, 1, 1, 1])
    data = [layer.as_layer_data_tuple() for layer in layers]
    npe2.write(str(tmp_path / "b.ims"), data, plugin_name="napari-scopeio")
    spots, tracks = scopeio.read(tmp_path / "b.ims").objects
    assert (len(spots.positions), len(tracks.positions)) == (18, 17)
    assert spots.features["ID"][-1] > 117
    assert missing(spots)["Intensity Mean"] == [17]


def test_own_ids_and_features_are_kept_or_named(model, save, notifications):
    model.add_image(counts((3, 8, 12)), axis_labels="TYX")
    model.add_labels(counts((3, 8, 12)), name="mask", features={"kind": ["a", "b"]})
    rows = np.array([[7, 0, 1, 1], [7, 1, 2, 2], [42, 0, 3, 3], [42, 2, 4, 4]])
    model.add_points(rows[:, 1:], name="found", features={"ID": ["w", "x", "y", "z"]})
    model.add_tracks(rows, name="paths")
    spots, tracks = save().objects
    assert (spots.features["ID (2)"].tolist(), tracks.branch_ids.tolist()) == (
        [*"wyxz"],
        [7, 7, 42, 42],
    )
    for words in ("without its features 'kind'", "saved as 'ID (2)'", "'paths' takes the name"):
        assert words in notifications[0]


@pytest.mark.parametrize("edit", [{"name": "dividing tracks"}, {"colormap": "red"}])
def test_a_new_look_of_tracks_is_named(layers, save, notifications, edit):
    for key, value in edit.items():
        setattr(layers[2], key, value)
    save()
    assert "takes the name and colour of the spots" in notifications[0]


def test_a_viewer_lends_no_times_to_another(model, save, tmp_path, notifications):
    other = ViewerModel()
    movie = other.open(write_tracked(tmp_path / "a.ims", seconds=UNEVEN), plugin=None)[0]
    place = {key: getattr(movie, key) for key in ("scale", "translate", "units", "axis_labels")}
    model.add_labels(counts(movie.data.shape), **place)
    (image,) = save("b.obf").images
    assert (image.axes[0].positions, image.start_time, notifications) == (None, None, [])


def test_a_slice_remembers_its_file_when_its_source_is_closed(model, save, tmp_path):
    movie = model.open(write_tracked(tmp_path / "a.ims", seconds=UNEVEN), plugin=None)[0]
    model.add_image(movie.data[:4], scale=movie.scale, translate=movie.translate)
    del model.layers[:3]
    (image,) = save("b.obf").images
    assert (image.axes[0].positions, image.axes[0].unit) == ((0, 1, 2, 60), "s")
    assert image.metadata["acquisition"] == {"objective": "63× NA 1.3"}


def test_a_crop_of_an_uncalibrated_stack_stays_so(model, save, tmp_path):
    stack = Stack(counts((6, 8)), labels=["", ""], lengths=[8, 6], units=[NO_UNIT] * 2)
    (layer,) = model.open(write_obf(tmp_path / "a.obf", stack), plugin=None)
    layer.data = layer.data[1:4, ::2]
    assert save("b.obf").images[0].axes == (scopeio.Axis("Y", 3), scopeio.Axis("X", 4))


@pytest.mark.parametrize("name", ["b.ims", "b.ome.tif"])
def test_labels_open_as_labels(model, layers, save, name):
    model.layers.selection.active = layers[0]
    model._new_labels()
    opened = ViewerModel().open(save(name).path, plugin="napari-scopeio")
    assert [type(layer).__name__ for layer in opened[:2]] == ["Image", "Labels"]


@pytest.mark.parametrize("is_cut", [False, True])
def test_unknown_groups_are_kept_or_named(model, source, save, notifications, is_cut):
    with h5py.File(source, "a") as file:
        file["Annotations/notes"] = [1, 2, 3]
        file.attrs["Lab"] = "B12"
    image = model.open(source, plugin=None)[0]
    image.data = image.data[..., 1 if is_cut else 0 :]
    with h5py.File(save().path) as file:
        assert ["Annotations/notes" in file, "Lab" in file.attrs] == [not is_cut] * 2
    assert ["parts 'Annotations', 'Lab' are left behind" in text for text in notifications] == [
        True
    ] * is_cut


@pytest.fixture
def two_movies(model, layers, save, tmp_path):
    model.open(write_tracked(tmp_path / "c.ims", (7, 100, 200), depth=2), plugin=None)[
        1
    ].name = "far"
    return save()


@pytest.mark.parametrize(
    ("order", "names"), [([0], ["cells"]), ([1], ["far"]), ([1, 0], ["cells", "far"])]
)
def test_each_image_takes_its_own_spots_along(two_movies, tmp_path, order, names):
    scopeio.write(tmp_path / "d.ims", [two_movies.images[index] for index in order])
    found = {item.name: item for item in scopeio.read(tmp_path / "d.ims").objects}
    assert sorted(found) == [each for name in names for each in (name, f"{name} tracks")]
    for before in (item for item in two_movies.objects if item.name in found):
        np.testing.assert_array_equal(found[before.name].positions, before.positions)


def test_a_movie_keeps_its_spots_beside_a_still_image_with_surfaces(model, layers, save, imaris9):
    model.open(imaris9, plugin=None)
    found = {item.name: item for item in save().objects}
    assert (len(found["Surfaces 1"].faces), len(found["cells tracks"].positions)) == (147_332, 18)


def test_a_mask_does_not_take_the_place_of_a_recalibrated_image(
    model, save, imaris9, notifications
):
    image = model.open(imaris9, plugin=None)[0]
    image.scale = image.scale * 1.1
    assert [each._is_labels for each in save().images] == [False, True]
    assert "left behind, because the image's size, position or pixel size" in notifications[0]


def test_the_table_of_surface_labels_is_named_when_it_is_lost(model, save, imaris9, notifications):
    model.open(imaris9, plugin=None)
    save("b.obf")
    assert "'Surfaces 1 labels' is saved without its features 'ID'" in notifications[0]


@pytest.mark.parametrize("count", [1, 3])
def test_a_new_frame_interval_costs_only_times(layers, source, save, count):
    for layer in layers[:count]:
        layer.scale = layer.scale * (5, 1, 1, 1)
    saved = save()
    assert saved.objects[0].time_indices.tolist() == layers[1].data[:, 0].tolist()
    assert lost_columns(saved, source) == [[], ["Track Duration [s]"]]


@pytest.mark.parametrize(
    ("cut", "words"),
    [
        (lambda data: np.asarray(data[2:]), "it is not known which frames 'Channel 0' has kept"),
        (lambda data: data[2:], "sliced along 'T', but has its old scale and translation"),
        (lambda data: data[:, :, ::-1], "sliced along 'Y', but has its old scale"),
    ],
)
def test_a_cut_that_its_layer_does_not_show_is_named(layers, save, notifications, cut, words):
    layers[0].data = cut(layers[0].data)
    save()
    assert words in notifications[0]


def test_a_flipped_image_leaves_its_scene_behind(model, layers, save, notifications):
    layers[0].data = layers[0].data[..., ::-1]
    del model.layers[1:]
    assert (save().objects, "has been flipped" in notifications[0]) == ((), True)


def test_long_texts_are_named_when_they_are_cut(layers, save, notifications):
    layers[1].features = layers[1].features.assign(path="x" * 300)
    save()
    assert notifications == [
        "Saved b.ims, but IMS cuts the texts of 'path' of 'cells' to 255 bytes"
    ]


def test_an_image_with_only_tracks_goes_to_ome_tiff(model, layers, save, notifications):
    del model.layers[1]
    assert len(save("b.ome.tif", plugin="napari-scopeio").images) == 1
    assert notifications == ["Saved b.ome.tif, but OME-TIFF cannot hold 'cells tracks'"]
