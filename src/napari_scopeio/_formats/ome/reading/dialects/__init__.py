"""The conventions by which programs say what the pages of a TIFF file are."""
