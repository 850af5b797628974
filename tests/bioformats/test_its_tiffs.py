"""OME-TIFF files as Bio-Formats, and so Fiji, writes them."""

import subprocess

import judge
import numpy as np
import pytest
from build_other import noise

import napari_scopeio as scopeio

pytestmark = pytest.mark.skipif(not judge.IS_THERE, reason="needs a JDK and Bio-Formats")


@pytest.mark.parametrize(
    ("name", "options", "levels"),
    [
        ("a.ome.tif", "", 1),
        ("a.ome.btf", "-compression LZW -tilex 32 -tiley 32", 1),
        ("a.ome.tif", "-noflat -pyramid-resolutions 2 -pyramid-scale 2", 2),
        ("c%c t%t.ome.tif", "", 1),
    ],
)
def test_what_its_converter_writes(tmp_path, name, options, levels):
    data = noise((2, 3, 4, 64, 96))
    source, look = tmp_path / "source.tif", scopeio.Display(color=(1, 0, 1))
    channels = [
        scopeio.Image.from_array(data[:, c], scale=(1, 2, 0.5, 0.25), name=dye, display=look)
        for c, dye in enumerate(("DAPI", "GFP", "Cy5"))
    ]
    scopeio.write(source, channels)
    converter = ["java", "-cp", judge.JAR, "loci.formats.tools.ImageConverter"]
    offline = ["-no-upgrade", "-novalid"]
    subprocess.run([*converter, *offline, *options.split(), source, tmp_path / name], check=True)

    images = scopeio.read(max(tmp_path.glob("*.ome.*"))).images
    assert [image.name for image in images] == ["DAPI", "GFP", "Cy5"]
    np.testing.assert_array_equal(np.stack([image.data.compute() for image in images], 1), data)
    assert [axis.scale for axis in images[0].axes[1:]] == [2, 0.5, 0.25]
    assert images[2].display.color == (1, 0, 1)
    assert len(images[0].levels) == levels
