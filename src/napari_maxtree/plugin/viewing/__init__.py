"""How images are shown: upright, in three planes, through a window, and sequence by sequence."""
