import zlib

import numpy as np
import pytest
from build_obf import METRE, NO_UNIT, SECOND, TYPE_CODES, Stack, obf_bytes, unit, write_obf
from build_other import counts, noise

import napari_scopeio as scopeio
from napari_scopeio import ScopeioError, ScopeioWarning

VOLUME = noise((4, 5, 6), "int16")


@pytest.fixture
def read(tmp_path):
    return lambda *stacks, **options: scopeio.read(
        write_obf(tmp_path / "a.obf", *stacks, **options)
    )


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("dtype", TYPE_CODES)
def test_types(read, dtype, compressed):
    data = noise((3, 4), dtype)
    (image,) = read(Stack(data, compressed=compressed)).images
    np.testing.assert_array_equal(image.data.compute(), data, strict=True)


@pytest.mark.parametrize(("code", "samples"), [(0x400, 3), (0x800, 4)])
def test_rgb(read, code, samples):
    data = noise((5, 6, samples), "uint8")
    (image,) = read(Stack(data, sizes=[6, 5], type_code=code)).images
    assert [axis.name for axis in image.axes] == ["Y", "X", "S"]
    np.testing.assert_array_equal(image.data, data)


def test_complex_integers_and_odd_booleans(read):
    pairs, flags = noise((3, 4, 2), "int16"), np.array([[0, 1], [2, 255]], "u1")
    first, second = read(
        Stack(pairs, sizes=[4, 3], type_code=0x40000008), Stack(flags, type_code=0x10000)
    ).images
    np.testing.assert_array_equal(first.data, pairs[..., 0] + 1j * pairs[..., 1])
    assert second.data.compute().view("u1").tolist() == [[0, 1], [1, 1]]


@pytest.mark.parametrize("file_version", [1, 2])
@pytest.mark.parametrize("version", range(10))
def test_versions(read, version, file_version):
    stacks = [Stack(VOLUME, version=version, compressed=flag) for flag in (True, False)]
    images = read(*stacks, version=file_version).images
    assert len(images) == 2
    for image in images:
        np.testing.assert_array_equal(image.data, VOLUME)
        assert [(a.name, a.scale, a.unit) for a in image.axes] == [
            (name, pytest.approx(0.1), "µm") for name in "ZYX"
        ]


def test_rank_15(read):
    data = noise((2,) * 15, "uint8")
    (image,) = read(Stack(data)).images
    assert [axis.name for axis in image.axes[-5:]] == ["axis 4", "T", "Z", "Y", "X"]
    np.testing.assert_array_equal(image.data, data)


@pytest.mark.parametrize(
    ("labels", "units", "lengths", "names"),
    [
        (["Cy5 LT", "X", "Y"], [SECOND, METRE, METRE], None, ["Cy5 LT", "X", "Y"]),
        (["SPCM T0", "Scan X", "Scan Y"], [NO_UNIT] * 3, None, ["SPCM T0", "X", "Y"]),
        (["", "", ""], [SECOND, METRE, METRE], [1e-8, 1e-6, 1e-6], ["Lifetime", "X", "Y"]),
        (["", "", ""], [METRE, METRE, SECOND], [1e-6, 1e-6, 8], ["X", "Y", "T"]),
        (["ExpControl X", "ExpControl Z", "ExpControl Y"], [METRE] * 3, None, ["X", "Z", "Y"]),
        (["posX", "y [µm]", "Time"], [NO_UNIT] * 3, None, ["X", "Y", "T"]),
        (["X", "Y", "Detector"], [METRE, METRE, NO_UNIT], None, ["X", "Y", "Detector"]),
        (["X", "Y", "Lambda"], [METRE] * 3, None, ["X", "Y", "Lambda"]),
        (["X", "Y", "Z"], [METRE, METRE, SECOND], [1e-6, 1e-6, 8], ["X", "Y", "T"]),
        (["fast", "slow", "S"], [METRE, METRE, NO_UNIT], None, ["X", "Y", "S (2)"]),
        (["X", "X", "Y"], [METRE] * 3, None, ["X", "X (2)", "Y"]),
    ],
)
def test_axes_are_told_by_label_and_unit(read, labels, units, lengths, names):
    (image,) = read(Stack(VOLUME, labels=labels, units=units, lengths=lengths)).images
    order = [2 - names.index(axis.name) for axis in image.axes]
    standard = [axis.name for axis in image.axes if axis.name in "TZYX"]
    assert standard == [name for name in "TZYX" if name in names]
    assert [axis.name for axis in image.axes[-len(standard) :]] == standard
    np.testing.assert_array_equal(image.data, VOLUME.transpose(order))


