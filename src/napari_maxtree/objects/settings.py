"""The settings that turn a tree into a result."""

import numbers
from dataclasses import dataclass, field, replace
from functools import partial

from ..build import ENGINE_OPTIONS, BuildSettings
from ..operators.rules import RULES
from ..operators.selection import Criteria
from ..runtime.checks import (
    check_flag,
    check_integer,
    check_length,
    check_name,
    check_names,
    check_not_huge,
)
from ..runtime.settings import one_of, setting
from ..tree import OUTPUTS
from .learned.finder import Learned
from .learned.model import LEARNED, Model, check_model
from .levels import Tuning
from .measuring.columns import ColumnChoice
from .measuring.keeping import Keeping, Region
from .method import Method
from .methods import GIVEN_LABELS, METHODS


def check_control(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number from -1 to 1; got {value!r}.")
    check_not_huge(name, value)
    if not -1 <= float(value) <= 1:
        raise ValueError(f"{name} must be from -1 to 1; got {value}.")
    return float(value)


@dataclass(frozen=True, kw_only=True)
class FilterFields:
    """The fields of `Recipe` that need no new tree."""

    criteria: Criteria = field(default_factory=dict)
    rule: str = setting("direct", one_of(RULES))
    output: str = setting("filtered", one_of(OUTPUTS))
    innermost: bool = setting(False, check_flag)
    both_kinds: bool = setting(False, check_flag)
    objects: str | None = setting(None, one_of((*METHODS, GIVEN_LABELS, LEARNED)))
    model: Model | None = setting(None, check_model)
    size: float = setting(0.0, check_length)
    sensitivity: float = setting(0.0, check_control)
    outline: float = setting(0.0, check_control)
    splitting: float = setting(0.0, check_control)
    mend: bool = setting(True, check_flag)
    largest: int | None = setting(None, partial(check_integer, minimum=1))
    object_criteria: Criteria | None = setting(None)
    region: Region = setting(None)
    growth: float = setting(0.0, check_length)
    name: str | None = setting(None, check_name)
    seeds: str | None = setting(None, check_name)
    count: tuple[str, ...] = setting((), check_names)


@dataclass(frozen=True, kw_only=True)
class FilterSettings(FilterFields):
    """`FilterFields` with derived values, which `Recipe` does not offer to its users."""

    @property
    def bounds(self) -> Criteria:
        """The criteria that can remove something."""
        return {name: ends for name, ends in self.criteria.items() if tuple(ends) != (None, None)}

    @property
    def method(self) -> Method | None:
        if self.model:
            return Learned(name=LEARNED, model=self.model)
        return METHODS.get(self.objects or "")

    @property
    def takes_seeds(self) -> bool:
        return bool(self.method and self.method.takes_seeds)

    @property
    def columns(self) -> ColumnChoice:
        return self.method.columns if self.method else ColumnChoice()

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.sensitivity, self.outline, self.splitting)

    @property
    def keeping(self) -> Keeping:
        return Keeping(self.object_criteria, self.region, self.largest)

    @property
    def before_tuning(self) -> object:
        """A cache key, which is equal for all settings that one finder serves."""
        return self.bounds, self.rule, self.objects, self.model, self.size, self.mend

    @property
    def before_keeping(self) -> "FilterSettings":
        """A cache key, which is equal for all settings that find the same objects."""
        return replace(self, output="labels", name=None, count=(), **Keeping()._asdict())

    @property
    def needs_tree(self) -> bool:
        return not self.objects or bool(self.bounds) or self.output == "residue"


def second_step(
    build: BuildSettings, filtering: FilterSettings
) -> tuple[BuildSettings, FilterSettings] | None:
    """Return the step that `both_kinds` stands for: the same filter for the other kind."""
    if not filtering.both_kinds:
        return None
    shared = {name: getattr(build, name) for name in ("connectivity", *ENGINE_OPTIONS)}
    other = BuildSettings(kind="min" if build.kind == "max" else "max", **shared)
    return other, replace(filtering, both_kinds=False)
