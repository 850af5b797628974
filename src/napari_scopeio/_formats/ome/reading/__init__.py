"""Reading TIFF and OME-Zarr as `File` and `Image` objects."""
