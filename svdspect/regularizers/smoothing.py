"""The plain ramp and the smoothing windows. Frequencies are in cycles per pixel."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from pydantic import field_serializer, field_validator, model_validator

from svdspect.arrays import FloatArray, finite_array
from svdspect.errors import InputError
from svdspect.regularizers.base import RULES, Tunable
from svdspect.regularizers.fourier import FilterWithWidth, FourierFilter

_CUTOFFS = (0.02, 2.0)


class Ramp(FourierFilter):
    """No window: a gain of 1. FBP has the ramp in it, and so has GMI."""

    kind = "ramp"

    def response(self, frequencies: FloatArray) -> FloatArray:
        return np.ones(np.shape(frequencies))


class SheppLogan(FourierFilter):
    """``sinc(f / (2 · cutoff))``, which is 2/π at the cut-off, and 0 past it.

    Examples
    --------
    >>> SheppLogan(cutoff=0.25).response(np.array([0.0, 0.25, 0.3])).round(4)
    array([1.    , 0.6366, 0.    ])
    """

    kind = "shepp-logan"
    spans = {"cutoff": _CUTOFFS, **FourierFilter.spans}

    cutoff: Tunable = 0.5

    def response(self, frequencies: FloatArray) -> FloatArray:
        cutoff = self.number("cutoff")
        return np.where(frequencies <= cutoff, np.sinc(frequencies / (2 * cutoff)), 0.0)


class Hann(FourierFilter):
    """``(1 + cos(π f / cutoff)) / 2``, which reaches 0 at the cut-off."""

    kind = "hann"
    spans = {"cutoff": _CUTOFFS, **FourierFilter.spans}

    cutoff: Tunable = 0.5

    def response(self, frequencies: FloatArray) -> FloatArray:
        shares = np.minimum(frequencies / self.number("cutoff"), 1)
        return np.asarray((1 + np.cos(np.pi * shares)) / 2)


class Butterworth(FourierFilter):
    """``1 / (1 + (f / cutoff)^order)``, whose gain is ½ at the cut-off.

    Examples
    --------
    >>> Butterworth(cutoff=0.2, order=2).response(np.array([0.0, 0.2, 0.4]))
    array([1. , 0.5, 0.2])
    """

    kind = "butterworth"
    spans = {"cutoff": _CUTOFFS, "order": (1, 50), **FourierFilter.spans}

    cutoff: Tunable
    order: Tunable = 8.0

    def response(self, frequencies: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):  # an infinite power gives the right gain, 0
            return np.asarray(
                1 / (1 + (frequencies / self.number("cutoff")) ** self.number("order"))
            )


class Gaussian(FilterWithWidth):
    """Blur with a Gaussian of some FWHM. The gain is ½ at ``2 ln 2 / (π · FWHM)``."""

    kind = "gaussian"
    spans = {"fwhm_pixels": (0.25, 16), **FourierFilter.spans}

    fwhm_pixels: Tunable | None = None

    @field_validator("fwhm_cm", mode="before")
    @classmethod
    def _point_rules_to_pixels(cls, value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() in RULES:
            raise InputError("must be a number. Give the rule to fwhm_pixels.", value=value)
        return value

    @model_validator(mode="after")
    def _require_width(self) -> Self:
        self.require_one_of("fwhm_cm", "fwhm_pixels")
        return self

    def response(self, frequencies: FloatArray) -> FloatArray:
        return self.mtf(frequencies)


class NinePoint(FourierFilter):
    """The kernel (1, 2, 1) / 4 along each axis, whose gain along one is ``cos²(π f)``."""

    kind = "nine-point"

    def response(self, frequencies: FloatArray) -> FloatArray:
        return np.asarray(np.cos(np.pi * np.minimum(frequencies, 0.5)) ** 2)

    def response_on(self, axes: Sequence[FloatArray]) -> FloatArray:
        return np.asarray(math.prod(self.response(np.abs(axis)) for axis in axes))


class Custom(FourierFilter):
    """A window from any function of the radial frequency.

    Examples
    --------
    >>> Custom(lambda f: 1 - f, domain="image").response(np.array([0.25]))
    array([0.75])
    """

    function: Callable[[FloatArray], FloatArray]

    def __init__(self, function: Callable[[FloatArray], FloatArray], **keys: Any) -> None:
        super().__init__(**{"function": function, **keys})

    def response(self, frequencies: FloatArray) -> FloatArray:
        gains = finite_array(self.function(frequencies), "The filter's gain")
        if gains.shape != np.shape(frequencies):
            raise InputError("A filter's function must give one gain for each frequency.")
        return gains

    @field_serializer("function")
    def _function_name(self, function: Any) -> str:
        return str(getattr(function, "__qualname__", function))
