"""The figures of merit that the papers judge images by."""

from collections.abc import Sequence

import numpy as np

from svdspect.arrays import BoolArray, FloatArray


def contrast(lesion: float, background: float) -> float:
    """``(lesion - background) / background``, of King et al. (1984). Cold spots are negative."""
    return (lesion - background) / background


def recovery_coefficient(
    lesion: float, background: float, true_lesion: float, true_background: float
) -> float:
    """The share of a lesion's true difference from its background that an image shows.

    Without a background, this is the measured activity over the true one.

    Examples
    --------
    >>> recovery_coefficient(0.25, 1.0, 0.0, 1.0), recovery_coefficient(3.0, 0.0, 4.0, 0.0)
    (0.75, 0.75)
    """
    return (lesion - background) / (true_lesion - true_background)


def fractional_sd(
    image: FloatArray, region: BoolArray, variance: FloatArray | None = None
) -> float:
    """The standard deviation of a region's pixels, over their mean. Times 100, it is %FSD.

    For a mean image with its ``variance``, it is the root mean square over noisy images, taken
    about the region's expected level.

    Examples
    --------
    >>> fractional_sd(np.array([8.0, 10.0, 12.0]), np.ones(3, bool))
    0.2
    """
    noise = 0.0 if variance is None else variance[region].mean()
    return float(np.sqrt(image[region].var(ddof=1) + noise) / image[region].mean())


def coefficient_of_variation(
    image: FloatArray, regions: Sequence[BoolArray], variance: FloatArray | None = None
) -> float:
    """CV of Kubo (1995): the mean of `fractional_sd` over some regions."""
    return float(np.mean([fractional_sd(image, region, variance) for region in regions]))


def two_line_contrast(profile: FloatArray) -> float:
    """TLC of Kubo (1995): ``(A - B) / (A + B)``, on a profile with one source in each half.

    ``A`` is the mean of the two peaks, and ``B`` the valley between them. It is 0 if they merge,
    and 1 if the valley reaches 0.

    Examples
    --------
    >>> two_line_contrast(np.array([0.0, 4.0, 1.0, 1.0, 2.0, 0.0]))
    0.5
    """
    half = len(profile) // 2
    left, right = int(profile[:half].argmax()), half + int(profile[half:].argmax())
    peak, valley = (profile[left] + profile[right]) / 2, profile[left : right + 1].min()
    is_resolved = valley < min(profile[left], profile[right]) and peak > 0
    return float((peak - max(valley, 0)) / (peak + max(valley, 0))) if is_resolved else 0.0


def peak_to_flood(image: FloatArray, sources: Sequence[BoolArray], flood: BoolArray) -> float:
    """PFR of Kubo (1995): the mean of the sources' highest pixels, over the flood's mean."""
    return float(np.mean([image[source].max() for source in sources]) / image[flood].mean())


def peak_normalized_nmse(image: FloatArray, truth: FloatArray) -> float:
    """NMSE as Kubo (1995) takes it, with the image scaled to the truth's peak.

    Examples
    --------
    >>> peak_normalized_nmse(np.array([5.0, 10.0]), np.array([0.0, 2.0]))
    0.25
    """
    return float(np.sum((image * truth.max() / image.max() - truth) ** 2) / np.sum(truth**2))
