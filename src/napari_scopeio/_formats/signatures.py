"""Telling formats, and the files that only look like them, from their first bytes."""

import math
import struct
from pathlib import Path

HEAD_BYTES = 32

OBF_MAGIC = b"OMAS_BF\n\xff\xff"
DBL_HEADER = 128
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_TIFF_MAGICS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OLD_IMARIS = "Imaris, its File Converter or Fiji with Bio-Formats opens it"


def is_obf(head: bytes, size: int) -> bool:
    return head.startswith(OBF_MAGIC)


def is_hdf5(head: bytes, size: int) -> bool:
    return head.startswith(_HDF5_MAGIC)


def is_arf(head: bytes, size: int) -> bool:
    # A DBL header can spell these four bytes too, but then not the version that follows.
    return head[:6] in (b"\1\0AR\1\0", b"\1\0AR\2\0", b"\0\1AR\0\1", b"\0\1AR\0\2")


def is_dbl(head: bytes, size: int) -> bool:
    """DBL has no signature, but its header must account for the size of the file."""
    if size <= DBL_HEADER:
        return False
    pixels = math.prod(length or 1 for length in struct.unpack_from(">4H", head))
    return size == DBL_HEADER + pixels * (4 if head[24] == 1 else 8)


def is_zarr_folder(path: Path) -> bool:
    markers = ("zarr.json", ".zgroup", ".zarray")
    return path.is_dir() and (
        any((path / name).is_file() for name in markers) or not any(path.iterdir())
    )


def explain_lookalike(head: bytes, extension: str) -> str | None:
    if not head:
        return "the file is empty; copy it again from where it was recorded"
    if head.startswith(b"version https://git-lfs"):
        return "this is a Git LFS pointer, not the image; fetch that with 'git lfs pull'"
    if b"CDataStack" in head:
        return (
            "this is a LaVision BioTec MSR file, another format than Abberior's; "
            "ImSpector Pro or Fiji with Bio-Formats opens it"
        )
    if head.startswith(b"CProperty", 12) or head.startswith(b"spc\x01"):
        # Bio-Formats refuses these.
        return (
            "this is a newer LaVision BioTec MSR file, another format than Abberior's; "
            "export it as OME-TIFF from ImSpector Pro"
        )
    if head.startswith(b"\x00\x4c\xa1\x0c"):
        return f"this is an Imaris 2.7 file, older than the HDF5 format; {_OLD_IMARIS}"
    if head.startswith(_TIFF_MAGICS):
        if extension == ".ims":
            return f"this is an Imaris 3 TIFF file, older than the HDF5 format; {_OLD_IMARIS}"
        return "this is a TIFF file; napari's own reader opens it if its name ends in .tif"
    if head[:4] in (b"\1\0AR", b"\0\1AR"):
        return "this Axon ARF file is cut off, or of a version other than 1 and 2"
    if extension == ".arf":
        return (
            "this is not an Axon Raw Format image; most other .arf files are WebEx recordings, "
            "which the Webex Network Recording Player opens"
        )
    return None
