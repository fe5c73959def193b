"""What the docks show, for napari's console."""

import threading
from typing import Any

import napari
import pandas as pd

from ..recipe import Recipe
from ..tree import Tree
from .controls.dock import Lease
from .document.workspace import Workspace
from .filtering.recipes import current_recipe
from .measuring.dock import Models
from .measuring.object_table import make_table
from .napari_hooks import unwrapped


class Docks:
    """Each attribute is worked out when it is read, from the docks as they are then."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    @property
    def tree(self) -> Tree:
        """The tree of the selected step, in the frame in view."""
        if (built := self._workspace.session.built) is None:
            raise ValueError("There is no tree yet. Press Build first.")
        return built.tree

    @property
    def recipe(self) -> Recipe:
        """All steps, as the Filter dock would save them."""
        return current_recipe(self._workspace.live)

    @property
    def table(self) -> pd.DataFrame:
        """What the Measure dock would export."""
        model = self._workspace.model(Models).measurements
        table = make_table(model.fresh_subject(), model.columns, model.table, threading.Event())
        return table.for_export().reset_index(drop=True)


def docks(viewer: Any = None) -> Docks:
    """Return the `tree`, `recipe` and `table` of a viewer's docks, by default the current one's."""
    if (workspace := Lease.workspace_of(unwrapped(viewer or napari.current_viewer()))) is None:
        raise ValueError("No dock of Max-tree is open in this viewer.")
    return Docks(workspace)
