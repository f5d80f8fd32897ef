"""A SPECT system, and the matrices that it makes."""

import math
from collections.abc import Sequence
from typing import Protocol, Self, cast, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from svdspect.arrays import finite_array
from svdspect.errors import InputError, located
from svdspect.linalg.engines import current_engine
from svdspect.linalg.propagation import VOLUME_CHUNKS
from svdspect.physics.interactions import LOWEST_KEV
from svdspect.recipe import choose
from svdspect.systems.geometry import SUBPIXELS
from svdspect.systems.projector import Photons, Projector, model_projectors
from svdspect.systems.scatter import table_shape
from svdspect.systems.scene import Scene
from svdspect.systems.spectrum import EnergySpectrum, energy_spectrum
from svdspect.systems.transfer import TransferMatrix
from svdspect.systems.windows import Window, parse_windows

_LEAST_ACCEPTANCE = 1e-12


class Store(Protocol):
    """Matrices in storage."""

    def projectors(
        self, windows: tuple[Window, ...], photons: Photons
    ) -> Sequence[Projector] | None:
        """One for each axial frequency, or None if the windows are not stored."""

    def travels(self) -> bool:
        """Whether the engine's workers can read them."""


class System(Scene):
    """An isotope in a body, a camera on its orbit, and the grid of unknowns.

    Its keys are those of a system recipe. Each table is a dict or an object of its own class.
    """

    _store: Store | None = PrivateAttr(default=None)

    def stored_in(self, store: Store) -> Self:
        """Read matrices from a store, where it has them. A changed copy forgets the store."""
        self._store = store
        return self

    def settled(self) -> Self:
        """The same system with its support written out."""
        system = self.replace(grid={"support_radius_cm": self.support_radius_cm})
        return system.stored_in(self._store) if self._store else system

    def transfer_matrix(
        self, windows: str | Sequence[str | Window], photons: Photons = "all"
    ) -> TransferMatrix:
        """The matrix of some energy windows, relative to the same source in air.

        Parameters
        ----------
        windows : list of str
            Such as ``["126-133 + 147-154", "133-147"]`` or ``["20%"]``. They may not overlap.
        photons : {"all", "primary", "scatter"}
        """
        parsed = parse_windows(windows, self.isotope.peak_kev)
        with located("photons"):
            photons = cast(Photons, choose(photons, get_args(Photons), "kind of photons"))
        arriving = np.linspace(LOWEST_KEV, self.isotope.energies_kev.max(), 2048)
        for index, window in enumerate(parsed):
            if self.camera.acceptance(window.ranges_kev, arriving).max() < _LEAST_ACCEPTANCE:
                raise InputError(
                    "has no counts: no photon has such energies.", ("windows", index), str(window)
                )
        return self.matrix_of(parsed, photons)

    def matrix_of(self, windows: tuple[Window, ...], photons: Photons) -> TransferMatrix:
        """`transfer_matrix` of windows that are checked already."""
        self.require_room(len(windows))
        stored = self._store.projectors(windows, photons) if self._store else None
        projectors = stored or model_projectors(self, windows, photons)
        return TransferMatrix(self, windows, projectors, photons)

    def travels(self) -> bool:
        """Whether the engine's workers can make the matrices."""
        return self._store is None or self._store.travels()

    def energy_spectrum(self, activity: ArrayLike) -> EnergySpectrum:
        """The spectrum that an activity image gives over all views."""
        image = finite_array(activity, "activity", non_negative=True)
        if image.shape != self.support.shape:
            raise InputError(f"activity has shape {image.shape}, not {self.support.shape}.")
        self.require_room(1)
        return energy_spectrum(
            self, image[self.support].reshape(self.grid.slices or 1, -1).sum(axis=0)
        )

    def working_bytes(self, n_windows: int) -> float:
        """About the memory that it takes to apply a matrix with so many windows."""
        engine, grid, view_rows = current_engine(), self.grid, n_windows * self.camera.bins
        rows = min(
            max(engine.chunk_rows(self.estimated_pixels), view_rows), view_rows * self.orbit.views
        )
        if grid.slices:
            rows = max(VOLUME_CHUNKS * rows, grid.n_frequencies * view_rows)
        vectors = (grid.slices or 1) * (view_rows * self.orbit.views + grid.size**2)
        vectors += (SUBPIXELS * grid.size) ** 2
        tables = (grid.n_frequencies + 0.3) * n_windows * math.prod(table_shape(self))
        return 8.0 * (
            engine.local_copies * (3 * rows * self.estimated_pixels + tables) + 16 * vectors
        )

    def require_room(self, n_windows: int, more_bytes: float = 0.0) -> None:
        """Refuse work that does not fit in memory, and name the key that makes it large."""
        # With each key's value is how much it weighs: memory grows fastest with the grid's size.
        sizes = {
            ("grid", "size"): (self.grid.size, self.grid.size**3),
            ("grid", "slices"): (self.grid.slices, (self.grid.slices or 0) ** 3),
            ("orbit", "views"): (self.orbit.views, self.orbit.views),
            ("camera", "bins"): (self.camera.bins, self.camera.bins),
        }
        key = max(sizes, key=lambda name: sizes[name][1])
        unknowns = self.estimated_pixels * (self.grid.slices or 1)
        advice = f"The support has about {unknowns:,.0f} pixels. Make the study smaller."
        with located(file=self.file):
            needed = self.working_bytes(n_windows) + more_bytes
            current_engine().require_memory(needed, advice, key, sizes[key][0])
