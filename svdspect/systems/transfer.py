"""The transfer matrix of a set of windows."""

import numpy as np

from svdspect.arrays import FloatArray, read_only
from svdspect.linalg.rows import CHUNK_ROWS, RowChunk, RowMatrix
from svdspect.machine import available_memory, parallel_map
from svdspect.systems.mirrors import find_mirrors
from svdspect.systems.projector import Projector
from svdspect.systems.scene import Scene
from svdspect.systems.windows import Window

_MOST_RETAINED_BYTES = 450_000_000


def retained_bytes() -> int:
    """How much of one matrix stays in memory between uses. The rest is built again each time."""
    return min(_MOST_RETAINED_BYTES, available_memory() // 8)


class TransferMatrix(RowMatrix):
    """Mean counts per unit of activity, as a SciPy linear operator.

    Rows run over (window, view, bin), and columns over the support in C order.

    Attributes
    ----------
    windows : tuple of Window
    support : ndarray of bool, shape (y, x)
    sinogram_shape : tuple
        The shape (window, view, bin) that the rows flatten.
    """

    def __init__(self, scene: Scene, windows: tuple[Window, ...], projector: Projector) -> None:
        self.windows, self.support = windows, scene.support
        self.sinogram_shape = (len(windows), scene.orbit.views, scene.camera.bins)
        self._projector, self._mirrors = projector, find_mirrors(scene)
        views = self._mirrors.distinct_views
        views_per_chunk = max(CHUNK_ROWS // (len(windows) * scene.camera.bins), 1)
        self._chunk_views = np.array_split(views, -(-len(views) // views_per_chunk))
        self._retained: dict[int, RowChunk] = {}
        self._room = retained_bytes()
        n_rows = len(windows) * scene.orbit.views * scene.camera.bins
        super().__init__(n_rows, self._mirrors.symmetry, len(self._chunk_views))

    def view_rows(self, view: int) -> FloatArray:
        """The rows of one view, of shape (window, bin, pixel)."""
        rows = np.zeros((len(self.windows), self.sinogram_shape[-1], self.shape[1]))
        self._projector.add_view(rows, view)
        return rows

    def chunk(self, index: int) -> RowChunk:
        if index in self._retained:
            return self._retained[index]
        chunk = self._build(index)
        if chunk.values.nbytes <= self._room:
            self._room -= chunk.values.nbytes
            self._retained[index] = chunk
        return chunk

    def _build(self, index: int) -> RowChunk:
        views, mirrors = self._chunk_views[index], self._mirrors
        n_windows, n_views, n_bins = self.sinogram_shape
        values = np.zeros((len(views), n_windows, n_bins, self.shape[1]))
        parallel_map(lambda at: self._projector.add_view(values[at], views[at]), range(len(views)))
        sinogram_rows = np.arange(n_windows) * n_views + mirrors.view_maps[:, views, None]
        positions = sinogram_rows[..., None] * n_bins + mirrors.bin_maps[:, None, None, :]
        return RowChunk(
            read_only(values.reshape(-1, self.shape[1])),
            positions.reshape(self.symmetry.order, -1),
            np.repeat(mirrors.shares(views), n_windows * n_bins),
        )
