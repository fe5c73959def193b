"""The ``napari-maxtree`` command. Nothing heavy is imported before the arguments are parsed."""

import io
import logging
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from ..io.errors import EXPECTED_ERRORS, is_main_thread, one_line
from .arguments import parse


def say(message: object) -> None:
    print(message, file=sys.stderr, flush=True)


def note(text: str) -> None:
    say(f"note: {text}")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(sys.argv[1:] if argv is None else argv)
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # we report its failures, once
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every code page has µ and Å
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments.command == "filter" and is_main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it tidies up too
    try:
        return int(import_module(f".{arguments.command}", __name__).run(arguments))
    except EXPECTED_ERRORS as error:
        say(f"napari-maxtree: {one_line(error)}")
        return 1
    except KeyboardInterrupt:
        say("napari-maxtree: interrupted; no unfinished file was left")
        return 130
