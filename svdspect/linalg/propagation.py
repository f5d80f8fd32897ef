"""Independent noise in the rows of ``F``, carried through ``M Fᵀ`` to the pixels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from svdspect.arrays import FloatArray, IntArray
from svdspect.linalg.axial import AxialBasis
from svdspect.linalg.eigen import Eigensystem
from svdspect.linalg.engines import current_engine
from svdspect.linalg.gram import gram
from svdspect.linalg.operator import BlockOperator
from svdspect.linalg.products import quadratic_forms, upper_congruence
from svdspect.linalg.rows import RowChunk, RowMatrix, split
from svdspect.linalg.symmetry import Symmetry
from svdspect.machine import parallel_results
from svdspect.progress import track

# In 3-D, the rows of all planes are held at once: so many times one plane's usual chunk.
VOLUME_CHUNKS = 4

_ROWS_PER_THREAD = 600
_COLUMNS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class PlaneNoise:
    """The variance of one plane's rows, which is the axial mean."""

    matrix: RowMatrix
    variance: FloatArray
    n_blocks: int

    @cached_property
    def gram_parts(self) -> list[FloatArray]:
        """The diagonal parts of ``H = Fᵀ diag(d) F``, in a decomposition's blocks."""
        if self.n_blocks != self.matrix.symmetry.order:
            return [gram(self.matrix, self.variance).merged()]
        parts = gram(self.matrix, self.variance, only=range(self.n_blocks)).parts
        return [parts[a, a] for a in range(self.n_blocks)]

    def whole_gram(self) -> FloatArray:
        """All of ``H``, over the pixels."""
        return (
            self.gram_parts[0] if self.n_blocks == 1 else gram(self.matrix, self.variance).merged()
        )


class RowNoise:
    """A variance ``d`` for each row of a matrix that has been decomposed."""

    def __init__(self, matrix: BlockOperator, eigen: Eigensystem, variance: FloatArray) -> None:
        self.matrix, self.eigen, self.variance = matrix, eigen, variance
        self._mean = matrix.by_slice(variance).mean(axis=0)
        self._only_plane = self._plane(0) if matrix.axial.slices == 1 else None
        self._leading = np.zeros((0, 0))

    def between_components(self, count: int) -> FloatArray:
        """The upper triangle of ``Vᵀ H V`` for the leading components of one block, in 2-D."""
        if len(self._leading) < count:
            vectors = self.eigen.planes[0][0].vectors[:, :count]
            self._leading = upper_congruence(vectors, self.plane(0).whole_gram())
        return self._leading[:count, :count]

    def plane(self, frequency: int) -> PlaneNoise:
        """In 2-D it is kept, with its ``H``. In 3-D there would be too many."""
        return self._only_plane or self._plane(frequency)

    def pixel_variance(self, gains: FloatArray) -> FloatArray:
        """The diagonal of ``M H M``, with ``M = V diag(gains) Vᵀ``."""
        eigen = self.eigen
        if eigen.symmetry.order == eigen.axial.slices == 1:
            if not eigen.from_gram:
                return self._through_components(gains)
            count = len(np.trim_zeros(gains, "b"))
            if count <= len(self._leading):  # the spectra have done most of the work
                columns = (eigen.planes[0][0].vectors[:, :count] * gains[:count]).T
                return quadratic_forms(columns, self.between_components(count))
            ((outer,),) = eigen.function_parts(gains)
            return quadratic_forms(outer, self.plane(0).whole_gram())
        # Squaring the rows of F M takes half the work of the parts of H that couple the blocks.
        planes, engine = self.matrix.planes, current_engine()
        work = _RowSquares(
            planes,
            eigen.axial,
            eigen.symmetry,
            eigen.function_parts(gains),
            self.matrix.by_slice(self.variance),
        )
        units = range(planes[0].n_units)
        # Each task needs every plane's M. What would kill a worker is done here.
        size = sum(part.nbytes for parts in work.outer for part in parts)
        if not planes[0].travels() or size > engine.room_per_task:
            return work.total(units)
        return np.asarray(sum(engine.tasks(_total, split(units, engine.slots), work)))

    def _plane(self, frequency: int) -> PlaneNoise:
        return PlaneNoise(self.matrix.planes[frequency], self._mean, self.eigen.symmetry.order)

    def _through_components(self, gains: FloatArray) -> FloatArray:
        """Needs no matrix of pixels by pixels, and keeps the digits of small singular values."""
        used = np.flatnonzero(gains)
        columns = self.eigen.planes[0][0].vectors[:, used] * gains[used]
        covariance = np.empty((len(used), len(used)))
        for start in range(0, len(used), _COLUMNS_AT_ONCE):
            some = slice(start, start + _COLUMNS_AT_ONCE)
            seen = self.variance[:, None] * (self.matrix @ columns[:, some])
            covariance[:, some] = columns.T @ (self.matrix.T @ seen)
        # Of each pair, the entry whose column has the smaller singular value is the accurate one.
        covariance = np.triu(covariance) + np.triu(covariance, 1).T
        vectors = columns / gains[used]
        return np.asarray(np.maximum(np.einsum("ij,ij->i", vectors @ covariance, vectors), 0))


