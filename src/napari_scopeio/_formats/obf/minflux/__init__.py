"""MINFLUX data sets: a table in a Zarr store, in an archive, in a stack of bytes."""
