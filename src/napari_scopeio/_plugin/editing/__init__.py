"""Tools that work on open layers, such as loading, cutting out and copying calibration."""
