"""The Document: one open image with its recipe, result and annotation. Docks are its views."""
