"""From an image to the three arrays of its tree."""
