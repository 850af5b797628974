"""The side panel. `facts`, `nodes` and `previews` say what to show; the rest is Qt."""
