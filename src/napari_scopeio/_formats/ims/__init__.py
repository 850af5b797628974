"""Imaris 5.5 and later: HDF5 files with a pyramid for each channel and time point."""
