"""The two ramp-like filters of Hashemi et al. (2018), and their Fourier-filtered MLEM."""

from abc import abstractmethod
from typing import Annotated, get_args

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.recipe import one_of
from svdspect.regularizers.base import TunableCount
from svdspect.regularizers.fourier import FilterWithWidth
from svdspect.regularizers.mlem import Mlem, StartName

# The edges of the filters' bands, in cycles per pixel.
_LOWEST, _RISING, _HIGHEST = 0.007, 0.056, 0.5


class RampLikeFilter(FilterWithWidth):
    """A filter that takes the ramp's place in FBP.

    As a window it is `ramp_like` over ``f``, held level below 0.007 cycles per pixel. On singular
    components it passes that window times the MTF, and at most 1.
    """

    @abstractmethod
    def ramp_like(self, frequencies: FloatArray) -> FloatArray:
        """The gain that stands for ``f``."""

    def response(self, frequencies: FloatArray) -> FloatArray:
        return self.ramp_like(frequencies) / np.maximum(frequencies, _LOWEST)

    def passed(self, frequencies: FloatArray) -> FloatArray:
        return np.minimum(self.response(frequencies) * self.mtf(frequencies), 1)


class HashemiH(RampLikeFilter):
    """``H``, the paper's equation 2, which makes the first image.

    Examples
    --------
    >>> HashemiH().ramp_like(np.array([0.0, 0.03, 0.2, 0.5]))
    array([0.15, 0.1 , 0.3 , 0.1 ])
    """

    kind = "hashemi-h"

    def ramp_like(self, frequencies: FloatArray) -> FloatArray:
        return np.where(frequencies < _LOWEST, 0.15, 0.1 + _rise(frequencies))


class HashemiHPrime(RampLikeFilter):
    """``H′``, the paper's equation 3, which acts in the iteration.

    Examples
    --------
    >>> HashemiHPrime().ramp_like(np.array([0.0, 0.03, 0.2, 0.5]))
    array([0.05, 0.05, 0.25, 0.05])
    """

    kind = "hashemi-h-prime"

    def ramp_like(self, frequencies: FloatArray) -> FloatArray:
        return 0.05 + _rise(frequencies)


class Hashemi(Mlem):
    """MLEM from FBP with ``H``, in which ``H′ / H′(0)`` filters the data and the estimate.

    With ``q`` the estimated projections, MLEM's ratio ``p / q`` becomes ``1 + H′(p - q) / q``.
    """

    kind = "hashemi"

    iterations: TunableCount = 10
    start: Annotated[StartName, one_of(get_args(StartName), "start")] = "ramp-like"


def _rise(frequencies: FloatArray) -> FloatArray:
    return np.where((frequencies >= _RISING) & (frequencies < _HIGHEST), frequencies, 0.0)
