"""A set for ImageJ's ROI Manager, through roifile: a ROI for each label and plane."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from roifile import ROI_TYPE, ImagejRoi, roiwrite

from ....annotation.label_list import LabelList, as_bytes
from ...file_names import file_names
from ...image_file import ImageFile
from .polygons import polygons_of

MOVE, LINE, CLOSE = 0, 1, 4  # the steps of a path in Java


def write(path: Path, image: ImageFile) -> None:
    names, rois = image.label_list or LabelList(), []
    has_depth, has_time = image.length("Z") > 1, image.length("T") > 1
    for number, time, depth, shape in polygons_of(image):
        roi = _roi(shape)
        roi.name = names.title_of(number)
        roi.stroke_color = bytes([255, *as_bytes(names.colour_of(number))])
        if has_depth or has_time:
            roi.position = time * image.length("Z") + depth + 1
        if has_depth and has_time:  # these hide the position, which a plain stack goes by
            roi.z_position, roi.t_position = depth + 1, time + 1
        rois.append(roi)
    entries = file_names(f"{roi.name}-{roi.position}" if roi.position else roi.name for roi in rois)
    roiwrite(path, rois, name=[f"{entry}.roi" for entry in entries], mode="w")


def _roi(shape: Any) -> ImagejRoi:
    """Holes and several pieces need a composite ROI, which fewer other programs read."""
    rings = [np.array(ring.coords[:-1]) for ring in shapely.get_rings(shapely.get_parts(shape))]
    if len(rings) == 1:
        roi = ImagejRoi.frompoints(rings[0].astype(int))
        roi.roitype = ROI_TYPE.TRACED
    else:
        steps = []
        for ring in rings:
            kinds = [MOVE] + [LINE] * (len(ring) - 1)
            steps += [*np.column_stack([kinds, ring]).ravel(), CLOSE]
        roi = ImagejRoi(roitype=ROI_TYPE.RECT, shape_roi_size=len(steps))
        roi.multi_coordinates = np.array(steps, np.float32)
    roi.left, roi.top, roi.right, roi.bottom = map(int, shape.bounds)
    return roi