@pytest.mark.parametrize("second", ["Z", "T"])
def test_line_scans(read, second):
    stack = Stack(VOLUME[:, None, :1], labels=["X", "Y", "None", second], units=[NO_UNIT] * 4)
    assert [(axis.name, axis.size) for axis in read(stack).images[0].axes] == [
        (second, 4),
        ("X", 6),
    ]


def test_calibration(read):
    stack = Stack(
        VOLUME,
        labels=["X", "Y", "Speed"],
        lengths=[600, -10, 8],
        offsets=[-300, 5, 0],
        units=[unit(1e-9, m=1), unit(1e-6, m=1), unit(1e-3, m=1, s=-1)],
        value_unit=unit(m=(1, 2)),
    )
    (image,) = read(stack).images
    speed, y, x = image.axes
    assert (x.scale, x.origin, y.scale, y.origin) == pytest.approx((0.1, -0.25, -2, 4))
    assert (speed.scale, speed.unit, image.unit) == (pytest.approx(0.002), "m/s", "m^(1/2)")
    assert image.metadata["axes"][-1] == {
        "name": "X",
        "label": "X",
        "index": 0,
        "size": 6,
        "length": 600,
        "offset": -300,
        "unit": "nm",
        "si_exponents": {"m": "1"},
        "si_scale": 1e-9,
    }


@pytest.mark.parametrize("length", [0, np.nan, np.inf])
def test_unusable_lengths_are_unknown(read, length):
    assert read(Stack(VOLUME, lengths=[1e-6, 1e-6, length])).images[0].axes[0].scale is None


def test_texts_and_tags(read):
    stack = Stack(
        VOLUME,
        name=b"Gr\xfcn",
        description="[plain",
        metadata='<root type="struct" size="1 1"><pos type="double" size="1 1">2</pos></root>',
        tags={"json": '{"a": [1]}', "xml": '<a x="1"><b>t</b><b/></a>', "text": "µ"},
    )
    file = read(stack, description="about", tags={"key": "value"})
    (image,) = file.images
    assert (file.metadata["description"], dict(file.metadata["tags"])) == (
        "about",
        {"key": "value"},
    )
    assert (image.name, image.metadata["metadata_string"]) == ("Grün", {"pos": 2.0})
    expected = {"json": {"a": [1]}, "xml": {"a": {"x": "1", "b": ["t", ""]}}, "text": "µ"}
    assert dict(image.metadata["tags"]) == expected
    with pytest.warns(ScopeioWarning, match="description is left as text"):
        assert image.metadata["description"] == "[plain"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_tags_with_a_byte_order_mark(read, encoding):
    tag = '\ufeff<a unit="µm"/>\0'.encode(encoding)
    (image,) = read(Stack(VOLUME, tags={"key": tag})).images
    assert image.metadata["tags"]["key"] == {"a": {"unit": "µm"}}


def test_the_header_wins_over_ome_xml(read):
    ome = (
        '<OME Creator="Imspector"><Image><AcquisitionDate>2020-03-05T18:42:56</AcquisitionDate>'
        '<Pixels SizeX="9" PhysicalSizeX="7"/></Image></OME>'
    )
    (image,) = read(Stack(VOLUME), tags={"ome_xml": ome}).images
    assert (image.axes[-1].size, image.axes[-1].scale) == (6, pytest.approx(0.1))
    assert str(image.start_time) == "2020-03-05 18:42:56"


def test_no_file_tags_and_no_stacks(read):
    assert len(read(Stack(VOLUME), tags=False).images) == 1
    assert read().images == ()


@pytest.mark.parametrize(
    "options", [{}, {"compressed": True}, {"compressed": True, "flush_bytes": 16}]
)
@pytest.mark.parametrize("chunk_bytes", [0, 13])
def test_measurement_ended_early(read, options, chunk_bytes):
    with pytest.warns(ScopeioWarning, match="ended early, after 47 of 120"):
        file = read(Stack(VOLUME, samples_written=47, chunk_bytes=chunk_bytes, **options))
    expected = np.where(np.arange(120).reshape(VOLUME.shape) < 47, VOLUME, 0)
    np.testing.assert_array_equal(file.images[0].data, expected)
    np.testing.assert_array_equal(file.images[0].data[1:, :, 2], expected[1:, :, 2])


