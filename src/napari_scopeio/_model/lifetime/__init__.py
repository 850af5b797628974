"""Pictures and decay curves from stacks with a lifetime axis."""
