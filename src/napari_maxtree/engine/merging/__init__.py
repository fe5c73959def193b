"""Joining the trees of neighbouring tiles."""