def test_curves_and_archives_are_skipped(read):
    archive = np.frombuffer(b"MFXDTA".ljust(64, b"x"), "u1").reshape(8, 8)
    file = read(
        Stack(np.arange(9.0).reshape(1, 9), "", labels=["Cy5 LT", "None"], units=[SECOND, NO_UNIT]),
        Stack(archive, "tagged", tags={"minflux": '{"type": "data"}'}),
        Stack(archive, "bare", labels=["", ""]),
        Stack(archive, "live", tags={"minflux": '{"type": "live"}'}),
    )
    assert [image.name for image in file.images] == ["live"]
    assert [part.name for part in file.skipped] == ["Stack 0", "tagged", "bare"]
    assert file.skipped[0].curve.data.compute().tolist() == list(range(9))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"min_version": 8}, "needs a reader of stack version 8"),
        ({"type_code": 0x100}, "data type 0x100"),
        ({"rank": 16}, "16 axes"),
        ({"sizes": [6, 0, 4]}, "not possible"),
        ({"sizes": [6, 5, 5]}, "stores only 240"),
        ({"footer_size": 100}, "footer declares"),
        ({"chunks": [(100, 200)]}, "chunk table"),
        ({"chunks": [(100, 100), (50, 50)]}, "chunk table"),
    ],
)
def test_one_bad_stack_does_not_cost_the_others(read, options, cause):
    with pytest.warns(ScopeioWarning, match=f"left out 'bad': .*{cause}"):
        file = read(Stack(VOLUME, "a"), Stack(VOLUME, "bad", **options), Stack(VOLUME, "b"))
    assert [image.name for image in file.images] == ["a", "b"]
    np.testing.assert_array_equal(file.images[1].data, VOLUME)


@pytest.mark.parametrize(("field", "name"), [(336, "Stack 0"), (340, "bad")])
def test_a_bad_text_length_costs_only_its_stack(tmp_path, field, name):
    content = bytearray(obf_bytes(Stack(VOLUME, "bad"), Stack(VOLUME, "good")))
    content[content.index(b"OMAS_BF_STACK") + field + 3] = 0x7F
    (tmp_path / "a.obf").write_bytes(content)
    with pytest.warns(ScopeioWarning, match=f"left out '{name}'"):
        np.testing.assert_array_equal(scopeio.imread(tmp_path / "a.obf", "good"), VOLUME)


def test_cyclic_chain(read):
    with pytest.warns(ScopeioWarning, match="circle"):
        assert len(read(Stack(VOLUME), Stack(VOLUME, next_stack=34)).images) == 2


