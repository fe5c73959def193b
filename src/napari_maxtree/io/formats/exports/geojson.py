"""GeoJSON as QuPath imports it: an annotation for each label and plane, in pixels."""

import json
from pathlib import Path
from typing import Any

from ....annotation.label_list import LabelList, as_bytes
from ...image_file import ImageFile
from .polygons import LabelPolygon, polygons_of

ALL_CHANNELS = -1


def write(path: Path, image: ImageFile) -> None:
    names = image.label_list or LabelList()
    features = [_feature(polygon, names) for polygon in polygons_of(image)]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")


def _feature(polygon: LabelPolygon, names: LabelList) -> dict[str, Any]:
    number = polygon.number
    looks = {"name": names.title_of(number), "color": as_bytes(names.colour_of(number))}
    properties = {"objectType": "annotation", **looks, "measurements": {"Label": number}}
    if names[number].name:
        properties["classification"] = looks
    plane = {"c": ALL_CHANNELS, "z": polygon.depth, "t": polygon.time}
    geometry = polygon.shape.__geo_interface__ | {"plane": plane}
    return {"type": "Feature", "geometry": geometry, "properties": properties}
