"""Building and filtering in one call."""

from typing import Any

from numpy.typing import ArrayLike

from ..build import ENGINE_OPTIONS, BuildSettings, build_tree
from ..chunked import is_chunked, run_in_chunks
from ..objects.settings import FilterSettings
from ..operators.rules import RULES
from ..operators.selection import Criteria, check_criteria
from ..runtime.calibrated import with_spacing
from ..runtime.checks import check_image
from ..runtime.registry import require_choice

CHUNKED_OPTIONS = "kind", "connectivity", *ENGINE_OPTIONS


def attribute_filter(
    image: ArrayLike, criteria: Criteria, rule: str = "direct", **build_options: Any
) -> Any:
    """Keep the components of an image that meet all criteria.

    To try several criteria on one image, call `build_tree` once instead.

    Parameters
    ----------
    image
        1 to 3 dimensions of bool, integers or floats. A Dask or Zarr array gives a lazy Dask
        array, computed chunk by chunk with the same result.
    criteria
        Attribute names with their inclusive ``(lower, upper)`` bounds; `None` is open.
    rule
        One of `RULES`.
    **build_options
        Passed to `build_tree`.

    Returns
    -------
    numpy.ndarray or dask.array.Array
        Of the image's shape and dtype.

    References
    ----------
    Wilkinson et al., "Concurrent computation of attribute filters on shared memory parallel
    machines", 2008.

    Examples
    --------
    >>> attribute_filter([9, 1, 9, 4, 4, 9], {"area": (2, None)}, kind="min")
    array([9, 9, 9, 4, 4, 9])
    """
    image, build_options["spacing"] = with_spacing(image, build_options.get("spacing"))
    source = check_image(image)
    check_criteria(criteria, len(source.shape))  # a typing error should not cost a build
    RULES.require(rule)
    if is_chunked(source):
        mask, spacing = (build_options.pop(name, None) for name in ("mask", "spacing"))
        for name in build_options:
            require_choice("an option for a Dask or Zarr image", name, CHUNKED_OPTIONS)
        settings = BuildSettings(**build_options), FilterSettings(criteria=criteria, rule=rule)
        return run_in_chunks(source, *settings, spacing, mask)
    tree = build_tree(source, **build_options)
    return tree.filter(tree.select(criteria), rule)
