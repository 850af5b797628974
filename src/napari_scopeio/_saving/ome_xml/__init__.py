"""OME-XML, which OME-TIFF, OME-Zarr and OBF all carry."""
