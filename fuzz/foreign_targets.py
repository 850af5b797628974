"""Targets for what other people's TIFF, Zarr and HDF5 files say about their pixels."""

import io
import json
from contextlib import suppress

import build_tiff as tiff
import h5py
from build_other import add_channel, counts, set_texts
from using import use_file, use_path, write_anew

from napari_scopeio import ScopeioError
from napari_scopeio._formats.ims.hdf import headers
from napari_scopeio._formats.ims.hdf.chunk_index import read_node

_PAGES = tiff.planes(8)
# With a richer one the fuzzer would drop the rich seed, as covering nothing new.
_PYRAMID = {"axes": [{"name": name} for name in "tcyx"], "datasets": [{"path": "0"}]}
_PLAIN_GROUP = json.dumps({"attributes": {"ome": {"multiscales": [_PYRAMID]}}}).encode()


def use_description(path, data):
    """The input describes eight sound pages. Beside them lies another file of the set."""
    content, _ = tiff.raw_tiff(b"", _PAGES, lambda n: {} if n else {270: (2, data + bytes(5))})
    if not (other := path.with_name("other.ome.tif")).exists():
        tiff.write_pages(other, _PAGES, tiff.ome_document(tiff.ome_image(), own=1))
    use_file(path, bytes(content))


def use_dialect(path, data):
    """The input is a whole file, and after the word INDEX its NDTiff.index."""
    content, _, index = data.partition(b"INDEX")
    path.with_name("NDTiff.index").write_bytes(index)
    use_file(path.with_name("a.tif"), content)


def _array_text(shape):
    grid = {"name": "regular", "configuration": {"chunk_shape": [1, 1, 4, 4]}}
    return json.dumps(
        {"zarr_format": 3, "node_type": "array", "shape": shape, "data_type": "uint8"}
        | {"chunk_grid": grid, "chunk_key_encoding": {"name": "default"}, "fill_value": 0}
        | {"codecs": [{"name": "bytes"}]}
    ).encode()


def use_ngff(path, data):
    """The input is a group's zarr.json. With a % in front it is that of its first array."""
    is_array = data.startswith(b"%")
    texts = {
        "": _PLAIN_GROUP if is_array else data,
        "0": data[1:] if is_array else _array_text([3, 2, 8, 8]),
        "1": _array_text([3, 2, 4, 4]),
    }
    for name, text in texts.items():
        (path / name).mkdir(exist_ok=True)
        write_anew(path / name / "zarr.json", text)
    use_path(path)


def use_headers(_, data):
    """The input is a file that HDF5 has not checked. Its first bytes say where to start."""

    def read(offset, count):
        return data[offset : offset + count]

    address = int.from_bytes(data[:2], "little")
    with suppress(ScopeioError):
        found = list(headers.messages(read, address))
        headers.has_dense_attributes(found)
        headers.characters(found)
        headers.count_in_heap(read, found, "TimePoint")
        for kind, _, content in found:
            if kind == headers.LAYOUT and (root := headers.chunk_tree(content)) is not None:
                read_node(read, root, (1, 4, 4))


def ome_xml_seeds():
    positions = "".join(
        f'<Plane TheZ="{z}" TheT="0" DeltaT="1" PositionZ="{9 - z}" PositionZUnit="mm"/>'
        for z in range(4)
    )
    channel = (
        '<Channel Name="a" Color="255" EmissionWavelength="5"><AnnotationRef ID="m"/></Channel>'
    )
    own = '<MapAnnotation ID="m" Namespace="napari-scopeio/record"><M K="json">{"gamma": 2}</M>'
    modulo = (
        '<Modulo><ModuloAlongT Type="lifetime" Unit="ps" Start="0" Step="5" End="5"/>'
        "<ModuloAlongZ><Label>a</Label><Label>2</Label></ModuloAlongZ></Modulo>"
    )
    notes = (
        f'<StructuredAnnotations>{own}</MapAnnotation><XMLAnnotation ID="x">'
        f"<Value>{modulo}</Value></XMLAnnotation></StructuredAnnotations>"
    )
    members = tiff.tiff_data(0, "a", PlaneCount=4) + tiff.tiff_data(1, "other.ome.tif", FirstC=1)
    old = (
        "<CreationDate>2020-05-04T09:30:00</CreationDate>"
        '<LogicalChannel ExWave="4"><ChannelComponent Index="0"/></LogicalChannel>'
    )
    labels = (
        '<CustomAttributes><AxesLabels FirstAxis="TCSPC T" FirstAxis-Unit="ns"/></CustomAttributes>'
    )
    documents = [
        tiff.ome_document(
            tiff.ome_image(f"{channel}<TiffData/>{positions}", '<AnnotationRef ID="x"/>', SizeT=2)
            + notes
        ),
        tiff.ome_document(tiff.ome_image(members, SizeC=2, PhysicalSizeZ=2), own=0),
        tiff.ome_document(tiff.ome_image(beside=old + labels, PhysicalSizeZ=0.2), schema="2008-02"),
        tiff.binary_only("other.ome.tif", 1, 0),
    ]
    return [*(text.encode() for text in documents), documents[1].encode("utf-16")]


