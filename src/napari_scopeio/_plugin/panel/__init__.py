"""The side panel and the other widgets. `facts`, `nodes` and `previews` have no Qt code."""
