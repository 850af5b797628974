import json
import pickle
import shutil
from datetime import datetime

import numpy as np
import pytest
from build_other import noise

import napari_scopeio as scopeio
from napari_scopeio import Image, ScopeioError, ScopeioWarning
from napari_scopeio._cli.main import main
from napari_scopeio._model.views import at_level
from napari_scopeio._plugin.opening.reader import layers_for

zarr = pytest.importorskip("zarr")
DATA = noise((2, 3, 5, 21, 31))
AXES = {
    "t": ({"type": "time", "unit": "millisecond"}, 500, 0),
    "c": ({"type": "channel"}, 1, 0),
    "z": ({"type": "space", "unit": "micrometer"}, 2, 10),
    "y": ({"type": "space", "unit": "nanometer"}, 300, -600),
    "x": ({"type": "space", "unit": "micron"}, 0.25, 7),
}


def set_ome(group, **entries):
    is_new = group.metadata.zarr_format == 3
    group.attrs.update({"ome": {"version": "0.5", **entries}} if is_new else entries)


def add_image(group, order="tczyx", paths=("full/res", "s1"), data=DATA, **more):
    datasets = []
    for level, path in enumerate(paths):
        stored = data[..., :: level + 1, :: level + 1].transpose(*map("tczyx".index, order))
        group.create_array(path, data=stored, chunks=(2, 2, 4, 8, 8))
        scale = [AXES[name][1] * (level + 1 if name in "yx" else 1) for name in order]
        changes = [{"type": "scale", "scale": scale}]
        changes.append({"type": "translation", "translation": [AXES[name][2] for name in order]})
        datasets.append({"path": path, "coordinateTransformations": changes})
    axes = [{"name": name, **AXES[name][0]} for name in order]
    version = {"version": "0.4"} if group.metadata.zarr_format == 2 else {}
    channels = [
        {"label": name, "color": color, "window": {"start": 5, "end": 90}}
        for name, color in (("DAPI", "0000FF"), ("GFP", "00ff00"), ("Cy5", "#FF0000"))
    ]
    pyramid = {"axes": axes, "datasets": datasets, **version, **more}
    set_ome(group, multiscales=[pyramid], omero={"channels": channels})


@pytest.fixture(params=[2, 3], ids=["0.4", "0.5"])
def root(request, tmp_path):
    return zarr.open_group(tmp_path / "a.OME.ZARR", mode="w", zarr_format=request.param)


@pytest.mark.parametrize("order", ["tczyx", "xyzct", "cztxy"])
def test_everything_arrives_in_imaris(root, tmp_path, order):
    add_image(root, order)
    source = scopeio.read(root.store.root).images
    assert np.array_equal(pickle.loads(pickle.dumps(source[1].levels[1])), DATA[:, 1, :, ::2, ::2])
    assert np.array_equal(source[1].data[1, ::2, 3:20:3, ::-1], DATA[1, 1, ::2, 3:20:3, ::-1])
    assert main(["convert", str(tmp_path), f"{tmp_path}/out/", "--to", "ims"]) == 0
    for images in (source, scopeio.read(tmp_path / "out/a.ims").images):
        assert [image.name for image in images] == ["DAPI", "GFP", "Cy5"]
        assert [image.display.color for image in images] == [(0, 0, 1), (0, 1, 0), (1, 0, 0)]
        assert images[0].display.limits == (5, 90)
        assert [axis.scale for axis in images[2].axes] == pytest.approx([0.5, 2, 0.3, 0.25])
        assert [axis.origin for axis in images[2].axes] == pytest.approx([0, 10, -0.6, 7])
        assert np.array_equal(images[2].data, DATA[:, 2])


def test_a_level_lies_where_the_file_says(root):
    add_image(root, coordinateTransformations=[{"type": "scale", "scale": [1, 1, 1, 1, 4]}])
    x = at_level(scopeio.read(root.store.root).images[0], 1).axes[-1]
    assert (x.size, x.scale, x.origin) == (16, 2, 28)


@pytest.mark.parametrize("names", [None, ["B", "A"]])
def test_several_images(root, names):
    set_ome(root, **{"bioformats2raw.layout": 3})
    for number, name in enumerate(names or "01"):
        add_image(root.create_group(name), data=DATA + number)
    if names:
        set_ome(root.create_group("OME"), series=names)
    assert len(scopeio.read(root.store.root).images) == 6
    assert np.array_equal(scopeio.imread(root.store.root, 4), DATA[:, 1] + 1)


