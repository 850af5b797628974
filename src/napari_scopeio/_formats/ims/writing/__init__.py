"""Writing IMS files, with their pyramids, histograms and thumbnails."""
