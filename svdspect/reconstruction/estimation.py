"""Images and their variance from measured counts."""

from dataclasses import dataclass

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.reconstruction.chains import chain_of
from svdspect.reconstruction.observed import Observed
from svdspect.reconstruction.problem import Problem
from svdspect.reconstruction.settling import settle
from svdspect.regularizers import Regularizer


@dataclass(frozen=True, eq=False)
class Estimate:
    """A stack of images, their variance images, and the fixed regularizer that made them."""

    images: FloatArray
    variance_images: FloatArray
    regularizer: Regularizer
    notes: tuple[str, ...]


def estimate(
    problem: Problem,
    regularizer: Regularizer,
    counts: FloatArray,
    variances: FloatArray | None = None,
    subtracted: FloatArray | None = None,
) -> Estimate:
    """Reconstruct a stack of slices, of shape (slice, row), with one filter for them all.

    The counts stand for their own variance, unless that is given. For a fixed linear filter, the
    variance image is then unbiased. Any scatter estimate that was ``subtracted`` from the counts
    becomes the additive term of MLEM.
    """
    variances = np.maximum(counts, 0) if variances is None else variances
    filled = counts.any(axis=1) if counts.any() else slice(None)
    of_filled = problem.net_of(None if subtracted is None else subtracted[filled])
    (settled,) = settle(
        regularizer, Observed(of_filled, counts[filled], variances[filled], pooled=True)
    )
    chain, notes = chain_of(problem.net_of(subtracted), settled.regularizer), list(settled.notes)
    if regularizer.adapts:
        notes.append(
            "adapts to the data. The variance image is that of the filter that it chose, and "
            "leaves out the noise in that choice."
        )
    variance_images = chain.variance_images(counts, variances)
    notes += chain.caveats
    return Estimate(
        problem.to_image(chain.images(counts)),
        problem.to_image(variance_images),
        settled.regularizer,
        tuple(f"The regularizer “{regularizer.label}” {note}" for note in notes),
    )
