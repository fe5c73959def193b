"""Label images, and how a tree is turned into a result."""
