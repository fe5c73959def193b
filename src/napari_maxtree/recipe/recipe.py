"""A filter as data that can be stored and run again."""

import os
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..build import GIVEN_MASK
from ..chunked import is_chunked
from ..objects.blemishes import announce
from ..objects.found import NoObjectsWarning
from ..objects.learned.finder import NOTHING_LIKE_IT
from ..objects.learned.model import LEARNED, Model
from ..objects.measuring.columns import check_object_criteria
from ..objects.measuring.keeping import GIVEN_REGION, check_region
from ..objects.measuring.measured import LazyInput, MeasureInputs, OneOrNamed, as_points, named
from ..objects.methods import GIVEN_LABELS, METHODS, true_size_of
from ..objects.settings import FilterFields, check_control
from ..operators.selection import check_criteria
from ..runtime import checks, units
from ..runtime.calibrated import Calibrated
from ..runtime.colours import CHANNELS, PRIMARIES, to_grey
from ..runtime.frames import Frame
from ..runtime.safe_writing import replacing
from ..runtime.settings import checked, setting, values_of
from ..runtime.workers import Progress
from . import file_format
from .case_run import CaseRun
from .fields import RecipeFields
from .given_image import GivenImage
from .migration import LAST_UNMARKED, VERSION, migrated
from .python_code import as_python
from .resolving import settings_of, spacing_for
from .run import Run
from .steps import check_complete, check_earlier, steps_of

NO_SEEDS = "No cells were found: there are no seeds in the image."


