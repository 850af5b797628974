"""Turning a file into layers."""
