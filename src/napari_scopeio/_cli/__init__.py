"""The `scopeio` command. It needs no display, and loads neither napari nor Qt."""
