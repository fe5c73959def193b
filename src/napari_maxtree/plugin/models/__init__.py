"""What the docks do, without Qt. Models are used from the GUI thread only."""
