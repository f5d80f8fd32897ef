"""The energy spectrum of a whole acquisition."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.errors import InputError
from svdspect.machine import parallel_results
from svdspect.physics.camera import Camera
from svdspect.physics.slab import slab_tables
from svdspect.systems.mirrors import find_mirrors
from svdspect.systems.projector import Photons
from svdspect.systems.scatter import scatter_grid
from svdspect.systems.scene import Scene
from svdspect.systems.sightlines import sightlines
from svdspect.systems.windows import Window

# A window with less than this share of the primary photons is taken to be a mistake.
LEAST_SHARE = 1e-5


@dataclass(frozen=True, eq=False)
class EnergySpectrum:
    """Photons that reach the bins in all views, at each true energy."""

    camera: Camera
    energies_kev: FloatArray
    primary: FloatArray
    scatter: FloatArray

    def counts(self, window: Window, photons: Photons = "all") -> float:
        """Mean counts in a window."""
        arriving = self.primary * (photons != "scatter") + self.scatter * (photons != "primary")
        return float(arriving @ self.camera.acceptance(window.ranges_kev, self.energies_kev))

    def histogram(self, edges_kev: FloatArray, photons: Photons = "all") -> FloatArray:
        """Mean counts between each pair of edges."""
        return np.array([self.counts(Window((pair,)), photons) for pair in pairwise(edges_kev)])

    def scaled(self, factor: float) -> "EnergySpectrum":
        """The spectrum of a stronger or weaker source."""
        primary, scatter = factor * self.primary, factor * self.scatter
        return EnergySpectrum(self.camera, self.energies_kev, primary, scatter)

    @property
    def least_counts(self) -> float:
        """What a window must exceed, so as not to be empty."""
        return LEAST_SHARE * float(self.primary.sum())

    def is_empty(self, window: Window, photons: Photons = "all") -> bool:
        """Whether a window has next to no counts."""
        return not self.counts(window, photons) > self.least_counts

    def require_counts(self, window: Window, text: str) -> None:
        """Refuse a window that has next to no counts, quoting it as it was typed."""
        if self.is_empty(window):
            lines = ", ".join(f"{line:g}" for line in self.energies_kev[self.primary > 0])
            raise InputError(f"has no counts. The isotope emits at {lines} keV.", value=text)


def energy_spectrum(scene: Scene, activity: FloatArray) -> EnergySpectrum:
    """The spectrum of an activity vector, for about the cost of projecting it in one window."""
    geometry, mirrors, grid = sightlines(scene), find_mirrors(scene), scatter_grid(scene)
    # Totals are the same for a source and its mirror images, so the distinct views will do.
    folded = activity[mirrors.symmetry.pixel_maps].sum(axis=0)
    views = mirrors.distinct_views
    shares = mirrors.shares(views)

    def tally(first: int) -> tuple[FloatArray, FloatArray]:
        primary, exposure = np.zeros(len(scene.isotope.shares)), np.zeros(grid.shape)
        for index, share in zip(views[first::4], shares[first::4], strict=True):
            view, source = geometry.view(index), share * folded
            rows = np.zeros((1, scene.camera.bins, len(source)))
            view.footprints.add_to(rows, source[None])
            primary += view.transmission @ rows[0].sum(axis=0)
            grid.add_exposure(exposure, view, source)
        return primary, grid.ring_exposure(exposure)

    primary, exposure = map(sum, zip(*parallel_results(tally, range(4)), strict=True))
    lines, yields = scene.isotope.energies_kev, scene.isotope.shares
    slabs = slab_tables(scene.isotope, scene.slab_material)
    scatter = [np.tensordot(exposure, slab.scatter[: grid.n_depths]) for slab in slabs]
    scattered = (yields[:, None] * np.array(scatter)).ravel()
    return EnergySpectrum(
        scene.camera,
        np.concatenate([lines, *(slab.energies_kev for slab in slabs)]),
        np.concatenate([yields * primary, np.zeros_like(scattered)]),
        np.concatenate([np.zeros_like(lines), scattered]),
    )
