"""OME-XML of other programs: what is optional, what is old, and what is wrong."""

import codecs
from datetime import datetime

import numpy as np
import pytest
from build_tiff import binary_only, ome_document, ome_image, planes, write_pages
from corpus import quietly

import napari_scopeio as scopeio
from napari_scopeio._model.axis import coordinates

SOUND = ome_document(ome_image(PhysicalSizeX=0.5, PhysicalSizeY=0.5))


def read(tmp_path, xml, pages=None, **options):
    pages = planes(4) if pages is None else pages
    xml = ome_document(xml) if xml[:6] == "<Image" else xml
    return quietly(scopeio.read, write_pages(tmp_path / "a.ome.tif", pages, xml, **options))


def with_depths(depths, unit="µm", **pixels):
    stated = f' PositionZUnit="{unit}"' if unit else ""
    listed = (f'<Plane TheZ="{z}" PositionZ="{at}"{stated}/>' for z, at in enumerate(depths))
    return ome_image("<TiffData/>" + "".join(listed), **pixels)


@pytest.mark.parametrize("step", [None, 2])
@pytest.mark.parametrize("depths", [[10, 8, 6, 4], [-3, -1, 1, 3], [6, 5, 4, 0], [0, 1, 2, 6]])
def test_planes_keep_their_positions(tmp_path, depths, step):
    file = read(tmp_path, with_depths(depths, PhysicalSizeZ=step))
    assert (coordinates(file.images[0].axes[0]).tolist(), file.notices) == (depths, ())
    for name in ("b.ims", "b.ome.tif"):
        quietly(scopeio.write, tmp_path / name, file.images)
        (image,) = scopeio.read(tmp_path / name).images
        ends = zip(
            coordinates(image.axes[0])[[0, -1]], np.asarray(image.data)[[0, -1], 0, 0], strict=True
        )
        assert dict(ends) == {depths[0]: 100, depths[-1]: 103}


def test_the_stated_step_wins_over_a_stage(tmp_path):
    (image,) = read(tmp_path, with_depths([10, 8.03, 5.98, 4.01], PhysicalSizeZ=2)).images
    assert coordinates(image.axes[0]).tolist() == [10, 8, 6, 4]
    file = read(tmp_path, with_depths([0, 3, 6, 9], PhysicalSizeZ=2))
    assert (file.images[0].axes[0].scale, "3 µm apart" in file.notices[0]) == (2, True)


@pytest.mark.parametrize("unit", [None, "reference frame"])
def test_a_position_without_a_unit_is_not_in_micrometres(tmp_path, unit):
    depth = (
        read(tmp_path, with_depths([700, 800, 900, 1000], unit, PhysicalSizeZ=2)).images[0].axes[0]
    )
    assert (depth.scale, depth.origin) == (2, None)


@pytest.mark.parametrize("channels", ["", '<Channel ID="c"/>', '<Channel SamplesPerPixel="3"/>'])
def test_samples_per_pixel_is_optional(tmp_path, channels):
    rgb = planes(4, shape=(6, 24)).reshape(4, 6, 8, 3).astype("u1")
    file = read(tmp_path, ome_image(channels + "<TiffData/>", SizeC=3), rgb, photometric="rgb")
    np.testing.assert_array_equal(file.images[0].data, rgb)
    assert file.notices == ()


def test_fewer_channels_are_described_than_exist(tmp_path):
    file = read(tmp_path, ome_image('<Channel Name="GFP"/><TiffData/>', SizeZ=2, SizeC=2))
    assert [image.name for image in file.images] == ["GFP", "Channel 1"]


@pytest.mark.parametrize("date", ["CreationDate", "AcquiredDate"])
def test_older_schemas(tmp_path, date):
    logical = (
        f'<LogicalChannel Name="{name}" EmWave="{wave}"><ChannelComponent Index="{n}"/>'
        "</LogicalChannel>"
        for n, name, wave in ((1, "RFP", 610), (0, "GFP", 525))
    )
    beside = f'<{date}>2020-05-04T09:30:00</{date}><ObjectiveRef ID="o"/>{"".join(logical)}'
    times = (f'<Plane TheT="{t}"><PlaneTiming DeltaT="{7 * t}"/></Plane>' for t in range(2))
    lens = '<Instrument><Objective ID="o"><LensNA>1.4</LensNA></Objective></Instrument>'
    image = ome_image(
        '<TiffData NumPlanes="4"/>' + "".join(times), beside, SizeZ=1, SizeC=2, SizeT=2
    )
    gfp, rfp = read(tmp_path, ome_document(lens + image, schema="2008-02")).images
    assert (gfp.name, rfp.name, rfp.start_time) == ("GFP", "RFP", datetime(2020, 5, 4, 9, 30))
    assert rfp.metadata["acquisition"] == {"objective": "NA 1.4", "emission_nm": 610}
    assert rfp.axes[0].scale == 7


