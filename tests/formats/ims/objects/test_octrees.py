import pickle

import h5py
import numpy as np
import pytest
from build_octree import add_octrees, ball
from build_other import counts
from scipy.ndimage import map_coordinates
from skimage.measure import marching_cubes
from viewing import picture, write_placed

import napari_scopeio as scopeio
from napari_scopeio._cli.main import main
from napari_scopeio._formats.ims.objects import surfaces

GROUP = "Scene8/Content/MegaSurfaces0"
SHAPE, STEPS = (12, 44, 50), np.array([2, 0.5, 0.5])
BIG, SMALL = ball(19.3, (11, 42, 45)), ball(2.2, (7, 7, 7))


def centre(index):
    return (np.array(index) + 0.5) * STEPS


def write(path, parts, step=STEPS, **options):
    write_placed(path, (0, 0, 0), SHAPE, STEPS, counts((2, 1, *SHAPE)))
    with h5py.File(path, "a") as file:
        add_octrees(file, parts, step, **options)
    return path


@pytest.fixture
def path(tmp_path):
    parts = [
        (BIG, centre((0, 1, 2)), 0),
        (SMALL, centre((-2, 0, 45)), 1),
        (SMALL, centre((4, 9, 9)), 1),
    ]
    return write(tmp_path / "a.ims", parts, edges=[(0, 2)])


def expected_labels():
    labels = np.zeros((2, *SHAPE), int)
    labels[0, :11, 1:43, 2:47] = BIG > 0
    labels[1, :5, :7, 45:] = 2 * (SMALL > 0)[2:, :, :5]
    labels[1, 4:11, 9:16, 9:16] = 3 * (SMALL > 0)
    return labels


def test_the_real_file_matches_what_imaris_stored(imaris9):
    file = scopeio.read(imaris9)
    surface, pixels = file.objects[1], np.asarray(file.images[0].data)
    with h5py.File(imaris9) as raw:
        stored = raw[f"{GROUP}/SurfaceModelInfo"][()]
    assert (len(surface.faces), surface.color, file.skipped) == (147_332, (0.8, 0.8, 0), ())
    owners = surface.surface_indices[surface.faces[:, 0]]
    np.testing.assert_array_equal(np.bincount(owners), stored["NumberOfTriangles"])
    volumes = np.bincount(owners, np.linalg.det(surface.vertices[surface.faces][..., ::-1]) / 6)
    np.testing.assert_allclose(volumes, stored["Volume"], rtol=0.03)
    labels = np.asarray(surface.labels.data).ravel()
    for name, weights in (("Number of Voxels", None), ("Intensity Sum Ch=1", pixels.ravel())):
        stated = surface.features[f"{name} Image=Image 1"]
        np.testing.assert_array_equal(np.bincount(labels, weights)[1:], stated)


def test_meshes_statistics_and_tracks(path):
    surface, tracks = scopeio.read(path).objects
    assert isinstance(surface, scopeio.Surface)
    vertices, faces, _, _ = marching_cubes(BIG, 0, method="lorensen")
    own = surface.vertices[surface.surface_indices == 0]
    assert (len(own), (surface.surface_indices[surface.faces[:, 0]] == 0).sum()) == (
        len(vertices),
        len(faces),
    )
    np.testing.assert_allclose(own.mean(0), centre((0, 1, 2)) + vertices.mean(0) * STEPS, 1e-4)
    np.testing.assert_array_equal(surface.time_indices, surface.surface_indices > 0)
    assert surface.features["Volume [um^3]"].tolist() == [50, 51, 52]
    np.testing.assert_allclose(tracks.positions[1], centre((7, 12, 12)))


@pytest.mark.parametrize("key", [(), np.s_[0, 5], np.s_[:, 1::3, 30:2:-5, 44:], np.s_[1, :, 12]])
def test_any_part_of_the_labels(path, key):
    labels = pickle.loads(pickle.dumps(scopeio.read(path).objects[0].labels.data))
    np.testing.assert_array_equal(labels[key], expected_labels()[key])


