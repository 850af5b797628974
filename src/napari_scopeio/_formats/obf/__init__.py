"""Imspector OBF, and the MSR files that embed it."""
