"""Working with the objects of a layer: their table, colours, filters and selection."""
