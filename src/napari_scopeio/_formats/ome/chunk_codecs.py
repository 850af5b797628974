"""Encoding the chunks of a Zarr array, and stating that encoding for zarr."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import Blosc, GZip, Zstd
from zarr.codecs import BloscCodec, GzipCodec, ZstdCodec

from ..._storage.arrays.regions import Shape
from ..._storage.arrays.source import Array
from ..._storage.streams import codecs

_ZSTD_LEVEL, _GZIP_LEVEL = 1, 2
# Blosc's own choice, 32 KiB, takes twice as long to compress and is no smaller.
_BLOSC_BLOCK_BYTES = 2**20


@dataclass(frozen=True)
class ChunkCodec:
    shape: Shape
    dtype: np.dtype[Any]
    compression: str

    def compressor(self, zarr_format: int) -> Any:
        if zarr_format == 2:
            blosc = Blosc("zstd", _ZSTD_LEVEL, Blosc.SHUFFLE, _BLOSC_BLOCK_BYTES)
            known = {"shuffle-zstd": blosc, "zstd": Zstd(_ZSTD_LEVEL), "gzip": GZip(_GZIP_LEVEL)}
            return known.get(self.compression)
        return {
            "shuffle-zstd": BloscCodec(
                cname="zstd",
                clevel=_ZSTD_LEVEL,
                shuffle="shuffle",
                typesize=self.dtype.itemsize,
                blocksize=_BLOSC_BLOCK_BYTES,
            ),
            "zstd": ZstdCodec(level=_ZSTD_LEVEL),
            "gzip": GzipCodec(level=_GZIP_LEVEL),
        }.get(self.compression)

    def raw(self, chunk: Array) -> memoryview:
        """The bytes of a chunk, which is padded if it lies at the array's edge."""
        if chunk.shape != self.shape:
            padded = np.zeros(self.shape, chunk.dtype)
            padded[tuple(map(slice, chunk.shape))] = chunk
            chunk = padded
        return codecs.bytes_of(np.ascontiguousarray(chunk, self.dtype.newbyteorder("<")))

    def encode(self, raw: memoryview) -> codecs.Bytes:
        if self.compression in ("gzip", "none"):
            return codecs.gzip_encode(raw) if self.compression == "gzip" else raw
        # Blosc takes the size of an item from the array.
        return bytes(self.compressor(2).encode(np.frombuffer(raw, f"V{self.dtype.itemsize}")))

    def decode(self, data: codecs.Bytes) -> Array:
        if self.compression == "gzip":
            data = codecs.gzip_decode(data, math.prod(self.shape) * self.dtype.itemsize)
        elif self.compression != "none":
            data = self.compressor(2).decode(data)
        return np.frombuffer(data, self.dtype.newbyteorder("<")).reshape(self.shape)
