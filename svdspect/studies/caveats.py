"""Where a result leans on physics that the model leaves out."""

from collections.abc import Mapping, Sequence

import numpy as np

from svdspect.systems.scene import Scene, Sightlines
from svdspect.systems.windows import Window

# For Tc-99m this is 123.6 keV: the photopeak window clears it, and 119-126 keV does not.
_PHOTOPEAK_HALF_WIDTH = 0.12
_HIGH_ENERGY_KEV = 160.0


def model_caveats(scene: Scene, schemes: Mapping[str, Sequence[Window]]) -> list[str]:
    """Sentences for the reader of a result that uses these schemes."""
    caveats = []
    lines = scene.isotope.energies_kev
    low = [
        name
        for name, windows in schemes.items()
        if any(_reaches_below_peaks(window, scene) for window in windows)
    ]
    if low:
        caveats.append(
            f"Energies well below a photopeak are counted by: {', '.join(low)}. The model leaves "
            "out collimator scatter, lead X-rays and backscatter behind the crystal, so a real "
            "camera has more counts there (for Tc-99m, about 4% at 119-126 keV and 10% at "
            "92-125 keV)."
        )
    if lines.max() > _HIGH_ENERGY_KEV:
        caveats.append(
            f"The isotope emits at up to {lines.max():g} keV. The model leaves out septal "
            "penetration and partial absorption in the crystal, which grow with energy."
        )
    sightlines = Sightlines(scene)
    if np.hypot(sightlines.x_cm, sightlines.y_cm).max() > sightlines.radii_cm.max():
        caveats.append(
            "The support reaches past the orbit. Pixels behind the collimator's face are given "
            "the response at its face."
        )
    return caveats


def _reaches_below_peaks(window: Window, scene: Scene) -> bool:
    lines = np.sort(scene.isotope.energies_kev)
    gap_lows = np.concatenate([[0], lines[:-1] * (1 + _PHOTOPEAK_HALF_WIDTH)])
    gaps = zip(gap_lows, lines * (1 - _PHOTOPEAK_HALF_WIDTH), strict=True)
    return window.shared_kev(Window(tuple(gaps))) > 0
