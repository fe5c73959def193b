"""Build the max-tree of an image once, then filter it by size, shape and contrast at will."""

import lazy_loader

__version__ = "0.1.0"

# Names load on first use, so that the command's --help need not wait for Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
