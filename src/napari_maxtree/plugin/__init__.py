"""The napari plugin: models that know no Qt, and thin dock widgets that bind to them."""
