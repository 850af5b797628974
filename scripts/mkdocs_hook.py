"""Has the manual's reference show our own `cached_property` as a property, not as a method."""

import griffe

griffe.stdlib_decorators["napari_scopeio._forking.cached_property"] = {"cached", "property"}
