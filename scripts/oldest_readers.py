"""Print the oldest allowed release of each library that reads or writes files, as pins."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
always = [
    each for each in project["dependencies"] if each.startswith(("tifffile", "pillow", "filelock"))
]
for requirement in *always, *project["optional-dependencies"]["formats"]:
    print(requirement.replace(">=", "=="))
