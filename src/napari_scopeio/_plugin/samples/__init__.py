"""The synthetic files behind File > Open Sample."""
