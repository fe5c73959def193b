"""Eigenvalues of millions of 3 x 3 covariances.

Jacobi rotations keep the small eigenvalues of long thin objects accurate, which the closed
formula does not, and take a fraction of LAPACK's time per matrix.
"""

import math

import numpy as np

from ...runtime.jit import at, inline, kernel

BATCH = 32  # matrices that rotate side by side, in vector registers
AA, BB, CC, AB, BC, CA = range(0, 6 * BATCH, BATCH)  # where a batch holds each entry


@inline
def _rotate(
    aa: float, bb: float, cc: float, ab: float, bc: float, ca: float
) -> tuple[float, float, float, float, float, float]:
    """Zero the entry ab, and shift the axes so that bc is next."""
    half = (bb - aa) / 2
    divisor = half + math.copysign(math.sqrt(half * half + ab * ab), half)
    tangent = ab / (divisor if ab else 1.0)
    cosine = 1 / math.sqrt(1 + tangent * tangent)
    bc, ca = cosine * (bc + tangent * ca), cosine * (ca - tangent * bc)
    return bb + tangent * ab, cc, aa - tangent * ab, bc, ca, 0.0


@inline
def _rotate_batch(batch: np.ndarray) -> int:
    """Rotate the matrices that are not diagonal yet, and count them."""
    rotated = 0
    for i in range(BATCH):
        aa, bb, cc = batch[AA + i], batch[BB + i], batch[CC + i]
        ab, bc, ca = batch[AB + i], batch[BC + i], batch[CA + i]
        is_due = (
            (ab * ab - 1e-28 * aa * bb > 0)
            | (bc * bc - 1e-28 * bb * cc > 0)
            | (ca * ca - 1e-28 * cc * aa > 0)
        )
        new = _rotate(aa, bb, cc, ab, bc, ca)
        if is_due:
            batch[AA + i], batch[BB + i], batch[CC + i] = new[:3]
            batch[AB + i], batch[BC + i], batch[CA + i] = new[3:]
        rotated += is_due
    return rotated


@kernel
def principal_variances(count: np.ndarray, moments: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return three rows of variances, largest first, for solid voxels with these sides."""
    result, batch = np.empty((3, count.size)), np.zeros(6 * BATCH)
    for first in range(0, count.size, BATCH):
        size = min(BATCH, count.size - first)
        for a in range(3):
            side, next_side = sides[a], sides[(a + 1) % 3]
            for i in range(size):
                node, entry = at(first + i), a * BATCH + i
                batch[at(AA + entry)] = (moments[a, node] / count[node] + 1 / 12) * side**2
                batch[at(AB + entry)] = moments[3 + a, node] / count[node] * side * next_side
        for _ in range(60):
            if not _rotate_batch(batch):
                break
        for i in range(size):
            node, aa, bb, cc = at(first + i), batch[AA + i], batch[BB + i], batch[CC + i]
            result[0, node] = max(aa, bb, cc)
            result[1, node] = max(min(aa, bb), min(max(aa, bb), cc))
            result[2, node] = min(aa, bb, cc)
    return result
