"""The controls that keep or drop whole objects."""

from dataclasses import replace
from pathlib import Path

from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QFileDialog, QWidget

from ...objects.measuring import columns
from ...operators.selection import Criteria
from ...recipe import Recipe
from ..controls.attribute_scale import Histogram, Scale
from ..controls.criterion_row import CriteriaList
from ..controls.fields import (
    HEADING,
    Choice,
    Form,
    Item,
    ask_new_file,
    button,
    count_field,
    label,
    pack,
    row,
    tick_box,
)
from ..controls.pointing_row import PointingRow
from .measurements import Measurements
from .object_table import ObjectTable
from .pointing import ObjectPointing
from .region import RegionChoice
from .shown_layers import KeptLayer

EDGE, AWAY = "touches_border", (None, 0)
STORED = "stored"
SUBJECTS = "Size", "Intensity", "Shape", "Centre lines", "Position"


def column_items(table: ObjectTable | None, for_bounds: bool = False) -> list[Item]:
    """A recipe knows positions only within the image, and a reader wants them in the world."""
    unbounded = [n for n, each in columns.COLUMNS.items() if each.group in columns.NEED_A_FILE]
    hidden = (*unbounded, EDGE) if for_bounds else ("centroid", "centre")
    if table is None:
        return []
    groups: dict[str, list[Item]] = {subject: [(subject, HEADING)] for subject in SUBJECTS}
    for name in table.values:
        parsed = columns.parse(name)
        if parsed.stem not in ("label", "bbox", *hidden):
            item = table.plain_name(name), name, parsed.column.description
            groups[_subject(parsed)].append(item)
    return [item for group in groups.values() for item in group]


def _subject(name: columns.Name) -> str:
    column = name.column
    if column.per_axis or name.stem.startswith("touches"):
        return "Position"
    by_group = {
        **dict.fromkeys(columns.OF_AN_IMAGE, "Intensity"),
        columns.COUNT: "Size",
        columns.LINES: "Centre lines",
    }
    return by_group.get(column.group, "Size" if column.unit else "Shape")


class KeepPanel(QWidget):
    def __init__(
        self, model: Measurements, region: RegionChoice, kept: KeptLayer, pointing: ObjectPointing
    ) -> None:
        super().__init__()
        self._model, self._region, self._pointing = model, region, pointing
        self.pointing = PointingRow(pointing)
        self.criteria = CriteriaList(model.session, self._in_rows, self._set_rows)
        self.edge = tick_box(
            "Not touching the edge", self._set_edge, "Drop the objects that are cut off."
        )
        self.largest = count_field(
            lambda n: model.keep(largest=n), "Of the objects that are left, keep this many."
        )
        self.region = Choice(
            lambda layer: None if layer == STORED else region.choose(layer),
            tooltip="Keep the objects of which half or more lies in these shapes or labels.",
        )
        self.keep = button("Keep result", kept.keep_copy, "Add the kept objects as a new layer.")
        self.save = button("Save…", self._save, "Save these criteria as a recipe for label images.")
        self.load = button("Load…", self._load, "Take a recipe's criteria on objects.")
        self._for_labels = row(self.keep, label("Recipe"), self.save, self.load)
        form = Form([("Inside", self.region), ("Largest", row(self.largest, self.edge))])
        pack(self, self.pointing, self.criteria, form, self._for_labels)

    def _in_rows(self) -> Criteria:
        criteria = self._model.keeping.object_criteria or {}
        return {name: ends for name, ends in criteria.items() if (name, ends) != (EDGE, AWAY)}

    def _set_rows(self, criteria: Criteria) -> None:
        self._model.keep(object_criteria={**criteria, **({EDGE: AWAY} if self.edge.value else {})})

    def _set_edge(self, _: bool) -> None:
        self._set_rows(self._in_rows())

    def _save(self) -> None:
        recipe = self._model.recipe()[0]
        if path := ask_new_file(self, "Save the recipe", "recipe.json"):
            recipe.save(path)

    def _load(self) -> None:
        own = self._model.recipe()[0]
        path, _ = QFileDialog.getOpenFileName(self, "Load a recipe", "", "Recipes (*.json)")
        if not path:
            return
        recipe = Recipe.load(Path(path))
        if recipe.unit not in (None, own.unit) or recipe.dimensions not in (None, own.dimensions):
            raise ValueError(
                f"The recipe is for {recipe.dimensions}D in {recipe.unit}, and these labels are "
                f"{own.dimensions}D in {own.unit}."
            )
        fields = {name: getattr(recipe, name) for name in self._model.keeping._fields}
        replace(own, **fields)  # which checks them
        self._model.keep(**fields)

    def refresh(self) -> None:
        model, table, keeping = self._model, self._model.table, self._model.keeping
        histograms, items = {}, column_items(table, for_bounds=True)
        for name in self._in_rows():
            if table and name in table.values:
                values = table.values[name].to_numpy()
                histograms[name] = Histogram.of(Scale.of_values(values), values)
            if name not in [item[1] for item in items]:  # so that it can be seen and removed
                items.append((name.replace("_", " "), name))
        unit_of = table.unit_of if table else lambda name: ""
        self.criteria.refresh(items, histograms, unit_of, self._pointing.marks_on)
        self.pointing.refresh()
        self.edge.value = (keeping.object_criteria or {}).get(EDGE) == AWAY
        self.largest.show_value(keeping.largest)
        layers = [
            each for each in model.session.others.of_type(Shapes, Labels) if each is not model.layer
        ]
        choices: list[Item] = [("the whole image", None), *((each.name, each) for each in layers)]
        is_empty = isinstance(self._region.layer, Shapes) and not self._region.layer.nshapes
        chosen = (self._region.layer or STORED) if keeping.region or is_empty else None
        self.region.show_value(
            chosen, choices + ([("the stored region", STORED)] if chosen == STORED else [])
        )
        self._for_labels.setVisible(model.layer is not None)
        self.setEnabled(table is not None or any(keeping))
