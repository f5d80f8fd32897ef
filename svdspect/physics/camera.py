"""The camera's response in position and in energy."""

import math
from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from svdspect.arrays import FloatArray
from svdspect.physics.collimators import Collimator
from svdspect.physics.materials import material
from svdspect.recipe import Count, Length, LengthOrZero, Number, Recipe

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))

EnergyResolution = Annotated[Number, Field(ge=0.005, le=0.5)]


class Camera(Recipe):
    """A row of bins on a scintillation crystal."""

    bins: Count
    bin_cm: Length
    intrinsic_fwhm_cm: LengthOrZero
    energy_resolution: EnergyResolution
    crystal_cm: Length | None = None
    heads: Count = 1

    @property
    def bin_centers_cm(self) -> FloatArray:
        """Position of each bin, from the axis of rotation."""
        return (np.arange(self.bins, dtype=np.float64) - (self.bins - 1) / 2) * self.bin_cm

    def sigma_cm(self, collimator: Collimator, distance_cm: FloatArray) -> FloatArray:
        """Standard deviation of the whole spatial response."""
        fwhm = np.hypot(self.intrinsic_fwhm_cm, collimator.fwhm_cm(np.maximum(distance_cm, 0)))
        return np.maximum(fwhm / FWHM_PER_SIGMA, 1e-9)  # an ideal camera must not divide by 0

    def acceptance(
        self, ranges_kev: Iterable[tuple[float, float]], energies_kev: FloatArray
    ) -> FloatArray:
        """The chance that a photon of each true energy is counted in one of the ranges."""
        sigma = self.energy_resolution * np.sqrt(140 * energies_kev) / FWHM_PER_SIGMA
        accepted = np.zeros_like(sigma)
        for low, high in ranges_kev:
            lower, upper = (low - energies_kev) / sigma, (high - energies_kev) / sigma
            # Subtract in the nearer tail, where small chances keep their digits.
            accepted += np.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))
        return accepted * self.efficiency(energies_kev)

    def efficiency(self, energies_kev: FloatArray) -> FloatArray:
        """The chance that a photon interacts in the crystal; 1 for an ideal crystal."""
        if self.crystal_cm is None:
            return np.ones_like(energies_kev)
        return -np.expm1(-material("NaI").attenuation(energies_kev) * self.crystal_cm)