def test_a_plate_is_refused_with_the_way_to_one_of_its_images(root):
    set_ome(root, plate={"wells": [{"path": "A/1"}]})
    set_ome(well := root.create_group("A").create_group("1"), well={"images": [{"path": "0"}]})
    add_image(well.create_group("0"))
    with pytest.raises(ScopeioError, match=r"is a plate of 1 wells.* 'A/1/0'"):
        scopeio.read(root.store.root)
    with pytest.raises(ScopeioError, match="is a well"):
        scopeio.read(root.store.root / "A/1")
    assert np.array_equal(scopeio.imread(root.store.root / "A/1/0"), DATA[:, 0])


def test_other_layouts_are_refused_by_name(tmp_path):
    zarr.create_array(tmp_path / "plain.zarr", data=DATA)
    add_image(zarr.open_group(tmp_path / "old.zarr", mode="w", zarr_format=2), version="0.3")
    (tmp_path / "empty.ome.zarr").mkdir()
    (tmp_path / "a.ozx").write_bytes(b"PK\3\4")
    causes = {
        "plain.zarr": "plain Zarr",
        "old.zarr": "'0.3'",
        "empty.ome.zarr": "no Zarr",
        "a.ozx": "ZIP",
    }
    for name, cause in causes.items():
        with pytest.raises(ScopeioError, match=f"{name}: .*{cause}"):
            scopeio.read(tmp_path / name)


def test_a_dataset_path_cannot_leave_the_store(tmp_path):
    add_image(zarr.open_group(tmp_path / "a.zarr", mode="w"))
    (tmp_path / "b.zarr").mkdir()
    text = (tmp_path / "a.zarr/zarr.json").read_text().replace("full/res", "../a.zarr/full/res")
    (tmp_path / "b.zarr/zarr.json").write_text(text)
    with pytest.raises(ScopeioError, match="not inside its own folder"):
        scopeio.read(tmp_path / "b.zarr")


def test_damage_and_change_are_errors(tmp_path):
    add_image(zarr.open_group(path := tmp_path / "a.zarr", mode="w"))
    image = scopeio.read(path).images[0]
    with pytest.raises(ScopeioError, match="being read from"):
        scopeio.write(path, image)
    (path / "full/res/c/0/0/0/0/0").write_bytes(b"junk")
    with pytest.raises(ScopeioError, match=r"a.zarr: image 0: a chunk is damaged"):
        image.data.compute()
    assert main(["verify", str(path)]) == 1
    (path / "s1/zarr.json").write_text(json.dumps({}))
    with pytest.raises(ScopeioError, match="changed or replaced"):
        image.levels[1].compute()
    with pytest.warns(ScopeioWarning, match="levels from 1 on are left out"):
        scopeio.read(path)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_store_from_ngff_zarr(tmp_path, version):
    ngff = pytest.importorskip("ngff_zarr")
    scale, shift = {"z": 2.0, "y": 0.5, "x": 0.25}, {"z": 1.0, "y": 2.0, "x": 3.0}
    units = dict.fromkeys("zyx", "micrometer")
    image = ngff.to_ngff_image(DATA[0, 0], "zyx", scale, shift, "nuclei", axes_units=units)
    ngff.to_ngff_zarr(tmp_path / "a.zarr", ngff.to_multiscales(image, []), version=version)
    (found,) = scopeio.read(tmp_path / "a.zarr").images
    assert [(axis.scale, axis.origin) for axis in found.axes] == [(2, 1), (0.5, 2), (0.25, 3)]
    assert found.name == "nuclei"
    assert np.array_equal(found.data, DATA[0, 0])


@pytest.mark.filterwarnings("ignore:.*two share one")
@pytest.mark.parametrize("name", ["a.ome.zarr", "a.ome.tif"])
@pytest.mark.parametrize(("further", "unit"), [("Lifetime", "ps"), ("Wavelength", "nm")])
def test_our_own_files_come_back_with_their_further_axes(tmp_path, name, further, unit):
    from dataclasses import replace

    axes, units = [further, *"TZYX"], [unit, "s", "µm", "µm", "µm"]
    image = Image.from_array(DATA, axes, scale=[50, 2, 3, 4, 5], units=units, name="STAR")
    image = replace(image, start_time=datetime(2024, 5, 6))
    scopeio.write(tmp_path / name, [image, Image.from_array(DATA[0, 0], name="other")])
    first, second = scopeio.read(tmp_path / name).images
    assert (first.name, second.name, first.start_time) == ("STAR", "other", image.start_time)
    assert [(a.name, a.unit) for a in first.axes] == [(a.name, a.unit) for a in image.axes]
    assert [a.scale for a in first.axes] == pytest.approx([a.scale for a in image.axes])
    assert np.array_equal(first.data, DATA)
    assert np.array_equal(first.data[1:, 1:, 2], DATA[1:, 1:, 2])


