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


# The directions of a row and of a column, and the step between the files' slices along the normal.
TURNS = {
    "axial": ([1, 0, 0, 0, 1, 0], 2),
    "reversed": ([1, 0, 0, 0, 1, 0], -2),
    "sagittal": ([0, 1, 0, 0, 0, -1], -1.5),
    "oblique": ([0.6, 0.8, 0, -0.48, 0.36, 0.8], 3),
}


def turned_series(folder, turn, **tags):
    orientation, step = TURNS[turn]
    normal = np.cross(orientation[:3], orientation[3:])
    positions = [np.round((10, -20, 30) + step * z * normal, 4) for z in range(5)]
    own = {"StudyInstanceUID": "1.2.4", "FrameOfReferenceUID": "1.2.5"}
    return write_series(folder, positions, ImageOrientationPatient=orientation, **own | tags)


def write_structures(path, structures, series="1.2.3", space="1.2.5"):
    """Each structure is a name, a colour and contours, which are points in the patient's space."""
    study = dataset(RTReferencedSeriesSequence=[dataset(SeriesInstanceUID=series)])
    file = dataset(
        SOPClassUID=pydicom.uid.RTStructureSetStorage,
        SOPInstanceUID="1.2.6",
        ReferencedFrameOfReferenceSequence=[dataset(RTReferencedStudySequence=[study])],
        StructureSetROISequence=[],
        ROIContourSequence=[],
    )
    for number, (name, colour, contours) in enumerate(structures, 1):
        file.StructureSetROISequence.append(
            dataset(ROINumber=number, ROIName=name, ReferencedFrameOfReferenceUID=space)
        )
        items = [
            dataset(
                ContourGeometricType="CLOSED_PLANAR" if len(points) > 1 else "POINT",
                ContourData=np.round(points, 4).ravel().tolist(),
            )
            for points in contours
        ]
        drawn = dataset(ReferencedROINumber=number, ROIDisplayColor=colour, ContourSequence=items)
        file.ROIContourSequence.insert(0, drawn)
    file.save_as(path, implicit_vr=True, enforce_file_format=True)
    return path
