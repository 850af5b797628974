"""A stack's pixels as one zlib stream, with flush points that suit Bio-Formats too.

Bio-Formats gives a wrong plane after a jump if a block holds several planes. It also reads no
more compressed bytes than the pixels take, so a stack that does not shrink is stored raw.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._saving.output import OutputFile
from ..._storage import pool
from ..._storage.streams import codecs

_LARGEST_BLOCK = 2**18
_SMALLEST_PART_OF_A_PLANE = 2**15
# Below this size a block for each plane is slow to write, which matters if there are many.
_TINY_PLANE, _MANY_PLANES = 2**11, 2**12
_END_BYTES = len(codecs.FINAL_DEFLATE_BLOCK) + 4


class DoesNotShrinkError(Exception):
    """The stream has become longer than the pixels in it."""


def is_worth_trying(plane_bytes: int, size: int) -> bool:
    return plane_bytes >= _TINY_PLANE or size // plane_bytes <= _MANY_PLANES


def block_size(plane_bytes: int) -> int:
    """The bytes per flush block: one plane, or an equal part of a large plane.

    If no large part divides the plane evenly, the result is `_LARGEST_BLOCK`.
    """
    if plane_bytes <= _LARGEST_BLOCK:
        return plane_bytes
    candidates = np.arange(_LARGEST_BLOCK, _SMALLEST_PART_OF_A_PLANE - 1, -1, dtype=np.int64)
    return int(candidates[np.argmax(plane_bytes % candidates == 0)])


def write_compressed(file: OutputFile, pixels: Iterable[memoryview], size: int) -> list[int]:
    """Write blocks of this size that inflate independently, and return where each of them ends."""

    def encode(run: codecs.Bytes) -> tuple[list[bytes], int, int]:
        return codecs.flushed_blocks_encode(run, size), codecs.adler32(run), len(run)

    length, taken = file.write(codecs.ZLIB_HEADER), 0
    checksum = codecs.EMPTY_ADLER
    ends = []
    for runs in _equal_runs(pixels, size * (_LARGEST_BLOCK // size)):
        for blocks, run_checksum, run_length in pool.map_all(encode, runs):
            file.writelines(blocks)
            ends += (length + np.cumsum(list(map(len, blocks)))).tolist()
            length, taken = ends[-1], taken + run_length
            checksum = codecs.join_adler32(checksum, run_checksum, run_length)
        if taken and length + _END_BYTES > taken:
            raise DoesNotShrinkError
    file.write(codecs.FINAL_DEFLATE_BLOCK + checksum.to_bytes(4, "big"))
    return ends


def _equal_runs(pixels: Iterable[memoryview], size: int) -> Iterator[list[codecs.Bytes]]:
    """Regroup buffers of any length into lists of `size`-byte runs. The last may be shorter."""
    rest = b""
    for run in pixels:
        blocks: list[codecs.Bytes] = []
        if rest:
            missing = size - len(rest)
            rest, run = rest + run[:missing], run[missing:]
            if len(rest) < size:
                continue
            blocks.append(rest)
        end = len(run) - len(run) % size
        rest = bytes(run[end:])
        yield blocks + [run[start : start + size] for start in range(0, end, size)]
    if rest:
        yield [rest]