@dataclass(frozen=True, kw_only=True)
class Recipe(RecipeFields):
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
    channel
        What the step starts from: a channel by its name in the file, or as ``"c0"``, ``"c1"`` and
        so on. Of a colour image, whose last axis is RGB or RGBA, it is ``"luminance"``, ``"red"``,
        ``"green"``, ``"blue"``, ``"haematoxylin"``, ``"eosin"`` or ``"dab"``. A stain is an optical
        density, so its structures are bright. With `None`, a step works on the result of the last.
    white
        The red, green and blue of empty glass, or one level for all, from which densities count.
        By default 255 for 8 bits, 65,535 for 16, and 1 for floats.
    both_kinds
        Short for a second step: the same filter for structures of the other `kind`.
    objects : {None, "nuclei", "spots", "vessels", "cells", "labels", "learned"}
        How labels are found in the filtered image. With `None` they are the kept nodes. With
        ``"labels"`` the input is a label image, whose objects keep their numbers.
    model
        What `learn_recipe` has learned, for ``"learned"``. Of the controls it has `sensitivity`.
    size
        The typical diameter of those objects, or a vessel's width.
    sensitivity, outline, splitting
        From -1 to 1: fewer objects or more, tighter outlines or wider, and touching objects
        joined or parted. The levels that they stand for follow each image's noise and contrast.
        By default the outline lies at half height, where objects have their true size.
    mend
        Whether hot pixels and constant padding are left out when those objects are found.
    growth
        For cells with seeds: how far a nucleus grows that no membranes enclose.
    object_criteria
        Bounds on the columns of `measure`. They drop whole objects, and never move an outline.
    region
        Keep the objects of which half or more lies in a region: ``"image"`` for one that is given
        to `apply`, the name of an earlier step, or a list of polygons, whose points are lengths
        from the first voxel.
    largest
        Of the objects that are left, keep only this many, the largest.
    name
        What later steps call this one. By default that is its `objects`, or else ``"objects"``.
    seeds
        For cells: the earlier step whose objects are their nuclei.
    count
        The earlier steps whose objects are counted in each of this one's.
    earlier
        The steps before this one. `then` puts them there.

    Examples
    --------
    >>> recipe = Recipe(criteria={"area": (2, None)}, output="labels")
    >>> recipe.apply([0, 5, 0, 3, 3, 0, 4, 4]).tolist()
    [0, 0, 0, 1, 1, 0, 2, 2]
    """

    outline: float = setting(None, check_control)

    def __post_init__(self) -> None:
        tidy = checked(self)
        if self.outline is None:
            object.__setattr__(self, "outline", true_size_of(self.objects))
        if (ndim := tidy.get("dimensions", 3)) > 3:
            raise ValueError(f"dimensions must be 1, 2 or 3; got {ndim}.")
        planar = self.dimensions is None and self.connectivity in (4, 8)
        checks.check_connectivity(self.connectivity, 2 if planar else ndim)
        tidy["connectivity"] = int(self.connectivity)
        if self.object_criteria is not None:
            on_objects = check_object_criteria(self.object_criteria, self.dimensions)
            tidy["object_criteria"] = on_objects or None
        tidy["region"] = check_region(self.region, self.dimensions)
        if self.objects == GIVEN_LABELS and self.output == "filtered":
            tidy["output"] = "labels"
        self._check_stages()
        if self.model and self.model.channels:
            is_colour = self.model.channels == PRIMARIES
            tidy["channel"] = CHANNELS[0] if is_colour else self.model.channels[0]
            object.__setattr__(self, "channel", tidy["channel"])
        tidy["earlier"] = self._checked_earlier()
        check_earlier(self)
        tidy["criteria"] = check_criteria(self.criteria, ndim)
        if self.pixel_spacing is not None:
            if self.unit != units.PIXELS or self.dimensions is None:
                raise ValueError(
                    "pixel_spacing goes with the unit 'px' and a number of dimensions."
                )
            tidy["pixel_spacing"] = checks.check_spacing(self.pixel_spacing, ndim, "pixel_spacing")
        for name, value in tidy.items():
            object.__setattr__(self, name, value)

    def _check_stages(self) -> None:
        prepares = self.smooth or self.flatten or self.rounded or self.mask
        if self.objects == GIVEN_LABELS and (prepares or self.criteria or self.output == "residue"):
            raise ValueError(
                "a label image has no grey levels to prepare or filter. "
                "Keep or drop its objects by object_criteria."
            )
        if self.objects in METHODS and not self.size:
            raise ValueError(f"objects={self.objects!r} needs their size, above 0.")
        if (self.objects == LEARNED) != bool(self.model):
            raise ValueError(f"objects={LEARNED!r} goes with the model that learn_recipe makes.")
        if self.model:
            if prepares or self.criteria or self.size or self.outline or self.splitting:
                raise ValueError(
                    "a learned step takes the image as it is, and of the controls has only "
                    "sensitivity. Prepare or filter the image in a step before it."
                )
        elif self.objects not in METHODS and (self.size or any(settings_of(self)[1].tuning)):
            raise ValueError(
                "size, sensitivity, outline and splitting need objects to be found, "
                f"by one of {', '.join(METHODS)}."
            )
        if self.growth and not settings_of(self)[1].takes_seeds:
            raise ValueError(
                "growth is how far the seeds of cells grow, and needs objects='cells'."
            )
        if self.seeds:
            check_takes_seeds(self)
        if self.both_kinds and (self.output != "filtered" or self.objects):
            raise ValueError("bright and dark structures together give only a filtered image.")

    def _checked_earlier(self) -> tuple["Recipe", ...]:
        steps = self.earlier
        if not (isinstance(steps, list | tuple) and all(isinstance(s, Recipe) for s in steps)):
            raise TypeError(f"earlier must be a list of recipes; got {steps!r}.")
        if any(s.earlier or s.white or s.unit not in (None, units.PIXELS) for s in steps):
            raise ValueError("earlier steps have the whole recipe's unit and white; use `then`.")
        return tuple(steps)

    def then(self, second: "Recipe") -> "Recipe":
        """Join two recipes, so that `second` comes after this one.

        It works on this one's result, unless it names a `channel`.

        Returns
        -------
        Recipe
            It saves, loads and runs as one. Its fields are those of the last step, and
            intensities are still those of the raw image.

        Examples
        --------
        >>> specks = Recipe(criteria={"area": (2, None)})
        >>> holes = Recipe(criteria={"area": (2, None)}, kind="min")
        >>> specks.then(holes).apply([0, 0, 5, 0, 3, 3, 1, 3, 3]).tolist()
        [0, 0, 0, 0, 3, 3, 3, 3, 3]
        """
        if not isinstance(second, Recipe):
            raise TypeError(f"second must be a Recipe; got {type(second).__name__}.")
        if self.white and second.white and self.white != second.white:
            raise ValueError("the steps must have one white.")
        if len({self.dimensions, second.dimensions} - {None}) > 1:
            raise ValueError("the steps are for images of different dimensions.")
        is_in_pixels = self.unit == units.PIXELS  # so it ignores whatever spacing it is given
        if self.unit and second.unit and self.unit != second.unit and not is_in_pixels:
            raise ValueError(f"the steps must have one unit, not {self.unit} and {second.unit}.")
        unit = second.unit if is_in_pixels else second.unit or self.unit
        own_unit = self.unit if is_in_pixels else None
        first = replace(self, earlier=(), white=None, unit=own_unit)
        return replace(
            second,
            earlier=(*self.earlier, first, *second.earlier),
            white=self.white or second.white,
            unit=unit,
            dimensions=second.dimensions or self.dimensions,
        )

    @classmethod
    def from_dict(cls, content: object) -> "Recipe":
        """Read what `to_dict` gives, in this release or an earlier one.

        Returns
        -------
        Recipe
        """
        values = file_format.from_document(content, [each.name for each in fields(cls)])
        if isinstance(earlier := values.get("earlier"), list):
            values["earlier"] = [cls.from_dict(step) for step in earlier]
        if values.get("model") is not None:
            values["model"] = Model.from_dict(values["model"])
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """Convert the recipe to plain values.

        Returns
        -------
        dict
            The content of the recipe's JSON file.
        """
        earlier = [step.to_dict() for step in self.earlier]
        return file_format.to_document(values_of(self) | {"earlier": earlier})

    def __getstate__(self) -> dict[str, Any]:
        return values_of(self) | {"version": VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.pop("version", LAST_UNMARKED)
        vars(self).update(values_of(Recipe(**migrated(state, version))))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recipe":
        """Read a JSON file of this release or an earlier one.

        Returns
        -------
        Recipe
        """
        try:
            return cls.from_dict(file_format.read(Path(path)))
        except (ValueError, TypeError) as error:
            raise ValueError(f"recipe {Path(path).name}: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the recipe as JSON. A file that exists is replaced."""
        with replacing(Path(path)) as temporary:
            temporary.write_text(file_format.as_text(self.to_dict()), encoding="utf-8")

    def to_python(self, spacing: tuple[float, ...] | None = None, *, seeds: bool = False) -> str:
        """Write code that applies this recipe to `image`, whose `spacing` is in its unit.

        Returns
        -------
        str
            A script. With `seeds`, it also passes a variable `nuclei`.
        """
        return as_python(self, spacing, seeds)

    def _check_mask(self, mask: object, shape: tuple[int, ...]) -> None:
        if mask is None and self.mask == GIVEN_MASK:
            raise ValueError("the recipe connects by a mask image, and none was given.")
        if mask is not None and self.mask != GIVEN_MASK:
            raise ValueError(
                f"a mask was given, but the recipe's mask is {self.mask!r}, not 'image'."
            )
        if mask is not None:
            checks.check_same_shape("mask", mask, shape)

    def apply(
        self,
        image: ArrayLike | Mapping[str, ArrayLike],
        *,
        spacing: Any = None,
        unit: str | None = None,
        mask: ArrayLike | None = None,
        region: ArrayLike | None = None,
        intensity: OneOrNamed = None,
        count: OneOrNamed = None,
        seeds: ArrayLike | None = None,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
        **engine_options: Any,
    ) -> Any:
        """Run the recipe on one image, or on each frame of a `Case`.

        A Dask or Zarr array gives a lazy Dask array.
        Its labels are then uint32, since their count is not known beforehand.

        Parameters
        ----------
        image
            If the steps name several channels: a `Case` that has them, or a dict of arrays.
        spacing, unit
            The image's calibration. Without `unit`, `spacing` is in the recipe's.
        mask, region
            For a recipe whose `mask` or `region` is ``"image"``. A region is all that is not 0.
        intensity, count
            The `image` and `count` of `measure`, for `object_criteria` that need them. Intensities
            without a name are by default those of the raw `image`.
        seeds
            For cells: nuclei as labels, or points in voxel coordinates, which count from 1. There
            is then one cell for each, with its number.
        progress, cancel
            As for `build_tree`, for an image in memory.
        **engine_options
            `algorithm`, `merge`, `schedule` and `threads`, which never change the result.

        Returns
        -------
        numpy.ndarray or dask.array.Array
            The `output`, in the image's shape without any colours.
        """
        frames, pixels, by_name = own = GivenImage.of(self, image, spacing)
        if isinstance(image, Calibrated) and spacing is None:
            spacing, unit = image.spacing, image.unit or units.PIXELS
        shape, in_colour = frames.space_shape, len(pixels.shape) > len(frames.shape)
        check_dimensions(self, len(shape))
        self._check_mask(mask, shape)
        checks.check_hooks(progress, cancel)
        if (region is None) == (self.region == GIVEN_REGION):
            raise ValueError("a region image goes with a recipe whose region is 'image'.")
        sides = spacing_for(self, len(shape), spacing, unit)
        build, filtering = settings_of(self, **engine_options)
        build.check_engine()
        if filtering.method and self.output == "filtered" and not filtering.bounds:
            advice = f'For its {self.objects}, give it output="labels".'
            warnings.warn(f"This recipe returns the image, and no objects. {advice}", stacklevel=2)
        inside = None if region is None else LazyInput.of(region)
        given = MeasureInputs(named("intensity", intensity), named("count", count), inside)
        if seeds is not None:
            check_takes_seeds(self, are_given=True)
            given = given.with_seeds(LazyInput.of(seeds), as_points(seeds, "seeds", shape) is None)

        def inputs(frame: Frame) -> MeasureInputs:
            channels = {
                name: LazyInput(partial(to_grey, pixels[frames.index(frame)], name, self.white))
                for name in (CHANNELS[1:] if in_colour else ())
            }
            for name, each in by_name.items():
                channels[name] = LazyInput(partial(frames.of, each, frame))
            return given._replace(images={**channels, **given.images}, channels=[*by_name])

        def report(run: Run) -> None:
            if filtering.method and self.output == "labels":
                if not run.found.nodes().size:
                    reason = why_empty(self, run.inputs.seeds)
                    warnings.warn(reason, NoObjectsWarning, stacklevel=4)
                announce(run.left_out)

        mask = None if mask is None else checks.check_array("mask", mask)
        run = CaseRun(
            frames, pixels, sides, build, filtering, mask, inputs=inputs, channel=own.channel
        )
        if is_chunked(pixels):
            return run.in_chunks()
        run.require_memory()
        return run.result(progress, cancel, inspect=report)


