"""Emission lines."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from svdspect.arrays import FloatArray
from svdspect.errors import InputError
from svdspect.recipe import Number, Positive, Recipe, one_of

# Energy in keV: photons per decay.
_LINES: dict[str, dict[float, float]] = {
    "Tc-99m": {140.5: 0.885},
}

# xraylib's tables end at 800 keV.
LineEnergy = Annotated[Number, Field(ge=20, le=800)]


class Isotope(Recipe):
    """A named isotope, or emission lines with their yields in photons per decay."""

    name: Annotated[str, one_of(_LINES, "isotope")] | None = None
    lines_kev: Annotated[tuple[LineEnergy, ...], Field(min_length=1, max_length=32)] | None = None
    yields: tuple[Positive, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name is not None and (self.lines_kev or self.yields):
            raise InputError("cannot stand beside lines_kev or yields.", ("name",), self.name)
        if self.name is None and self.lines_kev is None:
            raise InputError("needs either a name or lines_kev.")
        if self.lines_kev and len(self.yields or [1.0]) != len(self.lines_kev):
            problem = f"needs as many yields as it has lines, which is {len(self.lines_kev)}."
            raise InputError(problem, ("lines_kev",), self.lines_kev)
        return self

    @property
    def energies_kev(self) -> FloatArray:
        """Energy of each line."""
        return np.array(list(_LINES[self.name]) if self.name else self.lines_kev)

    @property
    def photons_per_decay(self) -> FloatArray:
        """Yield of each line."""
        return np.array(list(_LINES[self.name].values()) if self.name else self.yields or [1.0])

    @property
    def shares(self) -> FloatArray:
        """Yields, scaled to sum to 1."""
        return self.photons_per_decay / float(self.photons_per_decay.sum())

    @property
    def peak_kev(self) -> float:
        """The line of highest yield."""
        return float(self.energies_kev[self.shares.argmax()])
