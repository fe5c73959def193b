"""The manual, which is installed with the package, in a window of its own."""

from importlib.metadata import distribution

from qtpy.QtCore import Qt, QUrl
from qtpy.QtWidgets import QTextBrowser, QWidget

PAGES = {
    "filter": "docks.md",
    "annotate": "tutorial-annotation.md",
    "measure": "measuring.md",
    "explore": "tutorial-explore.md",
    "study": "tutorial-study.md",
}


def show_manual(parent: QWidget, role: str) -> None:
    page = distribution("napari-maxtree").locate_file(f"napari_maxtree_manual/docs/{PAGES[role]}")
    window = QTextBrowser(parent)
    window.setWindowFlag(Qt.WindowType.Window)
    window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    window.setWindowTitle("The manual of Max-tree. Alt + Left goes back")
    window.setStyleSheet("background: white; color: black;")  # on which its blue links can be read
    window.setOpenExternalLinks(True)
    window.setSource(QUrl.fromLocalFile(str(page)))
    window.resize(1000, 680)
    window.show()
