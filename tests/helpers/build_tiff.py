"""TIFF files as other programs write them, made with struct or with tifffile's plain pages."""

import json
import struct

import numpy as np
import tifffile

NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/"


def planes(count, first=100, shape=(6, 8)):
    """Each plane holds one value, counted from `first`."""
    return (np.arange(first, first + count)[:, None, None] * np.ones(shape)).astype("u2")


def write_pages(path, pages, description=None, **options):
    text = description.encode() if isinstance(description, str) else description
    options = {"photometric": "minisblack", "metadata": None} | options
    tifffile.imwrite(path, pages, description=text, **options)
    return path


def uuid(number):
    return f"urn:uuid:{number:08}-0000-4000-8000-000000000000"


def attributes(**values):
    return "".join(f' {key}="{value}"' for key, value in values.items() if value is not None)


def tiff_data(member=None, name=None, **values):
    inside = "" if member is None else f"<UUID{attributes(FileName=name)}>{uuid(member)}</UUID>"
    return f"<TiffData{attributes(**values)}>{inside}</TiffData>"


def ome_image(inside="<TiffData/>", beside="", **pixels):
    sizes = {"SizeX": 8, "SizeY": 6, "SizeZ": 4, "SizeC": 1, "SizeT": 1}
    stated = attributes(**{"DimensionOrder": "XYZCT", "Type": "uint16"} | sizes | pixels)
    return f'<Image ID="Image:0">{beside}<Pixels{stated}>{inside}</Pixels></Image>'


def ome_document(content, own=None, schema="2016-06"):
    root = attributes(xmlns=NAMESPACE + schema, UUID=None if own is None else uuid(own))
    return f'<?xml version="1.0"?><OME{root}>{content}</OME>'


def binary_only(name, master=None, own=None):
    pointer = attributes(MetadataFile=name, UUID=None if master is None else uuid(master))
    return ome_document(f"<BinaryOnly{pointer}/>", own)


def raw_tiff(head, pages, tags_of=lambda number: {}):
    """Give the bytes, and for each page the offsets of its header, its pixels and its tags.

    `head` follows the first 8 bytes. `tags_of` gives each further tag's type and bytes.
    """
    content, places = bytearray(b"II*\0" + struct.pack("<I", 8 + len(head)) + head), []
    for number, page in enumerate(pages):
        further = tags_of(number)
        start = len(content)
        pixels = start + 6 + 12 * (12 + len(further))
        height, width = page.shape[-2:]
        samples = page.size // (height * width)
        plain = {254: 0, 256: width, 257: height, 258: 8 * page.itemsize, 259: 1, 262: 1}
        plain |= {273: pixels, 277: samples, 278: height, 279: page.nbytes, 284: 1, 296: 1}
        entries = {code: (4, 1, value) for code, value in plain.items()}
        values, at = b"", {}
        for code, (kind, data) in further.items():
            at[code] = pixels + page.nbytes + len(values)
            entries[code] = kind, len(data), at[code]
            values += data + bytes(len(data) % 2)
        following = pixels + page.nbytes + len(values) if number + 1 < len(pages) else 0
        table = b"".join(struct.pack("<HHII", code, *entries[code]) for code in sorted(entries))
        content += struct.pack("<H", len(entries)) + table + struct.pack("<I", following)
        content += page.tobytes() + values
        places.append((start, pixels, at))
    return content, places


def _json(value):
    text = json.dumps(value).encode()
    return text + b" " * (len(text) % 2)


def micro_manager_stack(pages, indices, summary, description=None, settings=lambda number: {}):
    """`indices` has the channel, slice, frame and position of each page."""
    summary = _json({"MicroManagerVersion": "2.0.1", "Frames": 1} | summary)

    def tags_of(number):
        tags = {51123: (2, _json({"Camera": "c"} | settings(number)) + b"\0")}
        return tags | (
            {270: (2, description.encode() + b"\0")} if description and not number else {}
        )

    head = struct.pack("<8I", 54773648, 0, 483765892, 0, 99384722, 0, 2355492, len(summary))
    content, places = raw_tiff(head + summary, pages, tags_of)
    content[12:16] = struct.pack("<I", len(content))
    rows = (struct.pack("<4iI", *at, place[0]) for at, place in zip(indices, places, strict=True))
    return bytes(content + struct.pack("<II", 3453623, len(pages)) + b"".join(rows))


