"""The memory that computing an attribute takes. tests/attributes holds these figures to account."""

# Bytes per node at the peak, with the result: in a tree of integers, and in one of floats.
USUAL = 52, 44
PER_NODE = {
    **dict.fromkeys(("area", "num_pixels", "contrast", "level", "peak_intensity"), (20, 18)),
    **dict.fromkeys(("elongation", "flatness", "sparseness"), (116, 24)),
    "noncompactness": (84, 20),
    "std_intensity": (72, 68),
    "outline_quality": (126, 28),
}


def attribute_memory(name: str, nodes: float, voxels: int, is_scattered: bool) -> int:
    images = 4 * voxels * (name in ("outline_quality", "surface", "sphericity"))
    return int(PER_NODE.get(name, USUAL)[is_scattered] * nodes + images)
