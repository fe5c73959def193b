"""What all docks of a viewer share. It is used from the GUI thread only."""
