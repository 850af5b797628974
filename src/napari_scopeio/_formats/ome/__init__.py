"""OME-TIFF and OME-Zarr, and the other kinds of TIFF that we read."""
