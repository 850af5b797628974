"""Bytes: files, codecs, and random access into compressed streams."""
