"""The attenuating body."""

from typing import Annotated, Literal

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.physics.materials import MaterialName, material
from svdspect.recipe import one_of
from svdspect.systems.ellipses import Ellipse
from svdspect.systems.geometry import Grid
from svdspect.systems.rays import Rays


class Body(Ellipse):
    """An elliptical cylinder, endless along the axis."""

    shape: Annotated[Literal["ellipse"], one_of(["ellipse"], "shape")] = "ellipse"
    material: MaterialName = "water"

    def attenuation(self, energies_kev: FloatArray) -> FloatArray:
        """Linear attenuation coefficients, of shape (energy, region)."""
        return material(self.material).attenuation(energies_kev)[:, None]

    def rays(self, angle_deg: float, offsets_cm: FloatArray) -> Rays:
        """Cut the rays of one view into segments."""
        heights = np.column_stack(self.chords(angle_deg, offsets_cm))
        return Rays(heights, np.zeros((len(offsets_cm), 1), dtype=np.int64))

    def longest_path(self, values: FloatArray) -> float:
        """An upper bound on the integral, along any ray, of a value given for each region."""
        return 2 * max(self.semi_axes_cm) * float(values[0])

    def attenuation_map(self, grid: Grid, energy_kev: float) -> FloatArray:
        """Linear attenuation coefficient of each pixel, of shape (y, x)."""
        return self.coverage(grid) * float(self.attenuation(np.array([energy_kev]))[0, 0])
