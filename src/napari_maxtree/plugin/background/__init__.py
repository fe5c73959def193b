"""Work that stays off the GUI thread."""
