"""What the channels of a file are called, in recipes and in tables."""

import re
from collections.abc import Sequence

from .colours import CHANNELS
from .registry import require_choice


def channel_keys(names: Sequence[str], count: int) -> list[str]:
    """Return the file's `names` if they are distinct and not reserved, or else c0, c1 and so on."""
    names = [name.strip() for name in names]
    is_taken = any(re.fullmatch(r"c\d+|", name) or name in CHANNELS for name in names)
    return names if len({*names}) == count and not is_taken else [f"c{i}" for i in range(count)]


def find_channel(name: str, keys: Sequence[str]) -> int:
    """Return the number of a channel. Whatever its name, the first is also c0."""
    numbered = [f"c{i}" for i in range(len(keys))]
    if name in numbered and name not in keys:
        return numbered.index(name)
    return keys.index(require_choice("in this image, channel", name, keys))
