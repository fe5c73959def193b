"""The one path from an image to a result, which the docks, recipes and the command all take."""

import threading
from dataclasses import dataclass
from typing import Any

from .build import build_tree
from .engine.workers import Progress
from .operators.painting import NodeImage
from .operators.selection import Criteria
from .preparation import Step
from .tree import Tree

MADE_MASKS = "closing", "dilation", "opening"


@dataclass(frozen=True)
class BuildSettings:
    """All that turns an image into a tree. Lengths are in physical units, and 0 means off."""

    kind: str = "max"
    connectivity: int = 1
    smooth: float = 0.0
    flatten: float = 0.0
    mask: str | None = None  # a key of MADE_MASKS
    mask_radius: float = 0.0
    algorithm: str = "auto"
    merge: str | None = None
    schedule: str | None = None
    threads: int | None = None

    def image_steps(self) -> list[Step]:
        steps = Step("smooth", self.smooth), Step("flatten", self.flatten, self.kind)
        return [step for step in steps if step.length]

    def mask_step(self) -> Step | None:
        return None if self.mask is None else Step(self.mask, self.mask_radius, self.kind)

    def build(
        self,
        image: Any,
        spacing: tuple[float, ...],
        mask: Any = None,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
    ) -> Tree:
        """Prepare the image and build its tree. A `mask` given here replaces the named one."""
        for step in self.image_steps():
            image = step.run(image, None, spacing, self.threads, cancel)
        if mask is None and (mask_step := self.mask_step()):
            mask = mask_step.run(image, None, spacing, self.threads, cancel)
        return build_tree(
            image,
            kind=self.kind,
            connectivity=self.connectivity,
            algorithm=self.algorithm,
            merge=self.merge,
            schedule=self.schedule,
            mask=mask,
            progress=progress,
            spacing=spacing,
            threads=self.threads,
            cancel=cancel,
        )


@dataclass(frozen=True)
class FilterSettings:
    """All that turns a tree into a result."""

    criteria: Criteria
    rule: str = "direct"
    output: str = "filtered"
    innermost: bool = False

    def apply(self, tree: Tree) -> NodeImage:
        keep = tree.select(self.criteria)
        return tree.lazy(keep, self.rule, output=self.output, innermost=self.innermost)
