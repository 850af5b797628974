"""Settings, dates and marks survive any chain of formats, and files stay readable and small."""

import itertools
import json
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import corpus
import h5py
import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_other import counts, set_texts, write_ims
from build_tracked import write_tracked

import napari_scopeio as scopeio
from napari_scopeio import Image, ScopeioWarning
from napari_scopeio._cli.main import main
from napari_scopeio._model import acquisitions

FORMATS = ["ome.zarr", "ims", "ome.tif", "obf"]
PLANE = counts((6, 8))
OBJECTIVE = "<lightpath><objlens>100X oil</objlens></lightpath>"
TAG = f'<root oprop_version="1"><doc><ExpControl>{OBJECTIVE}</ExpControl></doc></root>'


def through(images, folder, *suffixes):
    for suffix in suffixes:
        path = folder / f"{len(list(folder.iterdir()))}.{suffix}"
        scopeio.write(path, images)
        images = scopeio.read(path).images
    return images


@pytest.mark.parametrize("order", itertools.permutations(FORMATS), ids="-".join)
def test_settings_survive_every_format_in_any_order(tmp_path, order):
    tags = {"imspector": TAG, "odd": b"\0\xff\x01"}
    source = write_obf(tmp_path / "a.msr", Stack(PLANE, tags=tags), tags={"day": "Monday"})
    channel = {"DyeName": "GFP", "Gain": "7"}
    other = write_ims(tmp_path / "a.ims", PLANE[None, None, None], channels=[channel])
    (stack,) = through(scopeio.read(source).images, tmp_path, *order, "obf")
    assert stack.metadata["acquisition"] == {"objective": "100X oil"}
    assert (
        stack.metadata["tags"].raw.items()
        >= {"imspector": TAG.encode(), "odd": tags["odd"]}.items()
    )
    assert stack.metadata["file"]["tags"]["day"] == "Monday"
    (image,) = through(scopeio.read(other).images, tmp_path, *order, "ims")
    assert (image.metadata["acquisition"], image.metadata["channel"]["Gain"]) == (
        {"dye": "GFP"},
        "7",
    )


@corpus.needed
@pytest.mark.parametrize("order", [FORMATS, FORMATS[::-1], ["ims", "obf", "ims"]], ids="-".join)
def test_real_settings_survive_even_a_new_name(tmp_path, order):
    before = corpus.read("real/dummy_3channel.msr").images
    renamed = [replace(image, name=f"new {number}") for number, image in enumerate(before)]
    for old, new in zip(before, through(renamed, tmp_path, *order), strict=True):
        assert (new.metadata["acquisition"], new.start_time) == (
            old.metadata["acquisition"],
            old.start_time,
        )


@pytest.mark.parametrize("suffix", FORMATS)
def test_labels_and_a_time_zone_survive(tmp_path, suffix):
    date = datetime(2024, 5, 6, 7, tzinfo=timezone(timedelta(hours=2)))
    labels = replace(Image.from_array(PLANE, is_labels=True), start_time=date)
    (image,) = through([labels], tmp_path, suffix)
    assert (image._is_labels, image.start_time) == (True, date)


@pytest.mark.parametrize("other", FORMATS[:3])
def test_files_do_not_grow(tmp_path, other):
    stacks = (Stack(PLANE, f"{n}", tags={"imspector": TAG, "long": "x" * 50_000}) for n in range(3))
    images, sizes = scopeio.read(write_obf(tmp_path / "a.msr", *stacks)).images, []
    for _ in range(4):
        images = through(images, tmp_path, other, "obf")
        sizes.append(scopeio.read(images[0].metadata["file"]["path"]).path.stat().st_size)
    assert (sizes[1:], sizes[0] > sizes[1] - 1000) == ([sizes[1]] * 3, True)


def test_each_stack_gets_only_its_own_channel(tmp_path):
    path = write_ims(tmp_path / "a.ims", counts((1, 20, 1, 4, 5)), channels=[{"Gain": 1}] * 20)
    info = through(scopeio.read(path).images, tmp_path, "obf")[7].metadata["tags"]["imaris_info"]
    assert list(info) == ["Image", "Channel 7"]


