"""The files that are kept in the user's data folder."""

import os
import time

from napari_maxtree.plugin.document.keeping import recovery
from napari_maxtree.recipe import Recipe


def test_the_recipe_that_was_kept_last_is_offered_for_a_rewritten_image():
    keys = [recovery.Key("place", f"version{number}") for number in range(3)]
    assert recovery.kept_recipe(keys[0]) is None
    for key in keys:
        recovery.write_recipe(key, Recipe())
    paths = recovery.files_of(keys[0], ".json")
    assert len(paths) == len(keys)
    for minutes, path in enumerate(paths, 1):
        later = time.time() + 60 * minutes
        os.utime(path, (later, later))
        assert recovery.kept_recipe(keys[0]) == path
