"""What the fuzzer and the mutation tests run."""

from contextlib import nullcontext, suppress

import build_minflux as minflux
import foreign_targets
import numpy as np
from build_obf import Stack, obf_bytes, unit
from build_octree import ball, octree_tables
from build_other import arf_bytes, counts, dbl_bytes
from using import use_file

from napari_scopeio import Axis, Image, ScopeioError
from napari_scopeio._formats.ims.objects.octrees.labels import SurfaceLabels
from napari_scopeio._formats.ims.objects.octrees.mesh import build_mesh
from napari_scopeio._formats.ims.objects.octrees.trees import Octrees
from napari_scopeio._formats.obf import own_tag, properties
from napari_scopeio._formats.obf.acquisition import summarise
from napari_scopeio._formats.obf.tags import parse_text
from napari_scopeio._metadata import to_jsonable
from napari_scopeio._storage.streams import codecs

_MINFLUX_FILES = minflux.store_files(minflux.flat_table(minflux.measurement(3), 2), 2, None)
_OCTREE_TABLES, _OCTREE_WORDS = octree_tables(
    [(ball(1.8, (4, 5, 6)), (0, 0, 0), 0), (ball(0.9, (3, 3, 3)), (1.5, 2, 3), 0)], 1.0
)

SETTINGS = {
    "doc": {
        "ExpControl": {
            "measurement": {
                "channels": [
                    {
                        "name": "a",
                        "dwelltime": 1e-5,
                        "detsel": {"detector": "d", "spectral_range": {"min": 5e-7, "max": 6e-7}},
                        "lasers": [{"id": "l", "active": True, "power": {"calibrated": 2.0}}],
                    }
                ]
            }
        },
        "Pinhole": {"size_used": np.float32(5e-5)},
    },
    "values": [None, np.arange(6, dtype="i2").reshape(2, 3), 1 + 2j, "text"],
    "structs": properties.StructArray([{"n": np.uint8(1)}, {"n": np.uint8(2)}]),
}


def use_properties(_, data):
    tree = parse_text(data)
    to_jsonable(tree)
    to_jsonable(summarise("a {0}", {"tags": {"imspector": tree}, "description": ""}, None))
    own_tag.unpack(data, 2)


def use_minflux(path, data):
    """The input is an archive. With a % in front it is the description of a sound table."""
    if data.startswith(b"%"):
        data = minflux.archive_bytes(_MINFLUX_FILES | {"zarr/mfx/.zarray": data[1:]})
    if data:
        use_file(path, obf_bytes(minflux.archive_stack(data)))


class WordsInMemory:
    identity, files = None, frozenset()

    def __init__(self, words):
        self.words, self.count = words, len(words)

    def reading(self):
        return nullcontext(self.take)

    def take(self, indices):
        assert (indices >= 0).all()
        return self.words[indices]


def use_octree(_, data):
    """The input is the tables of two surfaces, laid end to end, and then their words."""
    tables = {}
    for name, seed in _OCTREE_TABLES.items():
        tables[name] = np.frombuffer(data[: seed.nbytes].ljust(seed.nbytes, b"\0"), seed.dtype)
        data = data[seed.nbytes :]
    words = WordsInMemory(np.frombuffer(data[: len(data) // 8 * 8], "u8"))
    models, details = tables["SurfaceModel"], tables["SurfaceModelInfo"]
    with suppress(ScopeioError):
        trees = Octrees(models, details, tables, words, np.zeros(2, int), 1.0)
        axes = [Axis(name, size, 1.0, 0.0) for name, size in zip("TZYX", (1, 5, 6, 7), strict=True)]
        with suppress(ScopeioError):
            assert SurfaceLabels(trees, axes, (1, 5, 6, 7), "").read_all().max() <= 2
        mesh = build_mesh(trees)
        assert np.isfinite(mesh.vertices[mesh.faces]).all()


def use_lz4(_, data):
    for size in (64, 1000):
        with suppress(ScopeioError):
            assert len(codecs.lz4_decode(data, size)) == size


def obf_seeds():
    volume = counts((3, 4, 5), "int16")
    extras = own_tag.pack(Image.from_array(volume), ["X", "Y", "Z"])
    ome = '<OME Creator="c"><Image><AcquisitionDate>2020-01-01</AcquisitionDate></Image></OME>'
    described = Stack(
        volume,
        positions={2: [0, 1, 3]},
        column_labels={2: list("abc")},
        value_unit=unit(1e3, s=-1),
        tags={"napari_scopeio": extras, "minflux": '{"type": "x"}'},
        version=7,
    )
    return [
        obf_bytes(Stack(volume, version=0), Stack(volume, version=1, compressed=True), version=1),
        obf_bytes(Stack(volume, compressed=True, flush_bytes=32), tags={"ome_xml": ome}),
        obf_bytes(Stack(volume, compressed=True, chunk_bytes=30, samples_written=50)),
        obf_bytes(Stack(volume, chunk_bytes=33, labels=["LT", "", "None"])),
        obf_bytes(Stack(counts((8, 8), "uint8"), labels=["", ""])),
        obf_bytes(described),
    ]


def arf_seeds():
    frames = counts((3, 4, 5))
    return [arf_bytes(frames, 12), arf_bytes(frames[:1].astype("u4"), 16, version=1, order=">")]


def dbl_seeds():
    return [dbl_bytes(counts((2, 3, 4, 5), "f4"), (1, 2, 3, 4)), dbl_bytes(counts((4, 5), "f8"))]


def property_seeds():
    extras = own_tag.pack(Image.from_array(counts((2, 2))), ["X", "Y"])
    seeds = [properties.to_xml(SETTINGS).encode(), extras, b'{"a": [1, {"b": null}]}']
    declared = "<?xml version='1.0' encoding='{}'?><a b='c'>核</a>"
    return seeds + [declared.format(name).encode(name) for name in ("utf-16-be", "cp932", "utf-8")]


def minflux_seeds():
    truth = minflux.measurement(3, 2)
    tables = minflux.flat_table(truth, 2), minflux.nested_table(truth, 2, failed=False)
    compressors = None, minflux.BLOSC, *({"id": name} for name in ("zlib", "zstd", "lz4"))
    stores = [minflux.store_files(table, 2, each) for table in tables for each in compressors]
    archives = [minflux.archive_bytes(files, 2 + n % 2) for n, files in enumerate(stores)]
    return [*archives, *(b"%" + files["zarr/mfx/.zarray"] for files in stores[::5])]


def octree_seeds():
    return [b"".join(part.tobytes() for part in (*_OCTREE_TABLES.values(), _OCTREE_WORDS))]


def lz4_seeds():
    return [codecs.lz4_encode(bytes(range(64))), codecs.lz4_encode(b"abcd" * 250)]


TARGETS = {
    "obf": (use_file, obf_seeds),
    "arf": (use_file, arf_seeds),
    "dbl": (use_file, dbl_seeds),
    "properties": (use_properties, property_seeds),
    "minflux": (use_minflux, minflux_seeds),
    "octree": (use_octree, octree_seeds),
    "lz4": (use_lz4, lz4_seeds),
    **foreign_targets.TARGETS,
}
