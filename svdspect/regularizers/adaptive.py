"""Filters that are designed from the power spectrum of the data."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.errors import InputError
from svdspect.regularizers.fourier import RestoringFilter

# Data whose tail has less than this share of the Poisson power have no noise to measure.
_LEAST_FLOOR = 1e-6
NO_SIGNAL = "found no signal above the noise, so it keeps only the lowest frequencies."


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Measured power, averaged over annuli and divided by the power that noise alone would have.

    The singular spectrum comes in the same form: ``c² / diag C`` against
    `Components.index_frequencies`, with ``s / s₁`` as the MTF.

    Attributes
    ----------
    frequencies, power, mtf : ndarray of shape (annulus,)
        The frequencies rise from 0.
    """

    frequencies: FloatArray
    power: FloatArray
    mtf: FloatArray

    def floor(self, tail: float) -> float:
        """The mean power in the highest share of the frequencies, or 1 if they have none."""
        level = float(self.power[self.frequencies >= (1 - tail) * self.frequencies[-1]].mean())
        return level if level > _LEAST_FLOOR else 1.0

    def last_above(self, level: float) -> int:
        """The last annulus before the power falls to a level for good; 0 if that is at once.

        A symmetric source leaves dips, so a fall counts only if more annuli stay down than rise.
        """
        return int(np.cumsum([0, *np.where(self.power[1:] > level, 1, -1)]).argmax())


@dataclass(frozen=True)
class Design:
    """A fixed filter, and why it is a fallback, if it is one."""

    filter: RestoringFilter
    fallback: str | None = None


class AdaptiveFilter(RestoringFilter):
    """Define `design`. The same procedure runs on Fourier and on singular spectra."""

    has_rule = True

    @abstractmethod
    def design(self, spectrum: Spectrum) -> Design:
        """The filter for some data."""

    @property
    def needs_design(self) -> bool:
        """Whether the filter waits for a spectrum."""
        return True

    @property
    def adapts(self) -> bool:
        return self.needs_design or super().adapts

    def restored(self, frequencies: FloatArray, mtf: FloatArray) -> FloatArray:
        raise InputError(f"{self.label} has no response until it is designed from data.")

    def tabulated(self, spectrum: Spectrum, shares: FloatArray) -> "Tabulated":
        """A fixed filter in the same form, which lets these shares of the object through."""
        keys: dict[str, Any] = {key: getattr(self, key) for key in RestoringFilter.model_fields}
        return Tabulated(frequencies=spectrum.frequencies.tolist(), shares=shares.tolist(), **keys)


class Tabulated(RestoringFilter):
    """``H · MTF`` from a table, joined by straight lines, and 0 past its end."""

    has_rule = True

    frequencies: tuple[float, ...]
    shares: tuple[float, ...]

    def restored(self, frequencies: FloatArray, mtf: FloatArray) -> FloatArray:
        return np.asarray(np.interp(frequencies, self.frequencies, self.shares, right=0))
