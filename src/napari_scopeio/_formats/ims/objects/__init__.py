"""Reading the objects that Imaris stores beside an image."""