@pytest.mark.parametrize("loss", ["deleted", "emptied", "folder"])
def test_a_lost_shard_of_ours_is_damage(tmp_path, capsys, loss):
    images = [Image.from_array(DATA[:, n] * n, name=f"c{n}") for n in range(2)]
    scopeio.write(path := tmp_path / "a.ome.zarr", images)
    assert main(["verify", str(path)]) == 0
    assert ": OK" in capsys.readouterr().out
    shard = path / "0/c/0/1/0/0/0"
    {
        "deleted": shard.unlink,
        "emptied": lambda: shard.write_bytes(b""),
        "folder": lambda: shutil.rmtree(shard.parents[2]),
    }[loss]()
    blank, lost = scopeio.read(path).images
    assert not np.asarray(blank.data).any()
    with pytest.raises(ScopeioError, match=r"a.ome.zarr.*shard 'c/0/1/0/0/0' is missing"):
        lost.data.compute()
    assert main(["verify", str(path)]) == 1
    assert capsys.readouterr().out.count("DAMAGED") == 1


def test_a_lost_shard_on_a_server(tmp_path, server):
    scopeio.write(path := tmp_path / "a.ome.zarr", Image.from_array(DATA[0, 0]))
    (path / "0/c/0/0/0/0/0").unlink()
    with pytest.raises(ScopeioError, match="is missing"):
        scopeio.imread(server.url("a.ome.zarr"))


@pytest.mark.parametrize("version", [2, 3])
def test_verify_counts_the_absent_chunks_of_other_stores(tmp_path, capsys, version):
    group = zarr.open_group(path := tmp_path / "a.zarr", mode="w", zarr_format=version)
    add_image(group, paths=["0"])
    array = group.create_array("0", data=DATA, chunks=(1, 1, 5, 21, 31), overwrite=True)
    assert main(["verify", str(path)]) == 0
    assert ": OK" in capsys.readouterr().out
    array[1, 1:] = 0
    assert main(["verify", str(path)]) == 0
    report = capsys.readouterr().out
    assert (report.count("2 of 6 chunks are absent"), "incomplete" in report) == (1, True)


def test_labels_stay_labels_in_and_out(tmp_path, model):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    labels = np.kron(noise((1, 1, 1, 220, 3)) % 3 * 10, np.ones((1, 1, 1, 5, 5), "u2"))
    add_image(group, paths=["0"], data=labels)
    group.attrs["ome"] = group.attrs["ome"] | {"image-label": {}}
    assert main(["convert", str(tmp_path / "a.zarr"), str(tmp_path / "b.ome.zarr")]) == 0
    saved = zarr.open_group(tmp_path / "b.ome.zarr", mode="r")
    assert "image-label" in saved.attrs["ome"]
    assert set(np.unique(saved["1"][:])) == {0, 10, 20}
    ((_, _, kind),) = layers_for([tmp_path / "b.ome.zarr"], model)
    assert kind == "labels"


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_json_in_any_encoding(tmp_path, version, encoding):
    group = zarr.open_group(path := tmp_path / "a.zarr", mode="w", zarr_format=version)
    add_image(group, paths=["0"])
    group["0"].attrs["note"] = "µm"
    for file in (*path.rglob("zarr.json"), *path.rglob(".z*")):
        text = json.dumps(json.loads(file.read_bytes()), ensure_ascii=False, indent=1)
        file.write_bytes(text.replace("\n", "\r\n").replace("Cy5", "Grün").encode(encoding))
    image = scopeio.read(path).images[2]
    assert image.name == "Grün"
    np.testing.assert_array_equal(image.data, DATA[:, 2])


@pytest.mark.parametrize("lost", [["0/1"], ["1", "OME"]])
def test_a_lost_level_or_image_of_ours_is_damage(tmp_path, lost):
    images = [Image.from_array(np.zeros(shape, "q")) for shape in ((1100, 8), (4, 4))]
    scopeio.write(path := tmp_path / "a.ome.zarr", images)
    assert main(["verify", str(path)]) == 0
    for name in lost:
        shutil.rmtree(path / name)
    assert main(["verify", str(path)]) == 1
