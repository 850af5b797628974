"""Bytes and arrays, with no knowledge of formats."""
