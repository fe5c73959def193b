"""Reading, writing and exporting image files."""