@pytest.mark.parametrize(
    ("pixels", "labels", "shape"),
    [
        ({"SizeZ": 24, "PhysicalSizeZ": 0.25}, ("DC-TCSPC T", ""), {"Lifetime": 24}),
        ({"SizeZ": 1, "SizeT": 24, "TimeIncrement": 0.25}, ("lifetime", ""), {"Lifetime": 24}),
        (
            {"SizeZ": 12, "SizeT": 2, "PhysicalSizeZ": 0.25},
            ("TCSPC T", "t"),
            {"Lifetime": 12, "T": 2},
        ),
        (
            {"SizeZ": 2, "SizeT": 12, "TimeIncrement": 0.25},
            ("z", "TCSPC T"),
            {"Lifetime": 12, "Z": 2},
        ),
    ],
)
def test_the_lifetime_axis_of_imspector(tmp_path, pixels, labels, shape):
    stated = (
        f'FirstAxis="{labels[0]}" FirstAxis-Unit="ns" SecondAxis="{labels[1]}" SecondAxis-Unit="ns"'
    )
    note = f'<ca:CustomAttributes xmlns:ca="c"><AxesLabels {stated}/></ca:CustomAttributes>'
    (image,) = read(tmp_path, ome_image(beside=note, **pixels), planes(24)).images
    assert {axis.name: axis.size for axis in image.axes[:-2]} == shape
    assert (image.axes[0].scale, image.axes[0].unit) == (0.25e-9, "s")
    assert scopeio.decay(image)[1].sum() == planes(24).sum()


FAULTS = {
    "stray byte": SOUND + "\x01",
    "old bytes": SOUND + "els></Image></OME>",
    "ampersand": SOUND.replace("<Image ", '<Image Name="R & D\x02" '),
    "short order": SOUND.replace("XYZCT", "XYCZ").replace(' SizeT="1"', ""),
    "no order": SOUND.replace('DimensionOrder="XYZCT"', ""),
    "extra plane": SOUND.replace("<TiffData/>", '<TiffData/><TiffData FirstC="1" IFD="1"/>'),
    "from one": SOUND.replace("<TiffData/>", '<TiffData FirstC="1" FirstT="1"/>'),
    "too many pages": SOUND.replace('SizeZ="4"', 'SizeZ="9"').replace(
        "Data/", 'Data PlaneCount="9"/'
    ),
    "one plane": SOUND.replace("<TiffData/>", "".join(f'<TiffData IFD="{n}"/>' for n in range(4))),
    "bad size": SOUND.replace('SizeZ="4"', 'SizeZ="four"'),
    "no planes": SOUND.replace('SizeZ="4"', 'SizeZ="0"'),
}
FATAL = {
    "cut off": SOUND[:-30],
    "other size": SOUND.replace('SizeX="8"', 'SizeX="16"'),
    "no image": ome_document(""),
    "no companion": binary_only("gone.companion.ome", 1, 2),
    "points to itself": binary_only("a.ome.tif"),
}


@pytest.mark.parametrize("fault", [*FAULTS, *FATAL])
def test_faulty_xml_gives_the_pages_with_a_notice(tmp_path, fault):
    file = read(tmp_path, (FAULTS | FATAL)[fault])
    np.testing.assert_array_equal(file.images[0].data, planes(4))
    assert ("OME-XML" in file.notices[0], file.skipped) == (True, ())
    assert file.images[0].axes[-1].scale == (0.5 if fault in FAULTS else None)


def test_pages_that_the_xml_lacks_are_not_lost(tmp_path):
    file = read(tmp_path, SOUND, planes(6))
    np.testing.assert_array_equal(np.concatenate([x.data for x in file.images]), planes(6))
    assert "2 pages that its OME-XML lacks" in file.notices[0]


@pytest.mark.parametrize("in_companion", [False, True])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *((mark, "utf-8") for mark in (b"", codecs.BOM_UTF8)),
        *((mark, "utf-16-le") for mark in (b"", codecs.BOM_UTF16_LE)),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "iso-8859-1"),
    ],
)
def test_any_encoding_and_line_end(tmp_path, mark, encoding, ending, in_companion):
    image = ome_image('<Channel Name="Grün"/><TiffData/>', PhysicalSizeX=2, PhysicalSizeXUnit="µm")
    text = (
        ome_document(image, 0)
        .replace("?>", f' encoding="{encoding}"?>')
        .replace("><", f">{ending}<")
    )
    data = mark + text.encode(encoding)
    (tmp_path / "a.companion.ome").write_bytes(data)
    file = read(tmp_path, binary_only("a.companion.ome", 0, 1) if in_companion else data)
    assert (file.images[0].name, file.images[0].axes[-1].scale, file.notices) == ("Grün", 2, ())


@pytest.mark.parametrize("unit", ["?m", "??m", "\ufffdm", "Âµm"])
def test_a_mangled_micro_sign(tmp_path, unit):
    file = read(tmp_path, ome_image(PhysicalSizeX="0,5", PhysicalSizeXUnit=unit))
    assert (file.images[0].axes[-1].scale, "taken as µm" in file.notices[0]) == (0.5, True)


def test_unlisted_pages_among_listed_ones(tmp_path):
    entries = '<TiffData IFD="1"/><TiffData FirstZ="1" IFD="3"/>'
    file = read(tmp_path, ome_image(entries, SizeZ=2))
    assert [np.asarray(x.data)[:, 0, 0].tolist() for x in file.images] == [[101, 103], [100, 102]]


def test_depths_out_of_order_get_a_notice(tmp_path):
    assert "not in order" in read(tmp_path, with_depths([0, 4, 2, 6], PhysicalSizeZ=2)).notices[0]
