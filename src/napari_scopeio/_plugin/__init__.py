"""The napari side: layers from the model and back, and the npe2 commands."""
