"""Whether measured counts are Poisson, and whether the images fit them."""

import numpy as np

from svdspect.arrays import FloatArray

_DIFFERENCES = {2: 6, 4: 70}  # the variance that a difference of each order gives to white noise
_FEWEST_BINS = 1000


def noise_ratio(counts: FloatArray) -> float | None:
    """The variance of sinograms over their counts, from detail that no camera resolves.

    It is 1 for Poisson data, and ``k`` for such data times ``k``. None if there are too few.
    """
    detail = np.diff(np.diff(counts, 2, axis=-2), 4, axis=-1)
    centres = counts[..., 1:-1, 2:-2]
    if not detail.size or np.count_nonzero(centres) < _FEWEST_BINS:
        return None
    return float((detail**2).sum() / (_DIFFERENCES[2] * _DIFFERENCES[4] * centres.sum()))


def noise_notes(counts: FloatArray, ratio: float | None, scale: float) -> list[str]:
    """A warning, where the counts cannot stand for their own variance."""
    if ratio is not None and not 0.75 < ratio < 1.33:
        advice = (
            f" If they were only scaled, --scale {scale / ratio:.3g} undoes it." if ratio else ""
        )
        return [
            f"The data's finest detail has {ratio:.3g} times the variance of Poisson counts, "
            "which the variance image and adaptive filters take them for. They may be scaled, "
            f"smoothed or coarsely sampled.{advice}"
        ]
    note = "The data are not whole numbers. They are taken as Poisson counts all the same."
    return [note] * bool((counts != counts.round()).any())


def fit_notes(misfit: float, ratio: float | None) -> list[str]:
    """A warning, where the reprojection misses the data by much more than their noise."""
    note = (
        f"The reprojection misses the data by {misfit:.3g} times the variance of Poisson noise. "
        "The usual causes are attenuation that is left out, a wrong direction or centre of "
        "rotation, motion, and a filter that smooths a lot."
    )
    return [note] * (misfit > 1.3 * max(ratio or 1, 1))
