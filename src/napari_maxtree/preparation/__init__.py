"""What may come before a build: smoothing, background flattening, and the usual masks."""

from .steps import closing_mask, dilation_mask, flatten_background, opening_mask, smooth

__all__ = ["closing_mask", "dilation_mask", "flatten_background", "opening_mask", "smooth"]
