"""The OME formats, which we write but do not read."""
