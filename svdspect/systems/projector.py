"""The rows of a transfer matrix, one view at a time."""

from collections.abc import Sequence
from typing import Literal, Protocol

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.physics.slab import slab_tables
from svdspect.systems.primary import add_primary
from svdspect.systems.scatter import scatter_grid
from svdspect.systems.scene import Scene
from svdspect.systems.sightlines import sightlines
from svdspect.systems.windows import Window

Photons = Literal["all", "primary", "scatter"]


class Projector(Protocol):
    """A source of matrix rows. It may be called from several threads at once."""

    def add_view(self, rows: FloatArray, view: int) -> None:
        """Add one view's entries to an array of shape (window, bin, pixel)."""


class ModelProjector:
    """Rows from the models of attenuation, detector response and scatter."""

    def __init__(self, scene: Scene, windows: Sequence[Window], photons: Photons) -> None:
        self._sightlines = sightlines(scene)
        lines, shares = scene.isotope.energies_kev, scene.isotope.shares

        def acceptance(energies_kev: FloatArray) -> FloatArray:
            return np.array([scene.camera.acceptance(w.ranges_kev, energies_kev) for w in windows])

        self._line_counts = None if photons == "scatter" else acceptance(lines) * shares
        self._line_responses = None
        if photons != "primary":
            self._grid = scatter_grid(scene)
            by_ring = np.zeros(())
            for slab, share in zip(
                slab_tables(scene.isotope, scene.slab_material), shares, strict=True
            ):
                accepted = share * acceptance(slab.energies_kev).T
                by_ring = by_ring + slab.scatter[: self._grid.n_depths] @ accepted
            self._line_responses = self._grid.line_responses(by_ring)

    def add_view(self, rows: FloatArray, view: int) -> None:
        geometry = self._sightlines.view(view)
        if self._line_counts is not None:
            add_primary(rows, geometry, self._line_counts @ geometry.transmission)
        if self._line_responses is not None:
            self._grid.add_scatter(rows, geometry, self._line_responses)
