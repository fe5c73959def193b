"""The reader and the writer that napari's File menu uses."""
