"""The Case: one image as it was read, and what belongs to it."""
