"""Named choices: algorithms, attributes and rules."""

import difflib
import importlib
import pkgutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeVar


class Named(Protocol):
    @property
    def name(self) -> str: ...


T = TypeVar("T", bound=Named)


# What the docks call settings and their values, where the code has another word.
IN_THE_CODE = {
    "find": "kind",
    "bright": "max",
    "dark": "min",
    "show": "output",
    "objects": "labels",
    "what was removed": "residue",
    "outlines": "outline",
    "touching": "splitting",
    "nuclei": "seeds",
    "grow": "growth",
    "inside": "region",
    "leave out": "mend",
    "voxel size": "spacing",
    "neighbours": "connectivity",
    "bridge gaps": "closing",
    "join all that is near": "dilation",
    "cut thin links": "opening",
}


def meant_by(word: str, names: Sequence[str], titles: Mapping[str, str] = {}) -> str:
    """Return a hint at one of `names`, given the docks' word for it or a misspelling; or ""."""
    plain = word.lower().replace("_", " ").replace("-", " ").strip()
    if (name := titles.get(plain) or IN_THE_CODE.get(plain)) in names and name != word.lower():
        return f" What the docks call {plain} is {name!r} here."
    lower = {name.lower(): name for name in names}
    close = difflib.get_close_matches(word.lower(), lower, n=1)
    return f" Did you mean {lower[close[0]]!r}?" if close else ""


def require_choice(
    argument: str, value: object, choices: Iterable[str], titles: Mapping[str, str] = {}
) -> str:
    """Return `value` if it is one of `choices`; otherwise raise an error that lists them."""
    names = list(choices)
    if isinstance(value, str) and value in names:
        return value
    problem = f"{argument} must be one of {', '.join(map(repr, names))}; got {value!r}."
    if not isinstance(value, str):
        raise TypeError(problem)
    raise ValueError(problem + meant_by(value, names, titles))


def declared_in(package: str, name: str) -> list[Any]:
    """Return what each module of a package calls `name`, so that a new entry is one new file."""
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return [getattr(importlib.import_module(f"{package}.{m.name}"), name) for m in modules]


class Registry(Mapping[str, T]):
    """A read-only mapping from names to entries, in the order in which they are offered."""

    def __init__(
        self,
        argument: str,
        entries: Iterable[T],
        titles_of: Callable[[T], Iterable[str]] = lambda _: (),
    ) -> None:
        self._argument = argument
        self._entries = {entry.name: entry for entry in entries}
        self._titles = {t.lower(): n for n, e in self._entries.items() for t in titles_of(e)}

    def require(self, name: object) -> T:
        """Look up a name that a user gave."""
        return self._entries[require_choice(self._argument, name, self._entries, self._titles)]

    def __getitem__(self, name: str) -> T:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return f"<{self._argument}s: {', '.join(self)}>"
