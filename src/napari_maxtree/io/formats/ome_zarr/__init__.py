"""OME-Zarr, through zarr and Dask."""

from .reading import levels, read
from .writing import is_empty, labelled_image, list_labels, write

__all__ = ["is_empty", "labelled_image", "levels", "list_labels", "read", "write"]
