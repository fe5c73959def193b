"""Telling the user what went wrong."""

from napari.utils.notifications import notification_manager, show_error


def notify(error: Exception) -> None:
    """Show an expected kind of error as a message, and any other with its traceback."""
    if isinstance(error, ValueError | TypeError | MemoryError | OSError | ImportError):
        text = str(error) or "There is not enough memory for this."
        is_a_word = text.partition(" ")[0].isalpha()  # as opposed to a file's name
        show_error(text[0].upper() + text[1:] if is_a_word else text)
    else:
        notification_manager.receive_error(type(error), error, error.__traceback__)