def check_dimensions(recipe: Recipe, ndim: int) -> None:
    """Refuse what has no meaning in so many dimensions, and steps that lack an earlier one."""
    check_complete(recipe)
    for step in steps_of(recipe):
        check_criteria(step.criteria, ndim)
        check_object_criteria(step.object_criteria or {}, ndim)
        check_region(step.region, ndim)


def why_empty(recipe: FilterFields, is_seeded: object = False) -> str:
    is_choosy = recipe.object_criteria or recipe.region
    if is_choosy or not recipe.objects or recipe.objects == GIVEN_LABELS:
        return "No objects were found that meet the criteria on objects."
    if recipe.model:
        return NOTHING_LIKE_IT
    method = METHODS[recipe.objects]
    return NO_SEEDS if is_seeded and method.takes_seeds else method.nothing_found


def check_takes_seeds(recipe: Recipe, are_given: bool = False) -> None:
    """Allow seeds only for cells, or for a label image, which is measured in and around them."""
    if are_given and recipe.seeds:
        raise ValueError(f"seeds were given, but the recipe's are those of {recipe.seeds!r}.")
    if not (settings_of(recipe)[1].takes_seeds or recipe.objects == GIVEN_LABELS):
        raise ValueError("seeds go with the cells task, or with labels of cells to measure.")
