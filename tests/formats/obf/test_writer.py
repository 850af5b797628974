"""Our OBF through three other readers."""

import zlib
from dataclasses import replace

import corpus
import msr_reader
import numpy as np
import obffile
import ome_types
import pytest
from build_obf import METRE, SECOND, Stack, unit, write_obf
from build_other import counts, noise

import napari_scopeio as scopeio
from napari_scopeio import Display, Image, ScopeioWarning

PEER_TYPES = ["uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"]
SETTINGS = (
    '<root type="struct" size="1 1" oprop_version="1"><n type="double" size="1 1">5</n></root>'
)


@pytest.fixture(params=["zlib", "none"])
def saved(request, tmp_path):
    arrays = [noise((3, 211, 307), dtype) for dtype in PEER_TYPES]
    images = [
        replace(
            Image.from_array(
                data, scale=(0.3, 0.02, 0.01), origin=(1.15, 0.01, -0.995), name=f"µ {i}"
            ),
            metadata=scopeio.read(
                write_obf(
                    tmp_path / "tags.obf", Stack(counts((2, 2)), tags={"imspector": SETTINGS})
                )
            )
            .images[0]
            .metadata,
        )
        for i, data in enumerate(arrays)
    ]
    scopeio.write(tmp_path / "out.obf", images, compression=request.param)
    return tmp_path / "out.obf", arrays


def check_geometry(sizes, lengths, offsets, labels):
    assert (list(sizes), list(labels)) == ([307, 211, 3], ["X", "Y", "Z"])
    np.testing.assert_allclose(lengths, [3.07e-6, 4.22e-6, 0.9e-6])
    np.testing.assert_allclose(offsets, [-1e-6, 0, 1e-6], atol=1e-18)


def test_specpy(saved):
    specpy = pytest.importorskip("specpy")
    path, arrays = saved
    file = specpy.File(str(path), specpy.File.Read)
    assert file.number_of_stacks() == len(arrays)
    for index, data in enumerate(arrays):
        stack = file.read(index)
        np.testing.assert_array_equal(stack.data(), data, strict=True)
        check_geometry(stack.shape(), stack.lengths(), stack.offsets(), stack.labels())
        assert (stack.name(), stack.tag_("imspector")) == (f"µ {index}", {"n": 5})
        assert stack.tag_("napari_scopeio")["version"] == 1


def test_obffile(saved):
    path, arrays = saved
    with obffile.ObfFile(path) as file:
        for stack, data in zip(file.stacks, arrays, strict=True):
            np.testing.assert_array_equal(stack.asarray(), data, strict=True)
            header, footer = stack.header, stack.footer
            check_geometry(header.res, header.lengths, header.offsets, footer.labels)
            assert footer.tag_dictionary["imspector"] == SETTINGS
            assert (header.format_version, footer.size, footer.samples_written) == (
                6,
                1468,
                data.size,
            )
            assert footer.si_dimensions[0].meters == (1, 1)


def test_msr_reader(saved):
    path, arrays = saved
    with msr_reader.OBFFile(path) as file:
        for index, data in enumerate(arrays):
            np.testing.assert_array_equal(file.read_stack(index), data)
            header, footer = file.stack_headers[index], file.stack_footers[index]
            check_geometry(header.size, header.length, header.offset, footer.dimension_labels)
            assert footer.tag_dictionary["imspector"] == SETTINGS


@pytest.mark.parametrize("shape", [(7, 300, 400), (1, 700_001), (9, 20, 30)])
def test_flush_points_are_the_vendors(tmp_path, shape):
    data = counts(shape, "int16")
    scopeio.write(tmp_path / "a.obf", Image.from_array(data))
    with obffile.ObfFile(tmp_path / "a.obf") as file:
        header, footer = file.stacks[0].header, file.stacks[0].footer
    stream = (tmp_path / "a.obf").read_bytes()[header.data_pos :][: header.data_length]
    assert zlib.decompress(stream) == data.tobytes()
    assert footer.flush_positions[-1] == len(stream) - 6
    size = footer.flush_block_size
    for block, start in enumerate(footer.flush_positions[:-1], 1):
        expected = data.tobytes()[block * size :][:size]
        assert zlib.decompressobj(-15).decompress(stream[start:], size) == expected


def test_specpy_reads_complex_and_odd_block_sizes(tmp_path):
    specpy = pytest.importorskip("specpy")
    arrays = [noise((5, 6), "complex64"), noise((5, 6), "complex128"), counts((2, 700_001))]
    scopeio.write(tmp_path / "a.obf", map(Image.from_array, arrays))
    file = specpy.File(str(tmp_path / "a.obf"), specpy.File.Read)
    for index, data in enumerate(arrays):
        np.testing.assert_array_equal(file.read(index).data(), data, strict=True)


def test_specpy_takes_our_ome_xml(tmp_path):
    specpy = pytest.importorskip("specpy")
    data = counts((3, 2, 20, 30))
    scopeio.write(tmp_path / "a.obf", Image.from_array(data, "TCYX", scale=(2, None, 1, 1)))
    file = specpy.File(str(tmp_path / "a.obf"), specpy.File.Read)
    stack = file.read(0)
    np.testing.assert_array_equal(stack.data(), data.swapaxes(0, 1))
    assert "'SizeT': 3" in str(file.metadata()).replace("'3'", "3")


