"""The napari plugin: turning files into layers and back, and the npe2 commands."""
