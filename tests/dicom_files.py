"""Small DICOM files, as pydicom writes them."""

import numpy as np
import pydicom

PLANES = np.random.default_rng(0).integers(0, 3000, (8, 6, 7), np.uint16)


def dataset(**tags):
    made = pydicom.Dataset()
    made.update(tags)
    return made


def write_file(path, pixels, photometric="MONOCHROME2", **tags):
    file = dataset(**{"SOPClassUID": pydicom.uid.MRImageStorage, "Modality": "MR"} | tags)
    file.set_pixel_data(pixels, photometric, 12)
    file.save_as(path, enforce_file_format=True)
    return path


def write_series(folder, positions, each=(), **tags):
    """Files are named against their order. `each` has further tags per file."""
    folder.mkdir(exist_ok=True)
    common = {"SeriesInstanceUID": "1.2.3", "PixelSpacing": [0.5, 0.25]}
    common["ImageOrientationPatient"] = [1, 0, 0, 0, 1, 0]
    for i, place in enumerate(positions):
        own = {
            "InstanceNumber": i + 1,
            "ImagePositionPatient": [0, 0, place] if np.isscalar(place) else list(place),
        }
        write_file(
            folder / f"IM{9 - i}", PLANES[i], **common | own | tags | (each[i] if each else {})
        )
    return folder
