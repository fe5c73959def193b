"""The formats of microscope makers, and HDF5. All are only read."""
