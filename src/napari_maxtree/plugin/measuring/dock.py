"""The Measure dock."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from napari.layers import Labels, Points
from qtpy.QtWidgets import QWidget

from ..controls.dock import CallbackList, Dock
from ..controls.fields import (
    Choice,
    Fold,
    Form,
    Item,
    ask_new_file,
    attribute_items,
    button,
    column,
    count_text,
    label,
    offer,
    point_out,
    proposed_file,
    row,
    tick_box,
    tip,
)
from ..controls.folder_panel import FolderPanel
from ..controls.legend import Legend
from ..document.folder_study import FolderStudy
from ..document.results.clicks import on_click
from ..document.results.live_filter import LiveFilter
from ..viewing.view import View
from . import exports
from .keep_panel import KeepPanel, column_items
from .measurements import Measurements
from .plots import ObjectPlot, SpectrumPlot
from .pointing import ObjectPointing
from .region import RegionChoice
from .selection import Selection
from .shown_layers import COLOURS, Colouring, KeptLayer
from .spectrum import SpectrumModel
from .table_view import TableView

NONE: Item = "nothing", None
ON_REQUEST = {
    "centre_lines": ("Centre lines", "Length, radius and branching, as of vessels."),
    "diameters": ("Diameters", "The longest in 3D and in an axial plane. Click a row to see them."),
    "percentiles": ("Percentiles", "The median, and the 10th, 25th, 75th and 90th percentile."),
}


class Models:
    def __init__(self, live: LiveFilter) -> None:
        self.measurements = model = Measurements(live)
        self.selection, self.region = Selection(model), RegionChoice(model)
        self.kept, self.colouring = KeptLayer(model), Colouring(model)
        self.pointing = ObjectPointing(model)


class MeasureWidget(Dock):
    """Measure any objects on the raw images, and keep or drop them by those measurements."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "measure")
        View.of(self.viewer)
        models = self.models = self.workspace.model(Models)
        model = self.model = models.measurements
        self.objects = Choice(model.choose, tooltip="The table follows each edit of these objects.")
        self.count, self.totals, self.notes = label(), label(wrap=True), label(wrap=True)
        self.export = button("Export CSV…", self._export, "Save all columns of the kept objects.")
        point_out(self.export)
        self.table = TableView(model, models.selection)
        self.rows = self.table.rows
        self.all_columns = tick_box("All columns", self.table.set_all_columns)
        self.wanted = {
            field: tick_box(text, partial(model.want, field), tooltip)
            for field, (text, tooltip) in ON_REQUEST.items()
        }
        self.all_frames = tick_box("All frames", model.set_all_frames)
        self.keeping = KeepPanel(model, models.region, models.kept, models.pointing)
        self.keep_fold = Fold("Keep objects", self.keeping)
        study = self.workspace.model(FolderStudy)
        study.columns = lambda: model.columns
        self.folder = FolderPanel(study, self.lease.listen, model.recipe, of_labels=True)
        folds = self._columns_fold(), self._plot_fold(), self.keep_fold, self._more_fold()
        Fold.one_at_a_time(*folds)
        self._with_table = self.table, self.columns_fold, self.plot_fold, self.centres
        self._filler = QWidget()  # takes the table's room
        self.stack(Form([("Objects", self.objects)]), row(self.count, self.export))
        self.stack(self.totals, self.notes)
        self.stack(self.table, self._filler, stretch=1)
        self.stack(self.all_frames, *folds)
        self._connect()
        model.set_active(True)
        self._show_table()
        self._show_settings()

    def _plot_fold(self) -> Fold:
        plot = self.plot = ObjectPlot(self.model, self.models.selection)
        plot.setToolTip(tip("Click to find an object. Drag a box to keep only what is inside it."))
        self.plot_x = Choice(lambda name: plot.set_plotted(name, self.plot_y.value))
        self.plot_y = Choice(lambda name: plot.set_plotted(self.plot_x.value, name))
        self.colour_by = Choice(self.models.colouring.choose)
        self._legend = Legend(COLOURS)
        choices = row(self.plot_x, label("against"), self.plot_y)
        self.plot_fold = Fold(
            "Plot and colour",
            column(choices, plot, Form([("Colour by", self.colour_by)]), self._legend),
        )
        return self.plot_fold

    def _columns_fold(self) -> Fold:
        self.counted = Choice(
            self._choose_counted, tooltip="Count these spots in each object, such as a cell."
        )
        self.nuclei = Choice(
            self._choose_nuclei,
            tooltip="Measure each cell within these, in its cytoplasm and on its membrane.",
        )
        choices = Form([("Count", self.counted), ("Nuclei", self.nuclei)])
        content = column(row(*self.wanted.values()), choices, self.all_columns)
        self.columns_fold = Fold("Columns", content)
        return self.columns_fold

    def _more_fold(self) -> Fold:
        model = self.model
        self.centres = button(
            "Add centres",
            partial(exports.add_centres, model),
            "A Points layer of sub-voxel centres.",
        )
        self.surface = button(
            "Add surface",
            lambda: exports.add_surface(model, self.models.colouring.column),
            "A smooth mesh, as a layer.",
        )
        self.export_mesh = button(
            "Export mesh…", self._export_mesh, "As STL or PLY, in physical units."
        )
        buttons = row(self.centres, self.surface, self.export_mesh)
        self.more_fold = Fold("More", column(buttons, self.folder, self._spectrum_fold()))
        self.more_fold.toggled.connect(lambda _: self.spectrum_fold.show_open(False))
        return self.more_fold

    def _spectrum_fold(self) -> Fold:
        model = self.spectrum = self.workspace.model(SpectrumModel)
        self.spectrum_x = Choice(lambda name: model.set_plotted(name, *model.plotted[1:]))
        self.spectrum_y = Choice(
            lambda name: model.set_plotted(model.plotted[0], *filter(None, [name]))
        )
        self.spectrum_plot = SpectrumPlot(model)
        self.spectrum_plot.setToolTip(
            tip(
                "How much of the image lies in outlines of each size or shape. "
                "Drag a box to set the filter's criteria."
            )
        )
        content = column(
            row(self.spectrum_x, label("against"), self.spectrum_y), self.spectrum_plot
        )
        self.spectrum_fold = Fold("Spectrum of the image", content)
        self.spectrum_fold.toggled.connect(lambda is_open: model.set_active(is_open))
        return self.spectrum_fold

    def _connect(self) -> None:
        model, selection, listen = self.model, self.models.selection, self.lease.listen
        listen(model.table_changed, self._show_table)
        for signal in model.settings_changed, self.session.others.changed, self.session.changed:
            listen(signal, self._show_settings)
        listen(self.models.pointing.changed, self.keeping.refresh)
        self.keep_fold.toggled.connect(lambda _: self.models.pointing.set_active(False))
        listen(selection.changed, self.table.show_selection)
        listen(selection.changed, self.plot.show_selection)
        listen(self.models.colouring.changed, self._show_legend)
        listen(self.spectrum.changed, self._show_spectrum)
        listen(model.live.settings_changed, self.spectrum_plot.show_criteria)
        listen(self.viewer.events.theme, self._show_theme)
        for event in self.viewer.dims.events.ndisplay, self.viewer.dims.events.order:
            listen(event, selection.clear)
        listen(CallbackList(self.viewer.mouse_drag_callbacks), self._on_press)
        self.lease.on_leaving += (
            partial(self.models.pointing.set_active, False),
            partial(model.set_active, False),
            partial(self.spectrum.set_active, False),
        )

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        if not self.visibleRegion().isEmpty():  # behind another tab, clicks are that dock's
            pointing = self.models.pointing
            tool = pointing if pointing.is_active else self.models.selection
            yield from on_click(viewer, event, tool.click)

    def _choose_counted(self, layer: Any) -> None:
        self.model.hold()
        self.session.others.set_counted(layer)

    def _choose_nuclei(self, layer: Any) -> None:
        self.model.hold()
        self.session.others.set_seeds(layer)

    def _show_theme(self) -> None:
        self.plot.refresh()
        self.spectrum_plot.refresh()

    def _show_table(self) -> None:
        table = self.model.table
        self.table.refresh()
        self.plot.refresh()
        items, (first, *second) = column_items(table), [*self.plot.scales] or ["area"]
        for_bounds = column_items(table, for_bounds=True)
        self.plot_x.show_value(first, for_bounds)
        self.plot_y.show_value(second[0] if second else None, [NONE, *for_bounds])
        self.colour_by.show_value(self.models.colouring.column, [NONE, *items])
        for each in self.export, *self._with_table:
            offer(each, table)
        self._filler.setVisible(table is None)
        offer(self.folder, table and not table.subject.result)
        for each in self.surface, self.export_mesh:
            offer(each, table and len(table.space.axes) == 3)
        self._show_legend()

    def _show_settings(self) -> None:
        model, table, others = self.model, self.model.table, self.session.others
        layers = [(each.name, each) for each in others.of_type(Labels)]
        self.objects.show_value(model.layer, [("The filter's objects", None), *layers])
        layers = [
            (each.name, each) for each in others.of_type(Labels, Points) if each is not model.layer
        ]
        self.counted.show_value(others.counted, [NONE, *layers])
        layers = [item for item in layers if isinstance(item[1], Labels) or item[1] is others.seeds]
        self.nuclei.show_value(others.seeds, [NONE, *layers])
        text = "Measuring…" if model.measuring else ""
        if table and not model.measuring:
            kept, total = int(table.kept.sum()), table.kept.size
            text = count_text(kept) + (f" of {total:,}" if kept < total else "")
        self.count.setText(text)
        self.totals.setText(table.totals() if table else "")
        self.totals.setVisible(bool(self.totals.text()))
        self.notes.setText(" ".join(model.notes()))
        self.notes.setVisible(bool(self.notes.text()))
        for field, tick in self.wanted.items():
            tick.value = getattr(model.columns, field)
        self.all_frames.value = model.all_frames
        built = self.session.built if model.layer is None else None
        self.all_frames.native.setVisible(bool(built and built.source.frame_axes))
        self.spectrum_fold.setVisible(built is not None)
        offer(self.more_fold, table or built)
        self.keeping.refresh()
        self.plot.show_ranges(model.keeping.bounds)
        self.keep_fold.setVisible(table is not None or any(model.keeping))
        self.build_panel.set_needs_tree(model.layer is None)

    def _show_legend(self) -> None:
        self._legend.show_scale(self.models.colouring.scale)

    def _show_spectrum(self) -> None:
        built, (first, *second) = self.session.built, self.spectrum.plotted
        items = attribute_items(len(built.source.axes) if built else 3)
        self.spectrum_x.show_value(first, items)
        self.spectrum_y.show_value(second[0] if second else None, [NONE, *items])
        self.spectrum_plot.refresh()

    def _file_name(self, suffix: str) -> str:
        """Propose a place beside the image."""
        subject = self.model.table and self.model.table.subject
        image = (subject.from_file or subject.source.from_file) if subject else None
        return proposed_file(subject.name if subject else "", image, suffix)

    def _export(self) -> None:
        if path := ask_new_file(self, "Export the table", self._file_name(".csv")):
            self.model.export(path)

    def _export_mesh(self) -> None:
        if path := ask_new_file(self, "Export the mesh", self._file_name(".stl"), "*.stl *.ply"):
            exports.export_mesh(self.model, path)
