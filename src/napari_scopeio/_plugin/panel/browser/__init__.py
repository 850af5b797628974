"""The widget "Browse a folder"."""
