"""Making and correcting labels by hand, without napari."""
