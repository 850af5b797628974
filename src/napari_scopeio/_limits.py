"""The largest sizes that we accept from a file. docs/limits.md lists them for users."""

import math
from collections.abc import Sequence

from ._errors import PartError
from ._text import shape_text, size_text

MIB = 2**20

AXIS_LENGTH = 2**31 - 1
IMAGE_BYTES = 2**50
IMAGES_PER_FILE = 65_536
NUMBERS_PER_TABLE = 2**24
STRINGS_PER_TABLE = 2**18
TEXT_BYTES = 256 * MIB
BLOCK_BYTES = 1024 * MIB
VIEWER_PLANE_BYTES = 4096 * MIB
ARCHIVE_RECORDS = 2**20
TABLE_ROW_BYTES = MIB // 16
TABLE_CHUNK_BYTES = 256 * MIB
LOCALISATIONS = 100_000_000
SURFACES = 2**24
OCTREE_LEVELS = 24
OCTREE_WORDS = 2**32
MESH_CELLS = 2**26
XML_BYTES = 32 * MIB
OME_XML_BYTES = TEXT_BYTES
XML_DEPTH = 100
XML_ELEMENTS = 1_000_000

# No deflate stream expands more than this.
DEFLATE_RATIO = 1032


def check_image_size(shape: Sequence[int], itemsize: int) -> None:
    if not all(0 < length <= AXIS_LENGTH for length in shape):
        raise PartError(f"its size of {shape_text(shape)} pixels is not possible")
    if math.prod(shape) * itemsize > IMAGE_BYTES:
        raise PartError(
            f"it declares {shape_text(shape)} pixels, over the limit of {size_text(IMAGE_BYTES)}"
        )
