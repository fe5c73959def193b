"""Tables as CSV files that spreadsheets read as they were meant."""

import re
from pathlib import Path

import pandas as pd

from ..runtime.safe_writing import replacing

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TAKEN_AS_TEXT = re.compile(
    r"[\W\d]|(true|false)\s*$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*\W*\d",
    re.IGNORECASE,
)


def as_spreadsheet_text(value: object) -> object:
    """Put an apostrophe, the spreadsheets' mark for text, before text that needs one."""
    return f"'{value}" if isinstance(value, str) and _NOT_TAKEN_AS_TEXT.match(value) else value


def write_table(table: pd.DataFrame, path: Path) -> None:
    text = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{name: text[name].map(as_spreadsheet_text) for name in text})
    with replacing(path) as temporary:
        # Without the byte-order mark, Excel reads µ in a legacy code page.
        safe.rename(columns=as_spreadsheet_text).to_csv(
            temporary,
            index=False,
            encoding="utf-8-sig",
            compression=None,
            errors="backslashreplace",
        )
