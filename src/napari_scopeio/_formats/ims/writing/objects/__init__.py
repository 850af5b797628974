"""Saving Imaris objects: copying the source's scene, and writing new spots and tracks."""
