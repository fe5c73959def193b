"""A recipe's fields without its methods, for the modules that those rely on."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Self

from ..build import TreeSettings
from ..objects.settings import FilterFields
from ..runtime import checks, units
from ..runtime.registry import meant_by
from ..runtime.settings import setting


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """The fields of `Recipe` that say what its numbers mean."""

    dimensions: int | None = setting(None, partial(checks.check_integer, minimum=1))
    unit: str | None = setting(None, lambda _, unit: units.check_unit(unit))
    pixel_spacing: tuple[float, ...] | None = setting(None)


@dataclass(frozen=True, kw_only=True)
class RecipeFields(FilterFields, TreeSettings, Calibration):
    def __new__(cls, **given: object) -> Self:
        names = [each.name for each in fields(cls)]
        for unknown in sorted(given.keys() - names):
            raise TypeError(f"a recipe has no field {unknown!r}.{meant_by(unknown, names)}")
        return super().__new__(cls)
