import struct

import corpus
import numpy as np
import pytest
from build_other import arf_bytes, counts, dbl_bytes, noise

import napari_scopeio as scopeio
from napari_scopeio import Image, ScopeioError, ScopeioWarning


def read(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    return scopeio.read(tmp_path / name).images[0]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("version", "count", "start"), [(1, 1, 524), (2, 3, 526), (2, 3, 524)])
@pytest.mark.parametrize(
    ("bits", "dtype"),
    [(1, "u1"), (8, "u1"), (9, "u2"), (16, "u2"), (16, "u4"), (17, "u4"), (32, "u4")],
)
def test_arf_layouts(tmp_path, order, version, count, start, bits, dtype):
    frames = noise((count, 4, 5), dtype)
    image = read(tmp_path, "a.arf", arf_bytes(frames, bits, version, order, start, b"5 \xb5M"))
    np.testing.assert_array_equal(image.data.compute(), frames.squeeze(), strict=True)
    assert "".join(axis.name for axis in image.axes) == ("TYX" if count > 1 else "YX")
    assert (image.metadata["comment"], image.metadata["bits_per_pixel"]) == ("5 µM", bits)


@pytest.mark.parametrize(("start", "missing"), [(526, 47), (526, 42), (524, 47), (524, 80)])
def test_cut_off_arf_gives_its_whole_frames(tmp_path, start, missing):
    frames = noise((5, 4, 5))
    with pytest.warns(ScopeioWarning, match="frames 3 to 4.*cut off"):
        image = read(tmp_path, "a.arf", arf_bytes(frames, 12, start=start)[:-missing])
    np.testing.assert_array_equal(image.data, frames[:3])


def test_arf_of_unexplained_size(tmp_path):
    with pytest.warns(ScopeioWarning, match="7 bytes longer"):
        read(tmp_path, "a.arf", arf_bytes(noise((2, 4, 5)), 16) + bytes(7))


@pytest.mark.parametrize(
    ("dtype", "bits"), [("u1", 8), ("u2", 16), ("i2", 16), ("u4", 32), ("f8", 32)]
)
@pytest.mark.parametrize("count", [1, 3])
def test_arf_is_written_as_described(tmp_path, dtype, bits, count):
    frames = counts((count, 4, 5), dtype)
    corpus.quietly(scopeio.write, tmp_path / "a.arf", Image.from_array(frames, "TYX"))
    expected = arf_bytes(frames.astype(f"u{bits // 8}"), bits, 1 if count == 1 else 2)
    assert (tmp_path / "a.arf").read_bytes() == expected


def test_arf_keeps_comment_and_depth(tmp_path):
    content = arf_bytes(counts((2, 4, 5)), 12, comment=b"\xff\0binary")
    corpus.quietly(scopeio.write, tmp_path / "b.arf", read(tmp_path, "a.arf", content))
    assert (tmp_path / "b.arf").read_bytes() == content


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_dbl(tmp_path, dtype):
    data = noise((2, 3, 4, 300), dtype)
    image = read(tmp_path, "a.DBL", dbl_bytes(data, (75, 2, 3, 8)) + b"ignored")
    np.testing.assert_array_equal(image.data.compute(), data, strict=True)
    assert [(a.name, a.scale, a.unit) for a in image.axes] == [
        ("T", 4, "s"),
        ("Z", 1, "µm"),
        ("Y", 0.5, "µm"),
        ("X", 0.25, "µm"),
    ]


def test_dbl_with_gaps_and_zeros_among_its_sizes(tmp_path):
    data = noise((3, 1, 300), "f4")
    content = bytearray(dbl_bytes(data))
    struct.pack_into(">H", content, 6, 0)
    image = read(tmp_path, "a.dbl", content)
    assert [axis.name for axis in image.axes] == ["Z", "X"]
    np.testing.assert_array_equal(image.data, data[:, 0])


@pytest.mark.parametrize(
    ("axes", "shape", "dtype", "stored"),
    [
        ("YX", (4, 300), "i2", "f4"),
        ("TZYX", (2, 3, 4, 5), "u4", "f8"),
        ("ZYX", (3, 1, 5), "f4", "f4"),
    ],
)
def test_specpy_reads_our_dbl(tmp_path, axes, shape, dtype, stored):
    specpy = pytest.importorskip("specpy")
    data = noise(shape, dtype)
    corpus.quietly(
        scopeio.write, tmp_path / "a.dbl", Image.from_array(data, axes, scale=[0.5] * len(axes))
    )
    file = specpy.File(str(tmp_path / "a.dbl"), specpy.File.Read)
    stack = file.read(0)
    np.testing.assert_array_equal(stack.data(), data.squeeze().astype(stored), strict=True)
    assert list(stack.lengths()) == [size / 2 for size in data.squeeze().shape[::-1]]


def test_losses_are_named(tmp_path):
    image = Image.from_array(counts((2, 3, 4)), "ZYX", scale=(1, 2, 3), origin=(9, 9, 9))
    with pytest.warns(
        ScopeioWarning, match="'Z' is saved as T; ARF does not keep .*pixel size, position"
    ):
        scopeio.write(tmp_path / "a.arf", image)
    with pytest.warns(ScopeioWarning, match="DBL does not keep the name, position; OBF does"):
        scopeio.write(tmp_path / "a.dbl", image)


@pytest.mark.parametrize(
    ("name", "images", "cause"),
    [
        ("a.arf", [np.array([[-1, 0]])], "whole numbers.*OBF"),
        ("a.arf", [np.array([[0.5, np.nan]])], "whole numbers.*OBF"),
        ("a.arf", [np.zeros((2,) * 4, "u1")], "holds 3 axes.*OBF"),
        ("a.arf", [np.zeros((2, 70000), "u1")], "65535.*OBF"),
        ("a.dbl", [np.zeros((2,) * 5)], "holds 4 axes.*OBF"),
        ("a.dbl", [np.zeros((2, 2), complex)], "complex.*OBF"),
        ("a.dbl", [np.array([[2**53 + 1, 0]])], "rounded.*OBF"),
        ("a.dbl", [np.zeros((2, 2))] * 2, "one image.*OBF"),
    ],
)
def test_refusals(tmp_path, name, images, cause):
    with pytest.raises(ScopeioError, match=f"{name}: .*{cause}"):
        scopeio.write(tmp_path / name, map(Image.from_array, images))
    assert list(tmp_path.iterdir()) == []
