"""Reading the images of an IMS file."""
