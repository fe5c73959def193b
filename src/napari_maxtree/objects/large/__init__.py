"""The objects stage on an image too large to hold: the same steps in memory and on Dask."""
