"""napari's layers as the rest of the plugin sees them: where they lie, and whose they are."""
