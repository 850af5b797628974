"""TIFF and OME-Zarr into the model."""
