"""A format is one module, one row of the table, and its extension in the manifest."""

import sys
from pathlib import Path
from types import SimpleNamespace

import npe2
import numpy as np
from build_other import counts

import napari_scopeio as scopeio
from napari_scopeio import _formats
from napari_scopeio._cli.main import main
from napari_scopeio._plugin.saving import writers


def test_the_manifest_offers_what_the_table_reads():
    manifest = npe2.PluginManifest.from_file(Path(__file__).parents[2] / "napari.yaml")
    (reader,) = manifest.contributions.readers
    forms = ("*{}", "*://*{}[?]*")
    wanted = {form.format(each) for each in _formats.readable_extensions() for form in forms}
    assert set(reader.filename_patterns) == wanted | {"*.ome.tif", "*.ome.tiff"}


def test_a_new_format_needs_only_a_module_and_a_row(tmp_path, monkeypatch, request):
    def read(file, path):
        image = scopeio.Image.from_array(np.load(path))
        return scopeio.File(path=path, format="NPY", images=(image,), metadata={})

    def write(path, images, job):
        with path.open("xb") as file:
            np.save(file, images[0].data.compute())

    module = SimpleNamespace(read=read, write=write)
    monkeypatch.setitem(sys.modules, "napari_scopeio._formats.npy", module)
    _formats.FORMATS.append(_formats.Format("NPY", (".npy",), "npy", ("none",), "npy", b"\x93NUM"))
    request.addfinalizer(_formats.FORMATS.pop)

    data = counts((4, 5))
    (saved,) = writers.write_npy(str(tmp_path / "a"), [(data, {}, "image")])
    assert main(["convert", saved, str(tmp_path / "out"), "--to", "npy"]) == 0
    assert main(["verify", saved]) == 0
    np.testing.assert_array_equal(scopeio.imread(tmp_path / "out" / "a.npy"), data)