@dataclass(frozen=True, eq=False)
class _RowSquares:
    """``Σ d (F M)²``. The operator is the same for every slice, so in 3-D this convolves."""

    planes: Sequence[RowMatrix]
    axial: AxialBasis
    symmetry: Symmetry
    outer: list[list[FloatArray]]
    variance: FloatArray  # (slice, plane row)

    def total(self, units: range) -> FloatArray:
        symmetry = self.symmetry
        sums = np.zeros((symmetry.order, self.axial.slices, symmetry.n_pixels))
        for chunks in volume_chunks(self.planes, symmetry, units, "Variance"):
            if len(self.variance) == 1:
                rows, weights = chunks[0].needed(self.variance[0])
                variance = weights[None]
            else:
                rows = np.arange(len(chunks[0].values))
                variance = self.variance[:, chunks[0].positions] * chunks[0].shares
            count = 2 * -(-len(rows) // (2 * _ROWS_PER_THREAD))
            parts = split(range(len(rows)), count) if count else []
            pieces = [(rows[part], variance[..., part]) for part in parts]
            sums += sum(parallel_results(partial(self._squares, chunks), pieces))
        return symmetry.gather(sums).ravel()

    def _squares(self, chunks: list[RowChunk], piece: tuple[IntArray, FloatArray]) -> FloatArray:
        """For each operation, before that mirrors the pixels: shape (operation, slice, pixel)."""
        (rows, variance), slices = piece, self.axial.slices
        responses = np.empty((len(chunks), len(rows), self.symmetry.n_pixels))
        for chunk, outer, response in zip(chunks, self.outer, responses, strict=True):
            self.symmetry.multiply(chunk.values, outer, response, rows)
        squares = self.axial.to_separations(responses)
        np.square(squares, out=squares)
        apart = self.axial.separations[:, None, :] == np.arange(len(chunks))[:, None]
        weights = np.moveaxis(np.tensordot(apart, variance, axes=1), 2, 0)
        flat = weights.reshape(self.symmetry.order * slices, -1) @ squares.reshape(
            -1, squares.shape[-1]
        )
        return flat.reshape(self.symmetry.order, slices, -1)


def volume_chunks(
    planes: Sequence[RowMatrix], symmetry: Symmetry, units: range, purpose: str
) -> Iterator[list[RowChunk]]:
    """The same rows of every plane, as a decomposition with some symmetry sees them."""
    first = planes[0]
    unmirror = symmetry.order != first.symmetry.order
    held = len(planes) * (first.symmetry.order if unmirror else 1)
    most_rows = max(first.chunk_rows * min(VOLUME_CHUNKS, held) // held, 1)
    for piece in track(first.pieces(units, most_rows), purpose):
        chunks = [plane.chunk(piece) for plane in planes]
        yield [chunk.unmirrored(first.symmetry) for chunk in chunks] if unmirror else chunks


def _total(units: range, work: _RowSquares) -> FloatArray:
    return work.total(units)
