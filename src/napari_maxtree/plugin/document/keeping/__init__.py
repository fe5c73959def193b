"""Annotations that are open: their locks, saving them, and autosave. This needs no dock."""
