"""What a task is, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..recipe import Recipe


class Request(NamedTuple):
    """Checked arguments of `suggest_recipe`."""

    image: np.ndarray
    size: float | None
    kind: str
    spacing: tuple[float, ...]


@dataclass(frozen=True)
class Task:
    """A common job, with the way to its recipe."""

    name: str
    title: str
    description: str
    suggest: Callable[[Request], Recipe]


def tidy(value: float) -> float:
    """Round to what is worth reading."""
    return float(f"{value:.2g}")
