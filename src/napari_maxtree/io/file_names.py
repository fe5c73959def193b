"""Users' text as names that every file system takes."""

import re
import unicodedata
from collections.abc import Iterable

MOST_BYTES = 120  # which leaves room for numbers and suffixes
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f]|^[. ]|[. ]$')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)  # of Windows


def file_names(texts: Iterable[str]) -> list[str]:
    """Return a safe name for each text, unique regardless of case and Unicode normal form."""
    names, taken = [], set[str]()
    for text in texts:
        short = text.encode(errors="replace")[:MOST_BYTES].decode(errors="ignore")
        stem = _FORBIDDEN.sub("_", short)
        if not stem or _DEVICE.match(stem):
            stem = f"_{stem}"
        name, count = stem, 1
        while (key := unicodedata.normalize("NFC", name).casefold()) in taken:
            count += 1
            name = f"{stem}_{count}"
        taken.add(key)
        names.append(name)
    return names
