"""From clicks to one object."""
