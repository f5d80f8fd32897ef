"""Independent noise in the rows of ``F``, carried through ``M Fᵀ`` to the pixels."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.linalg.eigen import Eigensystem
from svdspect.linalg.gram import BlockMatrix, gram
from svdspect.linalg.rows import RowChunk, RowMatrix
from svdspect.machine import parallel_map

_PIECES = 4  # of a chunk, to work on in parallel


class RowNoise:
    """A variance ``d`` for each row of a matrix whose Gram matrix has been decomposed."""

    def __init__(self, matrix: RowMatrix, eigen: Eigensystem, variance: FloatArray) -> None:
        self.matrix, self.eigen, self.variance = matrix, eigen, variance

    @cached_property
    def gram(self) -> BlockMatrix:
        """The diagonal parts of ``H = Fᵀ diag(d) F``, in the decomposition's blocks."""
        if self.eigen.symmetry.order == self.matrix.symmetry.order:
            return gram(self.matrix, self.variance, couplings=False)
        return gram(self.matrix, self.variance).merged()

    def whole_gram(self) -> FloatArray:
        """All of ``H``, over the pixels."""
        whole = self.gram if self.eigen.symmetry.order == 1 else gram(self.matrix, self.variance)
        return whole.merged().parts[0, 0]

    def pixel_variance(self, gains: FloatArray) -> FloatArray:
        """The diagonal of ``M H M``, with ``M = V diag(gains) Vᵀ``."""
        outer = self.eigen.function_parts(gains)
        if len(outer) == 1:
            diagonal = np.einsum("ij,ij->i", outer[0] @ self.gram.parts[0, 0], outer[0])
            return np.asarray(np.maximum(diagonal, 0))
        # Squaring the rows of F M takes half the work of the parts of H that couple the blocks.
        by_operation = sum(self._squares(chunk, outer) for chunk in self.matrix.chunks("Variance"))
        maps = self.matrix.symmetry.pixel_maps
        return np.asarray(np.take_along_axis(np.asarray(by_operation), maps, axis=1).sum(axis=0))

    def _squares(self, chunk: RowChunk, outer: list[FloatArray]) -> FloatArray:
        """``Σ d (F M)²`` over a chunk, for each operation, before that mirrors the pixels."""
        variance = self.variance[chunk.positions] * chunk.shares

        def partial_sum(rows: slice) -> FloatArray:
            responses = self.matrix.symmetry.multiply(chunk.values[rows], outer)
            return variance[:, rows] @ np.square(responses, out=responses)

        bounds = np.linspace(0, len(chunk.values), _PIECES + 1).astype(int)
        return np.asarray(sum(parallel_map(partial_sum, [slice(*b) for b in pairwise(bounds)])))
