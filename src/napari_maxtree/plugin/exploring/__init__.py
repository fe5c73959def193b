"""The Explore dock: the simplified tree, linked with the image."""
