"""From a choice of nodes to images and tables."""
