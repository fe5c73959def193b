"""The units in which attributes are shown."""

from ..runtime.units import PIXELS
from . import ATTRIBUTES


def attribute_unit(name: str, length: str, ndim: int) -> str:
    """Return the unit of an attribute as it is shown, such as µm³."""
    attribute = ATTRIBUTES[name]
    power = attribute.length_power(ndim)
    length = length + {2: "²", 3: "³"}.get(power, "") if power else ""
    return {"voxels": PIXELS, "grey": "grey", "grey size": f"grey·{length}"}.get(
        attribute.unit, length
    )


def column_header(column: str, length: str, ndim: int) -> str:
    """Return the name of a column of `Tree.measure` with its unit."""
    if column in ATTRIBUTES:
        unit = attribute_unit(column, length, ndim)
    else:
        unit = {"centroid": length, "bbox": PIXELS}.get(column.partition("-")[0], "")
    return f"{column} ({unit})" if unit else column
