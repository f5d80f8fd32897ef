"""The Butterworth low-pass filter."""

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.recipe import NonNegative, Positive
from svdspect.regularizers.base import Components, Regularizer


class Butterworth(Regularizer):
    """``1 / (1 + (f / cutoff)^order)``, whose gain is ½ at the cut-off, in cycles per pixel.

    Notes
    -----
    A component with mean frequency ``f`` gets that gain times ``s² / (s² + damping · s₁²)``.
    The weakest vectors alias to middling frequencies, and undamped, their noise swamps the image.

    Examples
    --------
    >>> Butterworth(cutoff=0.2, order=2).response(np.array([0.0, 0.2, 0.4]))
    array([1. , 0.5, 0.2])
    """

    cutoff: Positive
    order: Positive
    damping: NonNegative = 1e-3

    def response(self, frequencies: FloatArray) -> FloatArray:
        """The gain at each frequency."""
        with np.errstate(over="ignore"):  # an infinite power gives the right gain, 0
            return 1 / (1 + (frequencies / self.cutoff) ** self.order)

    def filter_factors(self, components: Components) -> FloatArray:
        powers = components.singular_values**2
        damped: FloatArray = powers / (powers + self.damping * powers[0])
        return self.response(components.frequencies) * damped
