"""Checks on what callers pass in. Each error names the argument, what came and what is valid."""

import math
import numbers
from typing import Any

import numpy as np

from .registry import require_choice

KINDS = ("max", "min")
NEIGHBOUR_COUNTS = {1: (2,), 2: (4, 8), 3: (6, 18, 26)}


def check_array(argument: str, array: Any) -> Any:
    """Return something with a shape and a real dtype. A lazy array is not loaded."""
    if isinstance(array, np.ma.MaskedArray):
        raise TypeError(
            f"{argument} is a masked array, and its mask would be ignored; "
            "pass its .filled(value), with NaN to leave voxels out."
        )
    if not (hasattr(array, "shape") and isinstance(getattr(array, "dtype", None), np.dtype)):
        try:
            array = np.asarray(array)
        except ValueError as error:
            raise ValueError(f"{argument} must be a rectangular array: {error}") from None
    if array.dtype.kind not in "biuf" or array.dtype.itemsize > 8:
        raise TypeError(
            f"{argument} must hold bool, integers, or floats of up to 64 bits; got {array.dtype}."
        )
    return array


def check_image(image: Any) -> Any:
    image = check_array("image", image)
    shape = tuple(image.shape)
    if not 1 <= len(shape) <= 3:
        advice = " Take time points and channels one at a time." if shape else ""
        raise ValueError(
            f"image must have 1 to 3 dimensions; got {len(shape)}, shape {shape}.{advice}"
        )
    if 0 in shape:
        raise ValueError(f"image must not be empty; got shape {shape}.")
    return image


def check_same_shape(argument: str, array: Any, shape: tuple[int, ...]) -> Any:
    array = check_array(argument, array)
    if tuple(array.shape) != shape:
        raise ValueError(f"{argument} must have the image's shape {shape}; got {array.shape}.")
    return array


def check_kind(kind: object) -> str:
    return require_choice("kind", kind, KINDS)


def check_threads(threads: object) -> int | None:
    return None if threads is None else check_integer("threads", threads, 1)


def check_not_huge(argument: str, value: object) -> None:
    """Refuse an integer or fraction so large that it could overflow a float."""
    if isinstance(value, numbers.Rational) and not -(10**300) < value < 10**300:  # type: ignore[operator]
        raise ValueError(f"{argument} has over 300 digits, which is too large to work with.")


def check_length(argument: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument} must be a number; got {value!r}.")
    check_not_huge(argument, value)
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{argument} must be finite and not negative; got {value}.")
    return float(value)


def check_points(argument: str, points: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return the voxels nearest to one point or several, as an array of shape (points, ndim)."""
    array = np.asarray(check_array(argument, points))
    if array.ndim < 2 and (len(shape) == 1 or array.size in (0, len(shape))):
        array = array.reshape(-1, len(shape))
    if array.ndim != 2 or array.shape[1] != len(shape) or array.dtype == bool:
        raise ValueError(
            f"{argument} must have {len(shape)} coordinates a point, for an image of shape "
            f"{shape}; got {array.dtype} of shape {array.shape}."
        )
    voxels = np.floor(array + 0.5)
    outside = ~((voxels >= 0) & (voxels < shape)).all(axis=1)
    if outside.any():
        raise ValueError(
            f"{argument} {tuple(array[outside][0].tolist())} lies outside the image, "
            f"whose shape is {shape}."
        )
    return voxels.astype(np.intp)


def check_integer(argument: str, value: object, minimum: float = -math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{argument} must be an integer; got {value!r}.")
    check_not_huge(argument, value)
    if int(value) < minimum:
        raise ValueError(f"{argument} must be at least {minimum}; got {value}.")
    return int(value)


def check_connectivity(connectivity: object, ndim: int) -> int:
    """Return the connectivity as scikit-image counts it: from 1 to `ndim`."""
    counts = NEIGHBOUR_COUNTS[ndim]
    problem = (
        f"connectivity of a {ndim}D image must be from 1 to {ndim}, or the number of neighbours "
        f"({', '.join(map(str, counts))}); got {connectivity!r}."
    )
    if isinstance(connectivity, bool) or not isinstance(connectivity, numbers.Integral):
        raise TypeError(problem)
    if int(connectivity) in counts:
        return counts.index(int(connectivity)) + 1
    if not 1 <= int(connectivity) <= ndim:
        raise ValueError(problem)
    return int(connectivity)


def check_spacing(spacing: Any, ndim: int, argument: str = "spacing") -> tuple[float, ...]:
    """Return a voxel's side along each axis. One number stands for all axes."""
    if spacing is None:
        return (1.0,) * ndim
    sides = np.asarray(spacing, dtype=object)
    for side in sides.flat:
        check_not_huge(argument, side)
    problem = f"{argument} must be {ndim} positive finite numbers, or one for all; got {spacing!r}."
    if not all(isinstance(side, numbers.Real) for side in sides.flat):
        raise TypeError(problem)
    if sides.shape not in ((), (ndim,)):
        raise ValueError(problem)
    result = tuple(float(side) for side in np.broadcast_to(sides, ndim))
    if not all(0 < value < math.inf for value in (*result, math.prod(result))):
        raise ValueError(problem)
    return result


def check_keep(keep: Any, nodes: int) -> np.ndarray:
    array = np.asarray(keep)
    if array.dtype != bool:
        raise TypeError(f"keep must be a bool array, as Tree.select returns; got {array.dtype}.")
    if array.shape != (nodes,):
        raise ValueError(
            f"keep must have one value for each of this tree's {nodes} nodes; "
            f"got shape {array.shape}."
        )
    return np.require(array, requirements=["C", "W"])


def check_hooks(progress: object, cancel: object) -> None:
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the fraction done; got {progress!r}.")
    if cancel is not None and not hasattr(cancel, "is_set"):
        raise TypeError(f"cancel must be a threading.Event; got {cancel!r}.")


def check_flag(argument: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"{argument} must be true or false; got {value!r}.")
    return value


def check_name(argument: str, value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{argument} must be a name; got {value!r}.")
    if not value.strip():
        raise ValueError(f"{argument} must not be an empty name.")
    return value


def check_names(argument: str, value: object) -> tuple[str, ...]:
    names = value if isinstance(value, list | tuple) else [value]
    return tuple(check_name(argument, name) for name in names)