def imagej_seeds():
    return [
        b"ImageJ=1.54f\nimages=8\nchannels=2\nslices=2\nframes=2\norder=zct\nunit=\\u00B5m\n"
        b"zunit=nm\nspacing=-2\nfinterval=3\ntunit=min\nxorigin=4\nmin=0\nmax=9\ninverty=true",
        b"ImageJ=\nimages=8\nslices=3\ncf=0\nc0=-32768.0\nc1=1.0\nvunit=Gray Value\nunit=inch",
        b"SCIFIO=0.43\naxes=X,Y,Lifetime,Channel\nlengths=8,6,4,2\nscales=0.5,0.5,2,1\n"
        b"units=um,um,ns,null\nimages=8\nchannels=2\nunit=um",
    ]


def dialect_seeds():
    pages = _PAGES[:4, :2, :2]
    indices = [(c, 0, t, 0) for t in range(2) for c in range(2)]
    summary = {"ChNames": ["a", "b"], "ChColors": [-1, 255], "z-step_um": 1, "Frames": 2}
    axes = [{"channel": "ab"[c], "z": t, "row": 0} for c, _, t, _ in indices]
    settings = {"hChannels.channelSave": "[1;2]", "hStackManager.numSlices": 2}
    settings |= {"hStackManager.framesPerSlice": 1, "hStackManager.zs": "[0 5]"}
    return [
        tiff.micro_manager_stack(pages, indices, summary, None, lambda n: {"ElapsedTime-ms": n}),
        b"INDEX".join(tiff.ndtiff("a.tif", pages, axes, {"PixelSize_um": 1})),
        tiff.scanimage(
            pages, settings | {"hRoiManager.scanFrameRate": 30, "hFastZ.enable": "true"}
        ),
        tiff.lsm(_PAGES[:4], (2, 2), (1e-7, 1e-7, 1e-6), (5, 7)),
    ]


def ngff_seeds():
    kinds = {"t": "time", "c": "channel", "y": "space", "x": "space"}
    axes = [{"name": name, "type": kind, "unit": "micrometer"} for name, kind in kinds.items()]
    datasets = [
        {"path": str(level), "coordinateTransformations": changes}
        for level in range(2)
        for changes in [
            [
                {"type": "scale", "scale": [1, 1, 2**level, 2**level]},
                {"type": "translation", "translation": [0, 0, level / 2, 5]},
            ]
        ]
    ]
    channel = {"label": "a", "color": "00FF00", "inverted": True, "window": {"start": 0, "end": 9}}
    image = {"multiscales": [{"axes": axes, "datasets": datasets}], "image-label": {}}
    own = {"start_time": "2020-01-01T00:00:00", "time_points_s": [0, 1, 5]}
    groups = [
        {
            "ome": image | {"version": "0.5", "omero": {"channels": [channel] * 2}},
            "napari-scopeio": own,
        },
        {"ome": {"bioformats2raw.layout": 3, "labels": ["0"]}},
        {"ome": {"plate": {"wells": [{"path": "A/1"}]}}},
    ]
    texts = [json.dumps({"zarr_format": 3, "attributes": each}).encode() for each in groups]
    return [*texts, b"%" + _array_text([3, 2, 8, 8])]


def header_seeds():
    seeds = []
    for libver in ("earliest", "latest"):
        with h5py.File(content := io.BytesIO(), "w", libver=libver) as file:
            data = add_channel(file, "TimePoint 0", counts((1, 8, 8), "u1"), (1, 4, 4))
            addresses = [h5py.h5o.get_info(x.id).addr for x in (file["/"], data.parent, data)]
        seeds += [at.to_bytes(2, "little") + content.getvalue()[2:] for at in addresses]
    return seeds


def ims_seeds():
    seeds = []
    for libver in ("earliest", "v108"):
        with h5py.File(content := io.BytesIO(), "w", libver=(libver, "v108")) as file:
            for time in range(3):
                place = f"DataSet/ResolutionLevel 0/TimePoint {time}/Channel 0"
                add_channel(file, place, counts((1, 4, 8), "u1"), (1, 4, 4), compression="gzip")
            set_texts(file.create_group("DataSetInfo/TimeInfo"), TimePoint1="2020-01-01 00:00:00")
        seeds.append(content.getvalue())
    return seeds


TARGETS = {
    "ome-xml": (use_description, ome_xml_seeds),
    "imagej": (use_description, imagej_seeds),
    "dialects": (use_dialect, dialect_seeds),
    "ngff": (use_ngff, ngff_seeds),
    "hdf5-headers": (use_headers, header_seeds),
    "ims": (use_file, ims_seeds),
}