def ndtiff(name, pages, axes, summary, settings=lambda number: {}):
    """Give the bytes of the file, and its entries for NDTiff.index."""
    summary = _json(summary)
    texts = [_json({"Axes": at} | settings(number)) for number, at in enumerate(axes)]
    head = struct.pack("<5I", 483729, 3, 2, 2355492, len(summary)) + summary
    content, places = raw_tiff(head, pages, lambda number: {51123: (2, texts[number] + b"\0")})
    index = b""
    for at, page, text, (_, pixels, tags) in zip(axes, pages, texts, places, strict=True):
        for part in (json.dumps(at).encode(), name.encode()):
            index += struct.pack("<I", len(part)) + part
        index += struct.pack("<8I", pixels, *page.shape[::-1], 1, 0, tags[51123], len(text), 0)
    return bytes(content), index


def scanimage(pages, settings, first_frame=1):
    """As since 2016: BigTIFF, with the settings after the first 16 bytes and in Software."""
    text = "".join(f"SI.{key} = {value}\n" for key, value in settings.items()).encode() + b"\0"
    description = f"frameNumberAcquisition = {first_frame}\n".encode() + b"\0"
    head = struct.pack("<4I", 0x07030301, 3, len(text), 0) + text + description
    content = bytearray(b"II+\0\x08\0\0\0" + struct.pack("<Q", 16 + len(head)) + head)
    for number, page in enumerate(pages):
        pixels = len(content) + 16 + 20 * 11
        plain = {256: page.shape[1], 257: page.shape[0], 258: 16, 259: 1, 262: 1, 273: pixels}
        plain |= {277: 1, 278: page.shape[0], 279: page.nbytes}
        entries = {code: (4, 1, value) for code, value in plain.items()}
        entries |= {270: (2, len(description), 32 + len(text)), 305: (2, len(text), 32)}
        table = b"".join(struct.pack("<HHQQ", code, *entries[code]) for code in sorted(entries))
        following = pixels + page.nbytes if number + 1 < len(pages) else 0
        content += struct.pack("<Q", 11) + table + struct.pack("<Q", following) + page.tobytes()
    return bytes(content)


def lsm(pages, sizes, voxel, stamps=(), positions=0):
    """`sizes` are those of T and Z, and `voxel` is X, Y and Z in metres. It has one channel."""
    name = b"ChS1\0"
    colors = struct.pack("<6I4B", 32 + len(name), 1, 1, 24, 28, 0, 0, 255, 255, 0)
    colors += struct.pack("<I", len(name)) + name + b"\0"
    times = struct.pack(f"<ii{len(stamps)}d", 8 + 8 * len(stamps), len(stamps), *stamps)
    info = bytearray(512)
    height, width = pages[0].shape
    struct.pack_into(
        "<II8i3d", info, 0, 67127628, 512, width, height, sizes[1], 1, sizes[0], 2, 4, 3, *voxel
    )
    struct.pack_into("<H", info, 88, 6)
    struct.pack_into("<I", info, 108, 8)
    struct.pack_into("<I", info, 132, 8 + len(colors) if stamps else 0)
    struct.pack_into("<i", info, 264, positions)
    with_thumbnails = [each for page in pages for each in (page, page[:3, :4].astype("u1"))]
    content, places = raw_tiff(
        colors + times, with_thumbnails, lambda number: {} if number else {34412: (1, bytes(info))}
    )
    for start, *_ in places[1::2]:
        content[start + 10] = 1  # NewSubfileType says that it is reduced
    return bytes(content)