def test_cut_off_file_names_what_is_lost(tmp_path):
    content = obf_bytes(*(Stack(VOLUME, name) for name in ("whole", "half", "gone")))
    (tmp_path / "a.msr").write_bytes(content[: len(content) // 2])
    with pytest.warns(ScopeioWarning, match="'half'.*cut off.*Stack 2 and any after it"):
        np.testing.assert_array_equal(scopeio.imread(tmp_path / "a.msr"), VOLUME)


@pytest.mark.parametrize("flush_bytes", [0, 60])
@pytest.mark.parametrize("tail", [b"", b"\xff" * 9, b"\x03\x00\x01"])
def test_bad_tail_after_the_last_pixel(read, flush_bytes, tail):
    stream, points = Stack(VOLUME, compressed=True, flush_bytes=flush_bytes or 240).stream()
    stack = Stack(
        VOLUME, compressed=True, flush_bytes=flush_bytes, stored=stream[: points[-1]] + tail
    )
    with pytest.warns(ScopeioWarning, match="stack 'stack': .*no checksum vouches"):
        np.testing.assert_array_equal(read(stack).images[0].data, VOLUME)


@pytest.mark.parametrize("points", [[2**40] * 4, [9, 8, 7, 6], [70], "from zero"])
def test_flush_tables_of_no_use_or_by_the_description(read, points):
    stack = Stack(VOLUME, compressed=True, flush_bytes=60)
    stack.flush_points = [0, *stack.stream()[1][:-1]] if points == "from zero" else points
    np.testing.assert_array_equal(read(stack).images[0].data[2:], VOLUME[2:])


def test_corrupt_block_costs_only_its_plane(read):
    data = counts((4, 50, 60))
    stack = Stack(data, "STED", compressed=True, flush_bytes=data[0].nbytes)
    stream, points = stack.stream()
    stack.stored = stream[: points[1]] + b"\xff" * 20 + stream[points[1] + 20 :]
    (image,) = read(stack).images
    with pytest.raises(
        ScopeioError, match=r"a\.obf: stack 'STED': pixels \(2, 0, 0\) to \(2, 49, 59\)"
    ):
        image.data[2].compute()
    for plane in (0, 3, 1):
        np.testing.assert_array_equal(image.data[plane], data[plane])


@pytest.mark.parametrize("flush_bytes", [0, 2**19])
def test_checksum_catches_a_changed_pixel(read, tmp_path, flush_bytes):
    data = noise((4, 512, 512))  # does not compress, so a changed byte still inflates
    stack = Stack(data, compressed=True, flush_bytes=flush_bytes)
    stream = bytearray(stack.stream()[0])
    stream[stream.index(data[1, 9, :4].tobytes())] ^= 1
    stack.stored = bytes(stream)
    assert len(zlib.decompressobj(-15).decompress(stream[2:])) == data.nbytes
    (image,) = read(stack).images
    for _ in range(2):
        with pytest.raises(ScopeioError, match="checksum"):
            image.data.compute()
        with pytest.raises(ScopeioError, match="checksum"):
            scopeio.write(tmp_path / "copy.ims", image)
    with pytest.warns(ScopeioWarning, match="checksum"):
        np.testing.assert_array_equal(image.data[0], data[0])


@pytest.mark.parametrize("flush_bytes", [0, 60])
def test_a_wrong_checksum_is_remembered_among_many_stacks(read, flush_bytes):
    bad = Stack(VOLUME, compressed=True, flush_bytes=flush_bytes)
    bad.stored = bad.stream()[0][:-4] + bytes(4)
    first, *others = read(bad, *[Stack(VOLUME, compressed=True)] * 100).images
    for _ in range(2):
        with pytest.raises(ScopeioError, match="checksum"):
            first.data.compute()
        for image in others:
            image.data.compute()


@pytest.mark.parametrize(
    ("names", "numbers"),
    [
        (["STAR 580/594 {3}", "STAR RED {3}", "DAPI {3}"], [0, 0, 0]),
        (["STAR 580/594", "STAR 580/635", "DAPI"], [0, 0, 0]),
        (["Ex 488/525 {1}", "Ex 405/525 {1}"], [0, 0]),
        (["GFP/YFP {1}", "GFP/YFP_CONF {1}", "DAPI {1}", "GFP/YFP {2}"], [0, 0, 0, 1]),
        (["GFP/YFP {1}", "Cy3/Cy5 {1}"], [0, 0]),
        (["GFP/YFP", "DAPI"], [0, 0]),
        (["a/GFP/YFP", "a/DAPI", "a/Cy5"], [0, 0, 0]),
        (["a/STAR 580/594 {0}", "a/DAPI {0}", "b/STAR 580/594 {0}", "b/DAPI {0}"], [0, 0, 1, 1]),
        (["STAR RED/STED {2}", "STAR ORANGE/STED {2}", "DAPI {2}"], [0, 0, 0]),
        (["Ch1 w/ STED {2}", "Ch2 w/ STED {2}"], [0, 0]),
        (["tile001/488nm", "tile001/561nm", "tile002/488nm", "tile002/561nm"], [0, 0, 1, 1]),
        (["a/GFP", "b/DAPI"], [0, 1]),
    ],
)
def test_a_slash_is_a_folder_or_part_of_a_name(read, names, numbers):
    images = read(*(Stack(VOLUME, name) for name in names)).images
    assert [image._acquisition for image in images] == numbers


@pytest.mark.parametrize("name", ["STAR 580/594 {3}", "run/STAR 580/594 {3}"])
def test_a_channel_with_a_slash_finds_its_settings(read, name):
    channel = '<name>STAR 580/594</name><dwelltime type="double">5e-6</dwelltime>'
    inner = f"<ExpControl><measurement><channels>{channel}</channels></measurement></ExpControl>"
    tags = {"imspector": f'<root oprop_version="1"><doc>{inner}</doc></root>'}
    (image,) = read(Stack(VOLUME, name, tags=tags)).images
    assert image.metadata["acquisition"]["dwell_time_s"] == 5e-6


def test_acquisitions(read):
    names = ["A {0}", "B {0}", "A {1}", "run/A", "run/B", "other/A"]
    stacks = [Stack(VOLUME, name) for name in names] + [Stack(VOLUME[:2], "C {0}")]
    assert [image._acquisition for image in read(*stacks).images] == [0, 0, 1, 2, 2, 3, 4]


def test_past_the_limit_of_stacks_none_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_scopeio._limits.IMAGES_PER_FILE", 3)
    stacks = [Stack(np.zeros((2, 2), "u1"))] * 4
    assert len(scopeio.read(write_obf(tmp_path / "a.obf", *stacks[:3])).images) == 3
    monkeypatch.delattr("napari_scopeio._formats.obf.parser.Parser.stack")
    with pytest.raises(ScopeioError, match=r"b.obf: it has more than 3 stacks"):
        scopeio.read(write_obf(tmp_path / "b.obf", *stacks))
