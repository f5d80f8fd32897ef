"""Matrices that are read a chunk of rows at a time, and so never have to be whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from svdspect.arrays import FloatArray, IntArray, finite_array
from svdspect.errors import InputError
from svdspect.linalg.symmetry import Symmetry
from svdspect.machine import require_memory
from svdspect.progress import track

# Enough rows for matrix products to run at full speed.
CHUNK_ROWS = 2400


@dataclass(frozen=True, eq=False)
class RowChunk:
    """Some rows of a matrix, each standing for its mirror images too.

    Row ``positions[g, r]`` of the matrix is ``values[r, pixel_maps[g]]``.
    """

    values: FloatArray  # (row, pixel)
    positions: IntArray  # (operation, row)
    shares: FloatArray  # (row,): 1 over the number of times that the positions list this row


class RowMatrix(LinearOperator):  # type: ignore[misc]
    """A SciPy linear operator that is made of row chunks."""

    shape: tuple[int, int]

    def __init__(self, n_rows: int, symmetry: Symmetry, n_chunks: int) -> None:
        super().__init__(np.float64, (n_rows, symmetry.n_pixels))
        self.symmetry = symmetry
        self.n_chunks = n_chunks

    def chunk(self, index: int) -> RowChunk:
        """One chunk. With their mirror images, the chunks cover every row."""
        raise TypeError(f"{type(self).__name__} must define chunk().")

    def chunks(self, purpose: str) -> Iterator[RowChunk]:
        """Every chunk in turn, with progress reported."""
        return map(self.chunk, track(range(self.n_chunks), purpose))

    def toarray(self) -> FloatArray:
        """The whole matrix, dense."""
        require_memory(8.0 * self.shape[0] * self.shape[1], "Use the matrix as an operator.")
        dense = np.empty(self.shape)
        for chunk in self.chunks("Building the matrix"):
            for positions, pixels in zip(chunk.positions, self.symmetry.pixel_maps, strict=True):
                dense[positions] = chunk.values[:, pixels]
        return dense

    def _matmat(self, images: NDArray[Any]) -> NDArray[Any]:
        images = np.asarray(images)
        order, (n_pixels, n_images) = self.symmetry.order, images.shape
        mirrored = images[self.symmetry.pixel_maps.T].reshape(n_pixels, order * n_images)
        result = np.empty((self.shape[0], n_images), np.result_type(images, self.dtype))
        for chunk in self.chunks("Projecting"):
            projected = chunk.values @ mirrored
            result[chunk.positions.T] = projected.reshape(len(projected), order, n_images)
        return result

    def _rmatmat(self, counts: NDArray[Any]) -> NDArray[Any]:
        counts = np.asarray(counts)
        order, n_pixels, n_images = self.symmetry.order, self.shape[1], counts.shape[1]
        mirrored = np.zeros((order * n_images, n_pixels), np.result_type(counts, self.dtype))
        for chunk in self.chunks("Back-projecting"):
            shared = counts[chunk.positions.T] * chunk.shares[:, None, None]
            mirrored += shared.reshape(len(shared), order * n_images).T @ chunk.values
        parts = mirrored.reshape(order, n_images, n_pixels)
        pairs = zip(parts, self.symmetry.pixel_maps, strict=True)
        return np.asarray(sum(part[:, pixels] for part, pixels in pairs)).T

    def _rmatvec(self, counts: NDArray[Any]) -> NDArray[Any]:
        return self._rmatmat(counts.reshape(-1, 1))


class ArrayMatrix(RowMatrix):
    """Any array whose rows can be sliced: NumPy, SciPy sparse, h5py or dask."""

    def __init__(self, array: Any) -> None:
        if isinstance(array, LinearOperator):
            raise InputError("The matrix must be explicit: this operator's rows cannot be read.")
        if not hasattr(array, "shape"):
            array = finite_array(array, "The matrix")
        if len(array.shape) != 2 or not all(size > 0 for size in array.shape):
            raise InputError(f"The matrix must have rows and columns, not the shape {array.shape}.")
        self._array = array.tocsr() if sparse.issparse(array) else array
        n_rows, n_pixels = array.shape
        super().__init__(n_rows, Symmetry.none(n_pixels), -(-n_rows // CHUNK_ROWS))

    def chunk(self, index: int) -> RowChunk:
        start = index * CHUNK_ROWS
        rows = self._array[start : start + CHUNK_ROWS]
        values = finite_array(rows.toarray() if sparse.issparse(rows) else rows, "The matrix")
        positions = start + np.arange(len(values))
        return RowChunk(np.ascontiguousarray(values), positions[None], np.ones(len(values)))
