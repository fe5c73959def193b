"""A filter as data that can be stored and run again."""

import math
import numbers
import os
import warnings
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..build import MADE_MASKS, BuildSettings
from ..chunked import is_chunked, run_in_chunks
from ..objects.filtering import FilterSettings
from ..objects.found import NO_OBJECTS, NoObjectsWarning
from ..objects.levels import Tuning
from ..objects.measuring.columns import COUNT, LEVELS, check_object_criteria, parse
from ..objects.measuring.keeping import GIVEN_REGION, Region, check_region
from ..objects.measuring.measured import Companion, Companions
from ..objects.measuring.table import OneOrNamed, named
from ..objects.stage import GIVEN_LABELS, METHODS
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
from .memory import recipe_memory, require_recipe_memory
from .running import Run

GIVEN_MASK = "image"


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
    rounded
        Whether levels of more than 16 bits are then rounded to at most 65,536, in their own units.
        On floats, that makes the tree several times smaller, and all work on it faster.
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
    objects : {None, "nuclei", "spots", "vessels", "labels"}
        How labels are found in the filtered image. With `None` they are the kept nodes. With
        ``"labels"`` the input is a label image, whose objects keep their numbers.
    size
        The typical diameter of those objects, or a vessel's width.
    sensitivity, outline, splitting
        From -1 to 1: fewer objects or more, tighter outlines or wider, and touching objects
        joined or parted. The levels that they stand for follow each image's noise and contrast.
    object_criteria
        Bounds on the columns of `measure`. They drop whole objects, and never move an outline.
    region
        Keep the objects of which half or more lies in a region: ``"image"`` for one that is given
        to `apply`, or a list of polygons, whose points are lengths from the first voxel.
    largest
        Of the objects that are left, keep only this many, the largest.

    Examples
    --------
    >>> recipe = Recipe(criteria={"area": (2, None)}, output="labels")
    >>> recipe.apply([0, 5, 0, 3, 3, 0, 4, 4]).tolist()
    [0, 0, 0, 1, 1, 0, 2, 2]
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
    object_criteria: Criteria | None = None
    region: Region = None
    rounded: bool = False

    def __post_init__(self) -> None:
        ndim = 3 if self.dimensions is None else check_integer("dimensions", self.dimensions, 1)
        if ndim > 3:
            raise ValueError(f"dimensions must be 1, 2 or 3; got {ndim}.")
        RULES.require(self.rule)
        check_kind(self.kind)
        require_choice("output", self.output, OUTPUTS)
        for name in "innermost", "both_kinds", "rounded":
            if not isinstance(getattr(self, name), bool):
                raise TypeError(f"{name} must be true or false; got {getattr(self, name)!r}.")
        optional = {
            "mask": (*MADE_MASKS, GIVEN_MASK),
            "channel": CHANNELS,
            "objects": (*METHODS, GIVEN_LABELS),
        }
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
        if self.dimensions is not None:
            tidy["dimensions"] = ndim
        if self.largest is not None:
            tidy["largest"] = check_integer("largest", self.largest, 1)
        if self.object_criteria is not None:
            checked = check_object_criteria(self.object_criteria, self.dimensions)
            tidy["object_criteria"] = checked or None
        tidy["region"] = check_region(self.region, self.dimensions)
        if self.objects == GIVEN_LABELS and self.output == "filtered":
            tidy["output"] = "labels"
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
        finds = self.objects in METHODS
        prepares = self.smooth or self.flatten or self.rounded or self.mask
        if self.objects == GIVEN_LABELS and (prepares or self.criteria or self.output == "residue"):
            raise ValueError(
                "a label image has no grey levels to prepare or filter. "
                "Keep or drop its objects by object_criteria."
            )
        if finds and not self.size:
            raise ValueError(f"objects={self.objects!r} needs their size, above 0.")
        if not finds and (self.size or self.sensitivity or self.outline or self.splitting):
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
                lines.append(f"    {each.name}={_as_code(getattr(self, each.name))},")
        arguments = "" if self.unit == units.PIXELS or spacing is None else f", spacing={spacing}"
        arguments += ", mask=mask" * (self.mask == GIVEN_MASK)
        arguments += ", region=region" * (self.region == GIVEN_REGION)
        others = [parse(name) for name in self.object_criteria or ()]
        for argument, group in ("intensity", LEVELS), ("count", COUNT):
            names = sorted({each.of for each in others if each.of and each.column.group == group})
            arguments += f", {argument}={{{', '.join(f'{n!r}: ...' for n in names)}}}" * bool(names)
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
        region: ArrayLike | None = None,
        intensity: OneOrNamed = None,
        count: OneOrNamed = None,
        **engine_options: Any,
    ) -> Any:
        """Run the recipe on one grey image. A Dask or Zarr array gives a lazy Dask array.

        Its labels are then uint32, since their count is not known beforehand.

        Parameters
        ----------
        spacing, unit
            The image's calibration. Without `unit`, `spacing` is in the recipe's.
        mask, region
            For a recipe whose `mask` or `region` is ``"image"``. A region is all that is not 0.
        intensity, count
            The `image` and `count` of `measure`, for `object_criteria` that need them. Intensities
            without a name are by default those of the raw `image`.
        **engine_options
            `algorithm`, `merge`, `schedule` and `threads`, which never change the result.
        """
        source = check_image(image)
        check_dimensions(self, len(source.shape))
        self._check_mask(mask)
        if (region is None) == (self.region == GIVEN_REGION):
            raise ValueError("a region image goes with a recipe whose region is 'image'.")
        sides = spacing_for(self, len(source.shape), spacing, unit)
        build, filtering = settings_of(self, **engine_options)
        build.check_engine()
        images = {} if self.objects == GIVEN_LABELS else {"": Companion.of(source)}
        images |= named("intensity", intensity)
        inside = None if region is None else Companion.of(region)
        companions = Companions(images, named("count", count), inside, self.kind)
        if is_chunked(source):
            return run_in_chunks(source, build, filtering, sides, mask, companions)
        shape = tuple(source.shape)
        needed = recipe_memory(build, filtering, shape, source.dtype, sides, mask is not None)
        require_recipe_memory(needed, shape, source.dtype)
        run = Run(build, filtering, source, sides, mask, companions)
        if self.objects in METHODS and self.output == "labels" and not run.found.nodes().size:
            warnings.warn(why_empty(self), NoObjectsWarning, stacklevel=2)
        return run.result


def _as_code(value: object) -> str:
    """Like `repr`, whose ``inf`` is no name that Python knows."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name!r}: {_as_code(each)}" for name, each in value.items()) + "}"
    if isinstance(value, tuple) and len(value) > 1:
        return f"({', '.join(map(_as_code, value))})"
    return f"float('{value}')" if isinstance(value, float) and math.isinf(value) else repr(value)


def check_dimensions(recipe: Recipe, ndim: int) -> None:
    """Refuse criteria that have no meaning in so many dimensions."""
    check_criteria(recipe.criteria, ndim)
    check_object_criteria(recipe.object_criteria or {}, ndim)
    check_region(recipe.region, ndim)


def why_empty(recipe: Recipe | FilterSettings) -> str:
    is_choosy = recipe.object_criteria or recipe.region
    return "No objects were found that meet the criteria on objects." if is_choosy else NO_OBJECTS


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
        recipe.rounded,
    )
    return (
        BuildSettings(*shared, **engine_options),
        FilterSettings(
            **{each.name: getattr(recipe, each.name) for each in fields(FilterSettings)}
        ),
    )
