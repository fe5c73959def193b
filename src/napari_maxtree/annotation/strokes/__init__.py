"""From strokes to structures: regions, their features, their classes, and the outlines."""
