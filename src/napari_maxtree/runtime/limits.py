"""Sizes far beyond real use, past which even planning the work would exhaust the memory."""

import math
from collections.abc import Sequence

MOST_VOXELS = 10**13
MOST_PLANES = 2 * 10**6  # of a file that lists them one by one, and the frames of any


def check_within_limits(shape: Sequence[int], frame_shape: Sequence[int] = ()) -> None:
    for what, count, most in (
        ("voxels", math.prod(shape), MOST_VOXELS),
        ("time points and channels", math.prod(frame_shape), MOST_PLANES),
    ):
        if count > most:
            raise ValueError(
                f"the image has {count:,} {what}, and the limit is {most:,}. "
                "Work on a part of it, or on a coarser level."
            )
