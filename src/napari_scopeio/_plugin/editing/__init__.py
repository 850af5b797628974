"""Working with layers that are open: loading them, and passing on their calibration."""
