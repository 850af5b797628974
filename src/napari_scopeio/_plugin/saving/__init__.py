"""Turning layers into a file."""
