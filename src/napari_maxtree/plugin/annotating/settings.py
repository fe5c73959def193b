"""The dock's settings as they are saved with an annotation."""

from collections.abc import Mapping
from typing import Any

from ...annotation.edits import ADD, ERASE, MERGE, NEW, SPLIT
from ...build import TreeSettings
from ...runtime.checks import check_flag, check_length
from ...runtime.registry import require_choice
from ...runtime.settings import checked
from ..session.results.live_filter import UNFILTERED, LiveFilter
from ..session.session import Session

OF_THE_IMAGE = "kind", "channel", "smooth", "flatten"
CLICKS, STROKES, FILL = "Clicks", "Strokes", "Fill"


def settings_of(session: Session) -> dict[str, Any]:
    if (options := session.options) is None:
        return {}
    own = {name: getattr(options.settings, name) for name in OF_THE_IMAGE}
    return own | {"axes": list(options.reading.axes)}


def restore_settings(live: LiveFilter, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Set how the image is read, unless a filter is being tuned on it. Return the dock's own."""
    session, options = live.session, live.session.options
    try:
        build = {name: stored[name] for name in OF_THE_IMAGE}
        checked(TreeSettings(**build))
        axes, largest = tuple(sorted({*map(int, stored["axes"])})), stored["largest"]
        own: dict[str, Any] = {
            name: check_flag(name, stored[name]) for name in ("compact", "preserve")
        }
        own["everywhere"] = check_flag("everywhere", stored.get("everywhere", False))
        own["tool"] = require_choice("tool", stored.get("tool", CLICKS), (CLICKS, STROKES, FILL))
        own["largest"] = None if largest is None else check_length("largest", largest) or None
        own["mode"] = require_choice("mode", stored["mode"], (NEW, ADD, ERASE, SPLIT, MERGE))
    except (ValueError, TypeError, KeyError):
        raise ValueError("The settings in that annotation are damaged, and are left out.") from None
    if options and live.settings == UNFILTERED:
        if len(axes) in (2, 3) and {*axes} <= {*range(options.layer.ndim)}:
            session.set_reading(axes=axes)
        session.set_settings(**build)
    return own