def test_tiles_are_grouped_without_comparing_all_pairs(tmp_path, monkeypatch):
    calls, same = [], acquisitions.same_geometry
    monkeypatch.setattr(acquisitions, "same_geometry", lambda *x: calls.append(1) or same(*x))
    corners = itertools.product(range(0, 120, 6), range(0, 160, 8))
    tiles = [Image.from_array(PLANE, scale=(1, 1), origin=corner) for corner in corners]
    assert len(through(tiles, tmp_path, "ome.tif")) == 400
    assert len(calls) < 400 * 30


@pytest.mark.parametrize("suffix", ["ims", "ome.tif"])
def test_a_very_long_tag_is_read_again(tmp_path, suffix):
    tag = "<" * 9 * 2**20 + "x" * 11 * 2**20
    images = scopeio.read(write_obf(tmp_path / "a.obf", Stack(PLANE, tags={"long": tag}))).images
    assert through(images, tmp_path, suffix, "obf")[0].metadata["tags"].raw["long"] == tag.encode()


def test_tags_beyond_our_limit_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_scopeio._saving.ome_xml.annotations.OME_XML_BYTES", 4500)
    stacks = (Stack(PLANE, name, tags={"long": name * 1000}) for name in "ab")
    images = scopeio.read(write_obf(tmp_path / "a.obf", *stacks)).images
    with pytest.warns(ScopeioWarning, match="OME-TIFF does not keep the metadata of 'b'; OBF does"):
        through(images, tmp_path, "ome.tif")


@pytest.mark.parametrize("seconds", [[0, 10, 20, 30, 40, 50], [0, 1, 2, 60, 120, 180]])
def test_many_planes_keep_their_places_without_being_listed(tmp_path, monkeypatch, seconds):
    monkeypatch.setattr("napari_scopeio._saving.ome_xml.volumes._MOST_PLANES", 10)
    (before,) = scopeio.read(write_tracked(tmp_path / "a.ims", seconds=seconds)).images
    (after,) = through([before], tmp_path, "ome.tif")
    assert after.metadata["file"]["description"].count("<Plane ") <= 6
    for name in "TZYX":
        np.testing.assert_allclose(after.to_xarray()[name], before.to_xarray()[name])


@pytest.mark.parametrize(
    "record", ["[", "7", {"lasers": [{"power": "x"}], "gate_ns": 1, "dye": "a"}]
)
def test_a_damaged_record_costs_only_its_faulty_values(tmp_path, record):
    path = write_ims(tmp_path / "a.ims", PLANE[None, None, None], channels=[{"DyeName": "a"}])
    text = record if isinstance(record, str) else json.dumps({"acquisition": record})
    with h5py.File(path, "a") as file:
        set_texts(file["DataSetInfo/Channel 0"], ScopeioRecord=text)
    (image,) = through(scopeio.read(path).images, tmp_path, "ome.tif")
    assert image.metadata["acquisition"] == {"dye": "a"}


def test_an_xarray_keeps_its_spots_or_names_them(tmp_path):
    source = scopeio.read(write_tracked(tmp_path / "a.ims", depth=1))
    array = source.images[0].to_xarray()
    scopeio.write(tmp_path / "b.ims", array.copy())
    assert [item.name for item in scopeio.read(tmp_path / "b.ims").objects] == [
        "cells",
        "cells tracks",
    ]
    with pytest.warns(ScopeioWarning, match="'cells', 'cells tracks' are left behind"):
        scopeio.write(tmp_path / "c.ims", array.isel(T=4))
    assert scopeio.read(tmp_path / "c.ims").images[0].start_time.second == 40


@pytest.mark.parametrize("axis", "ZTC")
def test_joined_files_keep_their_own_facts_or_name_them(tmp_path, capsys, axis):
    for number, dye in enumerate(("GFP", "RFP")):
        stamps, channels = [f"2024-05-0{number + 1} 07:00:00"], [{"Name": dye, "DyeName": dye}]
        write_ims(tmp_path / f"{number}.ims", PLANE[None, None, None], 1, None, channels, stamps)
    assert main(["convert", str(tmp_path / "?.ims"), str(tmp_path / "a.obf"), "--join", axis]) == 0
    images, notes = scopeio.read(tmp_path / "a.obf").images, capsys.readouterr().err
    if axis == "C":
        facts = [(x.name, x.start_time.day, x.metadata["acquisition"]["dye"]) for x in images]
        assert (facts, notes) == ([("GFP", 1, "GFP"), ("RFP", 2, "RFP")], "")
    else:
        assert f"differ in names and {'dates and ' * (axis == 'Z')}settings" in notes
