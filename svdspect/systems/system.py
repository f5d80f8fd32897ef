"""A SPECT system, and the matrices that it makes."""

import math
from collections.abc import Callable, Sequence
from typing import Self, cast, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from svdspect.arrays import finite_array
from svdspect.errors import InputError, located
from svdspect.linalg.rows import CHUNK_ROWS
from svdspect.machine import require_memory
from svdspect.physics.interactions import LOWEST_KEV
from svdspect.recipe import choose
from svdspect.systems.geometry import SUBPIXELS
from svdspect.systems.projector import ModelProjector, Photons, Projector
from svdspect.systems.scatter import table_shape
from svdspect.systems.scene import Scene
from svdspect.systems.spectrum import EnergySpectrum, energy_spectrum
from svdspect.systems.transfer import TransferMatrix
from svdspect.systems.windows import Window, parse_windows

_LEAST_ACCEPTANCE = 1e-12

# Gives the rows of some windows from storage, or None where it does not hold them.
Store = Callable[[tuple[Window, ...], Photons], Projector | None]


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
        stored = self._store(windows, photons) if self._store else None
        return TransferMatrix(self, windows, stored or ModelProjector(self, windows, photons))

    def energy_spectrum(self, activity: ArrayLike) -> EnergySpectrum:
        """The spectrum that an activity image, of shape (y, x), gives over all views."""
        image = finite_array(activity, "activity", non_negative=True)
        if image.shape != self.support.shape:
            raise InputError(f"activity has shape {image.shape}, not {self.support.shape}.")
        self.require_room(1)
        return energy_spectrum(self, np.ascontiguousarray(image[self.support]))

    def working_bytes(self, n_windows: int) -> float:
        """About the memory that it takes to apply a matrix with so many windows."""
        view_rows = n_windows * self.camera.bins
        chunk_rows = min(max(CHUNK_ROWS, view_rows), view_rows * self.orbit.views)
        vectors = view_rows * self.orbit.views + (SUBPIXELS * self.grid.size) ** 2
        table = 1.3 * n_windows * math.prod(table_shape(self))
        return 8.0 * (3 * chunk_rows * self.estimated_pixels + 16 * vectors + table)

    def require_room(self, n_windows: int, more_bytes: float = 0.0) -> None:
        """Refuse work that does not fit in memory, and name the key that makes it large."""
        sizes = {
            ("grid", "size"): self.grid.size,
            ("orbit", "views"): self.orbit.views,
            ("camera", "bins"): self.camera.bins,
        }
        # Memory grows much faster with the grid's size than with the others.
        key = max(sizes, key=lambda name: sizes[name] ** (3 if name[0] == "grid" else 1))
        advice = (
            f"The support has about {self.estimated_pixels:,.0f} pixels. Make the study smaller."
        )
        with located(file=self.file):
            require_memory(self.working_bytes(n_windows) + more_bytes, advice, key, sizes[key])
