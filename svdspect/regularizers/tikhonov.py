"""Tikhonov regularization."""

from svdspect.arrays import FloatArray
from svdspect.regularizers.base import Regularizer, Tunable
from svdspect.regularizers.components import Components


def damped(gains: FloatArray, damping: float) -> FloatArray:
    """``g² / (g² + damping)``.

    Examples
    --------
    >>> import numpy as np
    >>> damped(np.array([1.0, 0.5]), 0.25)
    array([0.8, 0.5])
    """
    return gains**2 / (gains**2 + damping) if damping else 0 * gains + 1


class Tikhonov(Regularizer):
    """``s² / (s² + alpha · s₁²)``: least squares with a penalty on the image's squared norm."""

    kind = "tikhonov"
    spans = {"alpha": (1e-8, 1)}

    alpha: Tunable = "gcv"

    def filter_factors(self, components: Components) -> FloatArray:
        return damped(components.gains, self.alpha)