def stored_stacks(path):
    with obffile.ObfFile(path) as file:
        stacks = [(stack.header, stack.footer, stack.asarray()) for stack in file.stacks]
    return [
        {
            "geometry": (header.name, header.res, header.lengths, header.offsets, footer.labels),
            "columns": ({k: list(v) for k, v in footer.col_positions.items()}, footer.col_labels),
            "texts": (header.description, footer.metadata),
            "tags": {k: v for k, v in footer.tag_dictionary.items() if k != "napari_scopeio"},
            "units": (footer.si_value, footer.si_dimensions[: header.rank]),
            "pixels": data.tobytes(),
        }
        for header, footer, data in stacks
    ]


def test_a_stack_comes_out_as_it_went_in(tmp_path):
    stack = Stack(
        counts((1, 3, 4, 5, 6)),
        "",
        labels=["Cy5 LT", "ExpControl X", "ExpControl Y", "Detector", "None"],
        lengths=[1.23e-8, 1.7e-6, -2.9e-6, 3, 1],
        offsets=[0, -0.7e-6, 0.3e-3, 0, -0.5],
        units=[SECOND, METRE, METRE, unit(), unit()],
        value_unit=unit(1000.0, s=-1),
        column_labels={3: ["a", "ß", ""]},
        positions={3: [0.0, 1.0, 4.0]},
        description="about",
        metadata="<pos/>",
        tags={"imspector": SETTINGS + "\r\n", "other": "x"},
    )
    source = write_obf(tmp_path / "in.msr", stack, description="file", tags={"k": b"\xff\0"})
    scopeio.write(tmp_path / "out.obf", scopeio.read(source).images)
    assert stored_stacks(tmp_path / "out.obf") == stored_stacks(source)
    metadata = scopeio.read(tmp_path / "out.obf").metadata
    assert (metadata["description"], metadata["tags"].raw["k"]) == ("file", b"\xff\0")


@corpus.needed
def test_real_msr_keeps_its_tags_and_ome_xml_is_never_stale(tmp_path):
    file = corpus.read("real/dummy_3channel.msr")
    scopeio.write(tmp_path / "all.obf", file.images)
    assert stored_stacks(tmp_path / "all.obf") == stored_stacks(file.path)
    assert scopeio.read(tmp_path / "all.obf").metadata["tags"].raw == file.metadata["tags"].raw
    first, *rest = file.images
    for images in (rest, [*rest, first], [replace(first, name="new"), *rest]):
        scopeio.write(tmp_path / "other.obf", images)
        other = scopeio.read(tmp_path / "other.obf")
        described = ome_types.from_xml(other.metadata["tags"].raw["ome_xml"], validate=True)
        assert [each.name for each in described.images] == [image.name for image in images]
        assert other.images[0].metadata["acquisition"] == images[0].metadata["acquisition"]
        assert other.images[0].start_time == first.start_time


def test_display_and_lack_of_units_travel_in_our_tag(tmp_path):
    display = Display(color=(1.0, 0.5, 0.0), limits=(2.0, 40.0), gamma=0.7, opacity=0.5)
    image = Image.from_array(counts((4, 5)), scale=(2, 3), units=(None, None), display=display)
    scopeio.write(tmp_path / "a.obf", image)
    (back,) = scopeio.read(tmp_path / "a.obf").images
    assert back.display == display
    assert [(axis.scale, axis.unit) for axis in back.axes] == [(2, None), (3, None)]


def test_version_1_of_our_tag_as_released(tmp_path):
    tag = (
        '<root type="struct" size="1 1" oprop_version="1">'
        '<version type="int32" size="1 1">1</version>'
        '<axes type="cell" size="1 2">'
        '<item type="char">X</item><item type="char">angle</item></axes>'
        '<start_time type="char">2024-01-02T03:04:05</start_time>'
        '<color type="double" size="1 3">1 0 1</color><limits type="double" size="1 2">1 9</limits>'
        '<gamma type="double" size="1 1">2</gamma><opacity type="double" size="1 1">0.5</opacity>'
        '<later type="char">unknown fields are ignored</later></root>'
    )
    path = write_obf(tmp_path / "a.obf", Stack(counts((2, 3)), tags={"napari_scopeio": tag}))
    (image,) = scopeio.read(path).images
    assert [axis.name for axis in image.axes] == ["angle", "X"]
    assert image.display == Display((1, 0, 1), None, (1, 9), 2, 0.5)
    assert image.start_time.isoformat() == "2024-01-02T03:04:05"


def test_deep_rgb_becomes_an_axis(tmp_path):
    data = noise((4, 5, 3))
    with pytest.warns(ScopeioWarning, match="no RGB of uint16"):
        scopeio.write(tmp_path / "a.obf", Image.from_array(data, "YXS"))
    np.testing.assert_array_equal(scopeio.imread(tmp_path / "a.obf"), np.moveaxis(data, -1, 0))


def test_rank_16_is_refused(tmp_path):
    with pytest.raises(scopeio.ScopeioError, match="1 to 15 axes"):
        scopeio.write(tmp_path / "a.obf", Image.from_array(np.zeros((1,) * 16)))
