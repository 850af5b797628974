"""The small inputs beside the corpus that show faults of other writers' files."""

import corpus
import h5py
import numpy as np
import pytest

import napari_scopeio as scopeio
from napari_scopeio._cli.main import main

pytestmark = corpus.needed
CASES = corpus.ROOT.parent / "cases"


def read(name):
    return corpus.quietly(scopeio.read, CASES / name)


@pytest.mark.parametrize("name", ["uint8_text/main.ims", "uint8_text_padded.ims"])
def test_text_as_uint8(name):
    image = read(name).images[0]
    assert (image.name, image.shape[-3:]) == ("GFP", (4, 20, 30))
    assert [axis.scale for axis in image.axes[-3:]] == [2, 0.5, 0.5]


def test_aborted(tmp_path):
    assert main(["convert", str(CASES / "aborted.ims"), str(tmp_path / "a.ims")]) == 0
    assert scopeio.imread(tmp_path / "a.ims", "RFP")[:, 0, 0, 0].tolist() == [200, 210, 0]


def test_links_into_two_folders(monkeypatch):
    assert [image.name for image in read("links/ch0/two_folders.ims").images] == ["GFP"]
    monkeypatch.setenv("SCOPEIO_LINK_FOLDERS", str(CASES / "links"))
    assert scopeio.imread(CASES / "links/ch0/two_folders.ims", "RFP")[0, 0, 0] == 200


@pytest.mark.parametrize("name", ["growable_y", "rank_2", "unfinished", "empty_channel"])
def test_pixels_equal_those_of_h5py(name):
    with h5py.File(CASES / f"{name}.ims") as file:
        expected = file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"][:20, :300]
    np.testing.assert_array_equal(read(f"{name}.ims").images[0].data[:20, :300], expected)


def test_unfinished(capsys):
    main(["verify", str(CASES / "unfinished.ims")])
    assert "3 of 4 chunks were never written" in capsys.readouterr().out


def test_repeated_stamps():
    file = read("repeated_stamps.ims")
    assert (file.images[0].axes[0].scale, len(file.notices)) == (pytest.approx(5e-4, rel=0.02), 1)


def test_uneven_times(model, tmp_path):
    layer = model.open(CASES / "uneven_times.ims", plugin=None)[0]
    layer.data = layer.data[:6]
    model.layers.selection = {layer}
    model.layers.save(str(tmp_path / "a.ims"), selected=True)
    assert scopeio.read(tmp_path / "a.ims").images[0].axes[0].scale == 1


def test_japanese_name(monkeypatch):
    monkeypatch.setenv("SCOPEIO_CODE_PAGE", "932")
    assert read("japanese_name.ims").images[0].name == "核染色"


def test_slash_in_name(model):
    layers = model.open(CASES / "slash_in_name.msr", plugin=None)
    assert [layer.visible for layer in layers] == [True] * 3


@pytest.mark.parametrize("name", ["lavision_7.msr", "lavision_spc.msr"])
def test_lavision(name):
    with pytest.raises(scopeio.ScopeioError, match=r"LaVision(?!.*Fiji)"):
        read(name)


def test_renamed_frame():
    assert read("renamed_frame.ims").images[0].shape[0] == 73


def test_fusion_stage(tmp_path):
    (image, *_) = read("fusion_stage.ims").images
    assert image.metadata["acquisition"]["stage_position_um"] == {"X": -20992.5, "Y": 8005}
    assert main(["convert", str(CASES / "fusion_stage.ims"), str(tmp_path / "a.ims")]) == 0
    with h5py.File(tmp_path / "a.ims") as file:
        assert "DataSetEvents" in file


def test_scene_only(model):
    model.open(next(corpus.ROOT.rglob("SwimmingAlgae.ims")), plugin="napari-scopeio")
    spots, tracks = model.open(CASES / "scene_only.ims", plugin="napari-scopeio")
    assert (len(spots.data), len(tracks.data), spots.scale[0], str(spots.units[0])) == (
        24,
        24,
        1,
        "second",
    )


@pytest.mark.parametrize(
    ("name", "firsts", "step", "has_notice"),
    [
        ("scifio.tif", [100], 2, False),
        ("depth_1.tif", [100], 1, False),
        ("signed.tif", [32668], None, True),
        ("downwards.ome.tif", [100], -2, False),
        ("renamed/control.ome.tif", [100, 103], None, False),
        ("no_file_names/c1.ome.tif", [100, 200], None, False),
        ("two_runs/c0.ome.tif", [100, 0], None, True),
        ("binary_only/part.ome.tif", [100, 200], None, False),
        ("unlisted_tile/tile_1.ome.tif", [200], None, True),
        ("counts_disagree.tif", [100], None, True),
        *(
            (f"faulty_xml/{name}.ome.tif", [100], None, True)
            for name in ("extra_plane", "no_companion", "short_order", "stray_byte")
        ),
    ],
)
def test_tiff(name, firsts, step, has_notice):
    file = read(f"tiff/{name}")
    assert (len(file.images), file.images[0].axes[0].scale) == (len(firsts), step)
    assert [int(image.data[0, 0, 0]) for image in file.images] == firsts
    assert bool(file.notices or file.skipped) == has_notice


def test_tiff_dialects():
    assert scopeio.decay(read("tiff/flim.ome.tif").images[0])[0][1] == pytest.approx(0.2228)
    (old,) = read("tiff/schema_2008.ome.tif").images
    assert (old.name, old.metadata["acquisition"]["emission_nm"], old.start_time.year) == (
        "GFP",
        525,
        2020,
    )
    assert read("tiff/bioformats_rgb.tiff").images[0].shape == (25, 26, 4)
    images = read("tiff/ndtiff/ndtiffv3.0_test_NDTiffStack.tif").images
    assert [(x.axes[0].name, x.shape[0]) for x in images] == [("T", 5)] * 2
