"""Annotations whose axes another program has flipped or reordered since they were saved.

Such a program keeps our list, whose strokes and image still go by the former order of the voxels.
"""

import json
from dataclasses import replace

import numpy as np

from ..annotation.label_list import LabelList
from .geometry import LPS_TO_RAS, SPACE, Geometry
from .image_file import ImageFile
from .regridding import Grid, Overlay, is_signed_permutation

STAMP = "saved_with"


def stamped(names: LabelList, to_ras: np.ndarray) -> str:
    """Return the list as JSON, with the affine matrix that its file is given."""
    return json.dumps(names.to_document() | {STAMP: to_ras.ravel().tolist()})


def as_saved(image: ImageFile, document: str | bytes | None) -> ImageFile:
    """Give the voxels the order that they were saved in. None of them moves in the world."""
    names = image.label_list
    if not (document and names and names.is_ours) or image.geometry.directions is None:
        return image
    if stamp := json.loads(document).get(STAMP):
        return _turned_to(image, np.reshape(stamp, (4, 4))) or image
    if len(names.drawn_on) != 16:
        return image
    # Without a stamp, only coming to lie exactly on their image proves that they were turned.
    for world in np.eye(4), LPS_TO_RAS:
        drawn_on = world @ np.reshape(names.drawn_on, (4, 4))
        turned = _turned_to(image, drawn_on)
        if turned and np.allclose(turned.geometry.affine, drawn_on, 1e-4, 1e-4):
            return turned
    return image


def _turned_to(image: ImageFile, affine: np.ndarray) -> ImageFile | None:
    """Flip and reorder the axes to those of `affine`. Return None if needless or impossible."""
    own, wanted = image.geometry, Geometry.from_affine(affine, None)
    turn = np.linalg.pinv(np.asarray(wanted.directions)) @ np.asarray(own.directions)
    whole = np.rint(turn)
    is_reordering = np.allclose(turn, whole, 0, 1e-3) and is_signed_permutation(whole)
    if not is_reordering or (whole == np.eye(3)).all():
        return None
    lengths, matrix = Grid.of(image).lengths, np.eye(4)
    matrix[:3] = np.column_stack([whole, (whole < 0) @ (lengths - 1)])
    placed = Geometry.from_affine(own.affine @ np.linalg.inv(matrix), own.unit)
    geometry = replace(
        own,
        spacing=own.spacing | placed.spacing,
        origin=placed.origin,
        directions=placed.directions,
        qform=None,
    )
    shape = tuple(((whole != 0) @ lengths).tolist())
    return Overlay(image, Grid(SPACE, shape, geometry), matrix).on_grid()
