"""Materials and their cross sections, from xraylib."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

import numpy as np
import xraylib
import xraylib_np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from svdspect.arrays import FloatArray, IntArray
from svdspect.recipe import one_of

# Name in NIST's list of compounds, and density in g/cm³ where it is not NIST's.
_BODY_COMPOUNDS: dict[str, tuple[str, float | None]] = {
    "water": ("Water, Liquid", None),
    "soft-tissue": ("Tissue, Soft (ICRP)", None),
    "adipose": ("Adipose Tissue (ICRP)", None),
    "lung": ("Lung (ICRP)", 0.3),  # inflated
    "bone": ("Bone, Cortical (ICRP)", None),
    "pmma": ("Polymethyl Methacralate (Lucite, Perspex)", None),
    "air": ("Air, Dry (near sea level)", None),
}
_COMPOUNDS = {**_BODY_COMPOUNDS, "NaI": ("Sodium Iodide", None)}

MaterialName = Annotated[str, one_of(_BODY_COMPOUNDS, "material")]


@dataclass(frozen=True, eq=False)
class Material:
    """Elements, and the density of each in g/cm³. Cross sections are per cm of path."""

    elements: IntArray
    partial_densities: FloatArray

    def attenuation(self, energies_kev: ArrayLike) -> FloatArray:
        """Linear attenuation coefficient at each energy, coherent scatter included.

        Examples
        --------
        >>> material("water").attenuation(140.5).round(4)
        array([0.1537])
        """
        return self._mix(xraylib_np.CS_Total, energies_kev)

    def compton(self, energies_kev: ArrayLike, angles: FloatArray) -> FloatArray:
        """Compton cross section of bound electrons per steradian, of shape (energy, angle).

        Below the range of its tables, a few milliradians, xraylib's array interface gives 0,
        which is the limit there.
        """
        return self._mix(xraylib_np.DCS_Compt, energies_kev, angles)

    def rayleigh(self, energies_kev: ArrayLike, angles: FloatArray) -> FloatArray:
        """Coherent cross section per steradian, of shape (energy, angle)."""
        return self._mix(xraylib_np.DCS_Rayl, energies_kev, angles)

    def _mix(
        self, cross_section: Callable[..., FloatArray], energies_kev: ArrayLike, *angles: FloatArray
    ) -> FloatArray:
        energies = np.array(energies_kev, dtype=np.float64, ndmin=1)
        # xraylib's OpenMP threads do not survive a fork, and the child would wait for them forever.
        with _openmp().limit(limits=1):
            by_element = cross_section(self.elements, energies, *angles)
        return np.tensordot(self.partial_densities, by_element, axes=1)


@cache
def material(name: str) -> Material:
    """A material by its name in recipes."""
    nist_name, density = _COMPOUNDS[name]
    compound = xraylib.GetCompoundDataNISTByName(nist_name)
    return Material(
        np.array(compound["Elements"], dtype=np.int64),
        (density or compound["density"]) * np.array(compound["massFractions"]),
    )


@cache
def _openmp() -> Any:
    return ThreadpoolController().select(user_api="openmp")
