"""OME-Zarr, through zarr and Dask."""

from .reading import labels_of, levels, read
from .writing import is_empty, list_labels, write

__all__ = ["is_empty", "labels_of", "levels", "list_labels", "read", "write"]
