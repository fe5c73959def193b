"""Eigenvalues of millions of 3 x 3 covariances.

Jacobi rotations keep the small eigenvalues of long thin objects accurate, which the closed
formula does not, and take a fraction of LAPACK's time per matrix.
"""

import math

import numpy as np

from ...runtime.jit import inline, kernel


@inline
def _rotate(
    aa: float, bb: float, cc: float, ab: float, bc: float, ca: float
) -> tuple[float, float, float, float, float, float]:
    """Zero the entry ab, and shift the axes so that bc is next."""
    if ab == 0:
        return bb, cc, aa, bc, ca, 0.0
    half = (bb - aa) / 2
    tangent = ab / (half + math.copysign(math.sqrt(half * half + ab * ab), half))
    cosine = 1 / math.sqrt(1 + tangent * tangent)
    bc, ca = cosine * (bc + tangent * ca), cosine * (ca - tangent * bc)
    return bb + tangent * ab, cc, aa - tangent * ab, bc, ca, 0.0


@kernel
def principal_variances(
    count: np.ndarray, squares: np.ndarray, cross: np.ndarray, sides: np.ndarray
) -> np.ndarray:
    """Return each node's three variances, largest first, for solid voxels with these sides."""
    result = np.empty((count.size, 3))
    for node in range(count.size):
        n = count[node]
        aa = (squares[node, 0] / n + 1 / 12) * sides[0] ** 2
        bb = (squares[node, 1] / n + 1 / 12) * sides[1] ** 2
        cc = (squares[node, 2] / n + 1 / 12) * sides[2] ** 2
        ab = cross[node, 0] / n * sides[0] * sides[1]
        bc = cross[node, 1] / n * sides[1] * sides[2]
        ca = cross[node, 2] / n * sides[2] * sides[0]
        for _ in range(60):
            if (
                max(ab * ab - 1e-28 * aa * bb, bc * bc - 1e-28 * bb * cc, ca * ca - 1e-28 * cc * aa)
                <= 0
            ):
                break
            aa, bb, cc, ab, bc, ca = _rotate(aa, bb, cc, ab, bc, ca)
        result[node, 0] = max(aa, bb, cc)
        result[node, 1] = max(min(aa, bb), min(max(aa, bb), cc))
        result[node, 2] = min(aa, bb, cc)
    return result
