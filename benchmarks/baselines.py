"""What a careful user of scikit-image would do. Each is told the size that our task estimated."""

import numpy as np
from scipy import ndimage
from skimage import feature, filters, morphology, segmentation

MINIMA_DEPTH = 0.35  # of the deviation of the smoothed image


def otsu_watershed(image: np.ndarray, spacing: tuple[float, ...], size: float) -> np.ndarray:
    """Smooth, threshold by Otsu, fill holes, and split at the peaks of the distance map."""
    across = size / np.array(spacing)
    smoothed = filters.gaussian(image, across / 15, preserve_range=True)
    mask = ndimage.binary_fill_holes(smoothed > filters.threshold_otsu(smoothed))
    distance = ndimage.distance_transform_edt(mask, sampling=spacing)
    window = 2 * np.maximum(1, np.rint(across / 3)).astype(int) + 1
    peaks = (distance == ndimage.maximum_filter(distance, window)) & (distance > size / 8)
    markers = ndimage.label(peaks, np.ones((3,) * image.ndim))[0]
    return segmentation.watershed(-distance, markers, mask=mask)


def top_hat_otsu(image: np.ndarray, spacing: tuple[float, ...], size: float) -> np.ndarray:
    across = size / np.array(spacing)
    smoothed = ndimage.gaussian_filter(image, np.minimum(across / 6, 1))
    top_hat = ndimage.white_tophat(smoothed, 2 * np.rint(1.5 * across).astype(int) + 1)
    return top_hat > filters.threshold_otsu(top_hat)


def laplacian_peaks(image: np.ndarray, spacing: tuple[float, ...], size: float) -> np.ndarray:
    """Take the peaks of a Laplacian of Gaussian that Otsu's threshold on their heights keeps."""
    response = -ndimage.gaussian_laplace(image, size / 2.8 / np.array(spacing))
    peaks = feature.peak_local_max(response, threshold_abs=0, exclude_border=False)
    heights = response[tuple(peaks.T)]
    peaks = peaks[heights > filters.threshold_otsu(heights)]
    labels = np.zeros(image.shape, np.uint32)
    labels[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    return labels


def smoothed_walls(image: np.ndarray, spacing: tuple[float, ...], size: float) -> np.ndarray:
    """The membranes are dark. Under a square root, one depth suits faint and bright ones."""
    return filters.gaussian(np.sqrt(image.max() - image), 0.054 * size / np.array(spacing))


def watershed_from_minima(walls: np.ndarray) -> np.ndarray:
    minima = ndimage.label(morphology.h_minima(walls, MINIMA_DEPTH * walls.std()))[0]
    return segmentation.watershed(walls, minima)


def minima_watershed(image: np.ndarray, spacing: tuple[float, ...], size: float) -> np.ndarray:
    return watershed_from_minima(smoothed_walls(image, spacing, size))
