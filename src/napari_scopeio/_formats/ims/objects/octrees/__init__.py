"""The octrees in which Imaris 9 and later store surfaces."""
