"""HDF5 as Imaris uses it: groups and text, links, chunks, and new files."""
