"""Arrays that are read on demand, their slices, and the dask arrays over them."""
