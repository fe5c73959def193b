"""A filter as data that can be stored and run again, and filtering in one call."""

import numbers
import os
import warnings
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..build import MADE_MASKS, BuildSettings, build_tree
from ..chunked import is_chunked, run_in_chunks
from ..objects.filtering import FilterSettings
from ..objects.found import NO_OBJECTS, NoObjectsWarning
from ..objects.stage import METHODS
from ..objects.tuning import Tuning
from ..operators.rules import RULES
from ..operators.selection import Criteria, check_criteria
from ..runtime import units
from ..runtime.checks import (
    check_connectivity,
    check_image,
    check_integer,
    check_kind,
    check_length,
    check_spacing,
)
from ..runtime.frames import CHANNELS
from ..runtime.registry import require_choice
from ..runtime.safe_writing import replacing
from ..tree import OUTPUTS
from . import file_format

GIVEN_MASK = "image"
CHUNKED_OPTIONS = "kind", "connectivity", "algorithm", "merge", "schedule", "threads"


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Everything that decides a result. The Filter dock saves one; `apply` and the command run it.

    Attributes
    ----------
    criteria, rule, kind, connectivity
        As for `attribute_filter`.
    output : {"filtered", "residue", "labels"}
    innermost
        Whether labels are of the innermost objects.
    smooth, flatten
        The `sigma` of `smooth` and the `radius` of `flatten_background`; 0 is off.
    mask : {None, "closing", "dilation", "opening", "image"}
        Made from the prepared image with `mask_radius`; or, for ``"image"``, given to `apply`.
    unit
        The unit of all lengths and bounds, such as ``"µm"``. With ``"px"`` an image's calibration
        is ignored and `pixel_spacing` is used. `None` takes the image's spacing as it comes.
    dimensions
        The number of space axes that the bounds were chosen for, if that is known.
    channel : {None, "luminance", "red", "green", "blue"}
        What the dock and the command take from a colour image.
    both_kinds
        Whether the filtered image is filtered again, for structures of the other `kind`.
    objects : {None, "nuclei", "spots", "vessels"}
        How labels are found in the filtered image. With `None` they are the kept nodes.
    size
        The typical diameter of those objects, or a vessel's width.
    sensitivity, outline, splitting
        From -1 to 1: fewer objects or more, tighter outlines or wider, and touching objects
        joined or parted. The levels that they stand for follow each image's noise and contrast.
    largest
        Keep only this many objects, the largest.
    """

    criteria: Criteria = field(default_factory=dict)
    rule: str = "direct"
    output: str = "filtered"
    innermost: bool = False
    kind: str = "max"
    connectivity: int = 1
    smooth: float = 0.0
    flatten: float = 0.0
    mask: str | None = None
    mask_radius: float = 0.0
    unit: str | None = None
    dimensions: int | None = None
    pixel_spacing: tuple[float, ...] | None = None
    channel: str | None = None
    # These need plain defaults, which is all that a recipe pickled before them has.
    both_kinds: bool = False
    objects: str | None = None
    size: float = 0.0
    sensitivity: float = 0.0
    outline: float = 0.0
    splitting: float = 0.0
    largest: int | None = None

    def __post_init__(self) -> None:
        ndim = 3 if self.dimensions is None else check_integer("dimensions", self.dimensions, 1)
        if ndim > 3:
            raise ValueError(f"dimensions must be 1, 2 or 3; got {ndim}.")
        RULES.require(self.rule)
        check_kind(self.kind)
        require_choice("output", self.output, OUTPUTS)
        for name in "innermost", "both_kinds":
            if not isinstance(getattr(self, name), bool):
                raise TypeError(f"{name} must be true or false; got {getattr(self, name)!r}.")
        optional = {"mask": (*MADE_MASKS, GIVEN_MASK), "channel": CHANNELS, "objects": METHODS}
        for name, choices in optional.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
        planar = self.dimensions is None and self.connectivity in (4, 8)
        check_connectivity(self.connectivity, 2 if planar else ndim)
        tidy: dict[str, Any] = {
            name: check_length(name, getattr(self, name))
            for name in ("smooth", "flatten", "mask_radius", "size")
        }
        tidy |= {name: _check_control(name, getattr(self, name)) for name in Tuning._fields}
        if self.largest is not None:
            tidy["largest"] = check_integer("largest", self.largest, 1)
        self._check_stages()
        tidy |= {
            "criteria": check_criteria(self.criteria, ndim),
            "connectivity": int(self.connectivity),
        }
        if self.unit is not None:
            tidy["unit"] = units.check_unit(self.unit)
        if self.pixel_spacing is not None:
            if self.unit != units.PIXELS or self.dimensions is None:
                raise ValueError(
                    "pixel_spacing goes with the unit 'px' and a number of dimensions."
                )
            tidy["pixel_spacing"] = check_spacing(self.pixel_spacing, ndim)
        for name, value in tidy.items():
            object.__setattr__(self, name, value)

    def _check_stages(self) -> None:
        if self.objects and not self.size:
            raise ValueError(f"objects={self.objects!r} needs their size, above 0.")
        if not self.objects and (self.size or self.sensitivity or self.outline or self.splitting):
            raise ValueError(
                "size, sensitivity, outline and splitting need objects to be found, "
                "as the tasks nuclei, spots and vessels do."
            )
        if self.both_kinds and (self.output != "filtered" or self.objects):
            raise ValueError("bright and dark structures together give only a filtered image.")

    @classmethod
    def from_dict(cls, content: object) -> "Recipe":
        """Read what `to_dict` gives, in this release or an earlier one."""
        return cls(**file_format.from_document(content))

    def to_dict(self) -> dict[str, Any]:
        return file_format.to_document(
            {each.name: getattr(self, each.name) for each in fields(self)}
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recipe":
        try:
            return cls.from_dict(file_format.read(Path(path)))
        except (ValueError, TypeError) as error:
            raise ValueError(f"recipe {Path(path).name}: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        with replacing(Path(path)) as temporary:
            temporary.write_text(file_format.as_text(self.to_dict()), encoding="utf-8")

    def to_python(self, spacing: tuple[float, ...] | None = None) -> str:
        """Return code that applies this recipe to `image`, whose `spacing` is in its unit."""
        lines = ["import napari_maxtree as mt", "", "recipe = mt.Recipe("]
        for each in fields(self):
            if each.default is MISSING or getattr(self, each.name) != each.default:
                lines.append(f"    {each.name}={getattr(self, each.name)!r},")
        arguments = "" if self.unit == units.PIXELS or spacing is None else f", spacing={spacing}"
        arguments += ", mask=mask" * (self.mask == GIVEN_MASK)
        return "\n".join([*lines, ")", f"result = recipe.apply(image{arguments})", ""])

    def _check_mask(self, mask: object) -> None:
        if mask is None and self.mask == GIVEN_MASK:
            raise ValueError("the recipe connects by a mask image, and none was given.")
        if mask is not None and self.mask != GIVEN_MASK:
            raise ValueError(
                f"a mask was given, but the recipe's mask is {self.mask!r}, not 'image'."
            )

    def apply(
        self,
        image: ArrayLike,
        *,
        spacing: Any = None,
        unit: str | None = None,
        mask: ArrayLike | None = None,
        **engine_options: Any,
    ) -> Any:
        """Run the recipe on one grey image. A Dask or Zarr array gives a lazy Dask array.

        Parameters
        ----------
        spacing, unit
            The image's calibration. Without `unit`, `spacing` is in the recipe's.
        mask
            For a recipe whose `mask` is ``"image"``.
        **engine_options
            `algorithm`, `merge`, `schedule` and `threads`, which never change the result.
        """
        source = check_image(image)
        check_criteria(self.criteria, len(source.shape))
        self._check_mask(mask)
        sides = spacing_for(self, len(source.shape), spacing, unit)
        build, filtering = settings_of(self, **engine_options)
        build.check_engine()
        if is_chunked(source):
            return run_in_chunks(source, build, filtering, sides, mask)
        if not (self.objects and self.output == "labels"):
            return filtering.apply(build.build(source, sides, mask)).compute()
        if filtering.bounds or mask is not None:
            found = filtering.find(build.build(source, sides, mask))
        else:
            found = filtering.find_in_image(
                np.asarray(build.prepare(source, sides)), self.kind, sides, build.threads
            )
        if not found.nodes().size:
            warnings.warn(NO_OBJECTS, NoObjectsWarning, stacklevel=2)
        return found.labels().compute()


def _check_control(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number from -1 to 1; got {value!r}.")
    if not -1 <= float(value) <= 1:
        raise ValueError(f"{name} must be from -1 to 1; got {value}.")
    return float(value)


def spacing_for(recipe: Recipe, ndim: int, spacing: Any, unit: str | None) -> tuple[float, ...]:
    """Express an image's spacing, in `unit`, in the recipe's. `None` means already so."""
    if recipe.dimensions not in (None, ndim):
        raise ValueError(
            f"the recipe is for {recipe.dimensions}D images, and its bounds would mean "
            f"something else in this {ndim}D one."
        )
    if recipe.unit == units.PIXELS:
        return check_spacing(recipe.pixel_spacing, ndim)
    if recipe.unit is not None and (spacing is None or (unit and not units.symbol(unit))):
        raise ValueError(f"the recipe is in {recipe.unit}, but the image is not calibrated.")
    sides, own = check_spacing(spacing, ndim), units.symbol(unit)
    if recipe.unit is None or own is None:
        return sides
    return tuple(units.convert(side, own, recipe.unit) for side in sides)


def settings_of(recipe: Recipe, **engine_options: Any) -> tuple[BuildSettings, FilterSettings]:
    made = None if recipe.mask == GIVEN_MASK else recipe.mask
    shared = (
        recipe.kind,
        recipe.connectivity,
        recipe.smooth,
        recipe.flatten,
        made,
        recipe.mask_radius,
    )
    return (
        BuildSettings(*shared, **engine_options),
        FilterSettings(
            **{each.name: getattr(recipe, each.name) for each in fields(FilterSettings)}
        ),
    )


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

    Examples
    --------
    >>> attribute_filter([9, 1, 9, 4, 4, 9], {"area": (2, None)}, kind="min")
    array([9, 9, 9, 4, 4, 9])
    """
    source = check_image(image)
    check_criteria(criteria, len(source.shape))  # a typing error should not cost a build
    RULES.require(rule)
    if is_chunked(source):
        mask, spacing = (build_options.pop(name, None) for name in ("mask", "spacing"))
        for name in build_options:
            require_choice("an option for a Dask or Zarr image", name, CHUNKED_OPTIONS)
        settings = BuildSettings(**build_options), FilterSettings(criteria, rule)
        return run_in_chunks(source, *settings, spacing, mask)
    tree = build_tree(source, **build_options)
    return tree.filter(tree.select(criteria), rule)
