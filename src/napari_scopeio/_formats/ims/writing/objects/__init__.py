"""Saving Imaris objects: those of the source as they are, and spots and tracks anew."""
