"""Telling the user what went wrong."""

from napari.utils.notifications import notification_manager, show_error


def notify(error: Exception) -> None:
    """Show an error: in its own words if it is one of the kinds that we explain."""
    if isinstance(error, ValueError | TypeError | MemoryError | OSError | ImportError):
        text = str(error) or "There is not enough memory for this."
        show_error(text[0].upper() + text[1:])
    else:
        notification_manager.receive_error(type(error), error, error.__traceback__)
