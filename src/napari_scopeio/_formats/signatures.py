"""Telling formats, and the files that only look like them, from their first bytes."""

HEAD_BYTES = 32

OBF_MAGIC = b"OMAS_BF\n\xff\xff"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
# ARF's signature with its version, since a DBL header can match the first four bytes alone.
ARF_MAGICS = (b"\1\0AR\1\0", b"\1\0AR\2\0", b"\0\1AR\0\1", b"\0\1AR\0\2")
TIFF_MAGICS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OLD_IMARIS = "Imaris, its File Converter or Fiji with Bio-Formats opens it"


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
        # Bio-Formats refuses these newer LaVision files, so the message does not suggest Fiji.
        return (
            "this is a newer LaVision BioTec MSR file, another format than Abberior's; "
            "export it as OME-TIFF from ImSpector Pro"
        )
    if head.startswith(b"\x00\x4c\xa1\x0c"):
        return f"this is an Imaris 2.7 file, older than the HDF5 format; {_OLD_IMARIS}"
    if head.startswith(TIFF_MAGICS):
        if extension == ".ims":
            return f"this is an Imaris 3 TIFF file, older than the HDF5 format; {_OLD_IMARIS}"
        return "this is a TIFF file; napari's own reader opens it if its name ends in .tif"
    if head.startswith(b"PK\3\4") and extension in (".zip", ".ozx", ".zarr"):
        return "this is a ZIP archive; if it holds an OME-Zarr, unpack it and name the folder"
    if head.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        return (
            "this is a web page, such as a login or a preview; use the link that downloads the file"
        )
    if head[:4] in (b"\1\0AR", b"\0\1AR"):
        return "this Axon ARF file is cut off, or of a version other than 1 and 2"
    if extension == ".arf":
        return (
            "this is not an Axon Raw Format image; most other .arf files are WebEx recordings, "
            "which the Webex Network Recording Player opens"
        )
    return None