def test_a_coarser_grid_is_interpolated(tmp_path):
    step, low = STEPS * (1, 4, 4), np.array([1, 1.1, 2.3])
    path = write(tmp_path / "a.ims", [(ball(3.3, (11, 10, 10)), low, 0)], step)
    at = (centre(np.indices(SHAPE).T) - low) / step
    field = map_coordinates(ball(3.3, (11, 10, 10)), at.T, order=1, cval=-1)
    labels = np.asarray(scopeio.read(path).objects[0].labels.data[0])
    np.testing.assert_array_equal(labels[abs(field) > 1e-3], (field > 0)[abs(field) > 1e-3])


def test_layers(path, model, notifications):
    image, labels, surface, _ = model.open(path, plugin="napari-scopeio")
    np.testing.assert_array_equal(picture(labels), expected_labels()[0, 5])
    assert (tuple(labels.scale), labels.units) == (tuple(image.scale), image.units)
    assert labels.features.set_index("index")["ID"][3] == surface.features["ID"].max() == 104
    assert (hasattr(labels.data, "dask"), notifications) == (True, [])


def test_many_surfaces_wait_until_they_are_shown(tmp_path, model, reads, notifications):
    parts = [(SMALL, centre((n % 2 * 20 + 2, n % 37, n % 41)), 0) for n in range(501)]
    path = write(tmp_path / "a.ims", parts)
    with h5py.File(path) as file:
        words = file[f"{GROUP}/BlockData"].id
        chunks = {words.get_chunk_info(n).byte_offset for n in range(words.get_num_chunks())}
    _, labels, surface = model.open(path, plugin="napari-scopeio")
    assert "'nuclei' is large" in notifications[0]
    np.asarray(labels.data[0, 11])
    assert not chunks & {offset for offset, _ in reads}
    surface.visible = labels.visible = True
    assert len(surface.faces) == 501 * len(marching_cubes(SMALL, 0, method="lorensen")[1])
    assert picture(labels).any()


@pytest.mark.parametrize(
    ("name", "field", "value"),
    [
        ("SurfaceModel", "SizeX", 2**40),
        ("SurfaceModel", "ExtendMaxY", np.nan),
        ("SurfaceModel", "DataCountPerChildNode", 27),
        ("SurfaceModel", "BlockInfoEnd", 10**6),
        ("SurfaceModelInfo", "NodeCount", 3),
        ("LevelInfo", "SamplingX", 1),
        ("BlockInfo", "ParentBlockIndex", -1),
        ("BlockInfo", "LeafBegin", -8),
        ("SplitOffset", "Data", 0),
        ("BlockData", None, 0),
        ("BlockData", None, -1),
    ],
)
def test_a_damaged_octree_is_skipped_by_name(path, model, name, field, value):
    with h5py.File(path, "a") as file:
        rows = file[GROUP][name][()]
        (rows[field] if field else rows)[0] = value
        file[GROUP][name][...] = rows
    (part,) = scopeio.read(path).skipped
    assert (part.name, part.is_damaged) == ("nuclei", True)
    assert len(model.open(path, plugin="napari-scopeio")) == 1


def test_damage_in_a_large_object_is_an_error_on_use(path, monkeypatch, capsys):
    monkeypatch.setattr(surfaces, "_QUICK_SURFACES", 0)
    with h5py.File(path, "a") as file:
        file[f"{GROUP}/BlockData"][0] = -1
    surface = scopeio.read(path).objects[0]
    for use in (lambda: surface.faces, surface.labels.data.compute):
        with pytest.raises(scopeio.ScopeioError, match=r"a\.ims: surfaces 'nuclei': its octree"):
            use()
    assert main(["verify", str(path)]) == 1
    assert "DAMAGED: 'nuclei'" in capsys.readouterr().out


def test_cached_labels_notice_a_changed_file(path):
    labels = scopeio.read(path).objects[0].labels.data
    labels.compute()
    path.write_bytes(b"other")
    with pytest.raises(scopeio.ScopeioError, match="changed or replaced"):
        labels.compute()


def test_surfaces_open_in_3d_under_a_resting_pointer(path, viewer):
    viewer.dims.ndisplay, viewer.mouse_over_canvas = 3, True
    viewer.open(path, plugin="napari-scopeio")
    assert [type(layer).__name__ for layer in viewer.layers][:3] == ["Image", "Labels", "Surface"]
    assert viewer.mouse_over_canvas
