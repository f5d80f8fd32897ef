"""The transfer matrix of a set of windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from svdspect.arrays import FloatArray, read_only
from svdspect.linalg.engines import current_engine
from svdspect.linalg.operator import BlockOperator
from svdspect.linalg.repeats import Repeats
from svdspect.linalg.rows import RowChunk, RowMatrix
from svdspect.machine import parallel_map
from svdspect.systems.mirrors import Mirrors, find_mirrors
from svdspect.systems.projector import Photons, Projector
from svdspect.systems.scene import Scene
from svdspect.systems.windows import Window

# Weights that differ by less than this between mirror images differ by rounding alone.
_ROUNDING = 1e-10


class TransferMatrix(BlockOperator):
    """Mean counts per unit of activity, as a SciPy linear operator.

    Rows run over (window, view, bin), or in 3-D (window, view, axial row, bin). Columns run over
    the support in C order.

    Attributes
    ----------
    windows : tuple of Window
    support : ndarray of bool, shape (y, x) or (z, y, x)
    scene : Scene or None
        None for a user's own matrices.
    sinogram_shape : tuple
        The shape that the rows flatten.
    """

    is_non_negative = True

    def __init__(
        self,
        scene: Scene,
        windows: tuple[Window, ...],
        projectors: Sequence[Projector],
        photons: Photons = "all",
    ) -> None:
        self.windows, self.support, self.projectors = windows, scene.support, projectors
        self.scene: Scene | None = scene
        self.photons, self.pixel_cm = photons, scene.grid.pixel_cm
        self.sinogram_shape = (len(windows), *scene.sinogram_shape)
        mirrors = find_mirrors(scene)
        room = current_engine().retained_bytes(mirrors.symmetry.order) / len(projectors)
        planes = [_ViewRows(mirrors, len(windows), projector, room) for projector in projectors]
        super().__init__(planes, scene.grid.slices or 1, scene.camera.bins)

    def view_rows(self, view: int, frequency: int = 0) -> FloatArray:
        """The rows of one view at one axial frequency, of shape (window, bin, pixel)."""
        rows = np.zeros((len(self.windows), self.sinogram_shape[-1], self.symmetry.n_pixels))
        self.projectors[frequency].add_view(rows, view)
        return rows


class _ViewRows(RowMatrix):
    """One plane, built from one view of each set of mirror images."""

    def __init__(self, mirrors: Mirrors, n_windows: int, projector: Projector, room: float) -> None:
        self._mirrors, self._projector, self._room = mirrors, projector, room
        self._shape = n_windows, mirrors.view_maps.shape[1], mirrors.bin_maps.shape[1]
        self._retained: dict[range, RowChunk] = {}
        n_rows, unit_rows = int(np.prod(self._shape)), n_windows * self._shape[2]
        super().__init__(n_rows, mirrors.symmetry, len(mirrors.distinct_views), unit_rows)

    def chunk(self, units: range) -> RowChunk:
        if units in self._retained:
            return self._retained[units]
        chunk = self._build(units)
        if chunk.values.nbytes <= self._room:
            self._room -= chunk.values.nbytes
            self._retained[units] = chunk
        return chunk

    def travels(self) -> bool:
        return self._projector.travels()

    def is_mirrored(self, row_values: FloatArray) -> bool:
        sinograms, mirrors = row_values.reshape(self._shape), self._mirrors
        return all(
            np.allclose(sinograms[:, views][:, :, bins], sinograms, rtol=_ROUNDING, atol=0)
            for views, bins in zip(mirrors.view_maps, mirrors.bin_maps, strict=True)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_retained": {}, "_room": 0}

    def _build(self, units: range) -> RowChunk:
        mirrors, (n_windows, n_views, n_bins) = self._mirrors, self._shape
        views = mirrors.distinct_views[units.start : units.stop]
        values = np.zeros((len(views), n_windows, n_bins, self.shape[1]))
        parallel_map(lambda at: self._projector.add_view(values[at], views[at]), range(len(views)))
        sinogram_rows = np.arange(n_windows) * n_views + mirrors.view_maps[:, views, None]
        positions = sinogram_rows[..., None] * n_bins + mirrors.bin_maps[:, None, None, :]
        return RowChunk(
            read_only(values.reshape(-1, self.shape[1])),
            positions.reshape(self.symmetry.order, -1),
            np.repeat(mirrors.shares(views), n_windows * n_bins),
            # A bin whose ray misses the body has no scatter, so its windows differ only in scale.
            Repeats.along_second_axis(values) if n_windows > 1 else None,
        )
