"""What Abberior's Lightbox says about its stacks, in the file tag `ome_xml`."""
