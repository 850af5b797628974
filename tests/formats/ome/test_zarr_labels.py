"""Labels inside an OME-Zarr, in both versions, as two validators and ome-zarr-py find them."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaozarrs
import zarr
from build_other import counts

import napari_scopeio as scopeio
from napari_scopeio import Display, Image, ScopeioWarning
from napari_scopeio._cli.main import main

PICTURE = counts((2, 3, 1100, 70))
MASK = (PICTURE[0] // 8).astype("u1")
PLACE = {"scale": (2, 0.5, 0.25), "origin": (1, -4, 30)}
pytestmark = pytest.mark.parametrize("version", ["0.4", "0.5"])


def channels():
    return [Image.from_array(data, name=f"ch {n}", **PLACE) for n, data in enumerate(PICTURE)]


def labels(name="nuclei", data=MASK, **more):
    return Image.from_array(data, name=name, is_labels=True, **PLACE | more)


def ome_in(folder, version):
    if version == "0.4":
        return json.loads((folder / ".zattrs").read_text())
    return json.loads((folder / "zarr.json").read_text())["attributes"]["ome"]


@pytest.mark.parametrize("compression", ["shuffle-zstd", "zstd", "gzip", "none"])
def test_other_programs_find_them_as_labels(tmp_path, version, compression):
    path = tmp_path / "a.ome.zarr"
    scopeio.write(path, [labels(), *channels()], ngff_version=version, compression=compression)
    yaozarrs.validate_zarr_store(str(path))
    group = zarr.open_group(path, mode="r")
    assert group.metadata.zarr_format == {"0.4": 2, "0.5": 3}[version]
    assert ome_in(path / "labels", version)["labels"] == ["nuclei"]
    assert ome_in(path / "labels/nuclei", version)["image-label"]["source"] == {"image": "../../"}
    models = pytest.importorskip(f"ome_zarr_models.v0{version[-1]}")
    assert models.Image.from_zarr(group).labels is not None
    models.ImageLabel.from_zarr(group["labels/nuclei"])
    io, reader = (pytest.importorskip(f"ome_zarr.{module}") for module in ("io", "reader"))
    picture, *_, mask = reader.Reader(io.parse_url(path))()
    assert any(isinstance(spec, reader.Label) for spec in mask.specs)
    np.testing.assert_array_equal(np.asarray(picture.data[0])[0], PICTURE)
    np.testing.assert_array_equal(np.asarray(mask.data[0])[0, 0], MASK)
    np.testing.assert_array_equal(np.asarray(mask.data[1])[0, 0], MASK[:, ::2, ::2])
    assert len(mask.data) == len(picture.data) == 2
    assert main(["verify", str(path)]) == 0


def test_they_come_back_after_all_channels(tmp_path, version):
    path, names = tmp_path / "a.ome.zarr", ["a/b: ü", "A b", "NUL", ".."]
    masks = [labels(name, MASK + n, display=Display(opacity=0.5)) for n, name in enumerate(names)]
    other = replace(Image.from_array(PICTURE[0, 0], name="other"), _acquisition=1)
    apart = Image.from_array(MASK[0, :9], name="apart", is_labels=True)
    scopeio.write(path, [*channels(), *masks, other, apart], ngff_version=version)
    yaozarrs.validate_zarr_store(str(path))
    assert ome_in(path / "0/labels", version)["labels"] == ["a_b", "A_b_2", "NUL_2", "labels"]
    file = scopeio.read(path)
    assert [image.name for image in file] == ["ch 0", "ch 1", "other", "apart", *names]
    assert [image._is_labels for image in file] == [False] * 3 + [True] * 5
    assert file.acquisitions[0].channel_names == ("ch 0", "ch 1", *names)
    for saved, mask in zip(file[4:], masks, strict=True):
        np.testing.assert_array_equal(saved, mask, strict=True)
        assert (saved.axes, saved.display.opacity) == (file[0].axes, 0.5)


def test_lost_labels_cost_only_themselves(tmp_path, version):
    path = tmp_path / "a.ome.zarr"
    scopeio.write(path, [*channels(), labels("a"), labels("b")], ngff_version=version)
    shutil.rmtree(path / "labels/a")
    with pytest.warns(ScopeioWarning, match="left out 'a': it is listed, but missing"):
        assert [image.name for image in scopeio.read(path)] == ["ch 0", "ch 1", "b"]


def test_labels_that_ome_zarr_wrote(tmp_path, version):
    writer, formats = (pytest.importorskip(f"ome_zarr.{x}") for x in ("writer", "format"))
    fmt = formats.FormatV04() if version == "0.4" else formats.FormatV05()
    root = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=fmt.zarr_format)
    writer.write_image(PICTURE[..., :64, :64], root, axes="czyx", fmt=fmt)
    writer.write_labels(MASK[..., :64, :64], root, name="cells", axes="zyx", fmt=fmt)
    file = scopeio.read(tmp_path / "a.zarr")
    assert [image._is_labels for image in file] == [False, False, True]
    np.testing.assert_array_equal(file.acquisitions[0]["cells"], MASK[..., :64, :64])


def test_file_save_and_convert_keep_a_painted_mask(model, tmp_path, version):
    model.add_image(PICTURE[0], scale=PLACE["scale"])
    model.add_labels(MASK, scale=PLACE["scale"], name="painted")
    model.layers.save(str(tmp_path / "a.ome.zarr"))
    scopeio.convert(tmp_path / "a.ome.zarr", tmp_path / "b.ome.zarr", ngff_version=version)
    for name in ("a.ome.zarr", "b.ome.zarr"):
        np.testing.assert_array_equal(
            zarr.open_array(tmp_path / name / "labels/painted/0")[0, 0], MASK
        )
