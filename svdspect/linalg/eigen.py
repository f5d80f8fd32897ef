"""``FᵀF = V S² Vᵀ``, as independent blocks with one global order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from svdspect.arrays import FloatArray, IntArray, ratio_or_zero, read_only
from svdspect.linalg.gram import BlockMatrix
from svdspect.linalg.symmetry import Symmetry
from svdspect.machine import parallel_map, parallel_results
from svdspect.progress import track

# Rounding moves every eigenvalue by a few times eps of the largest. Eigenvalues within this
# share of the largest cannot be told from each other, or from zero.
EIGENVALUE_RESOLUTION = 32 * float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class Eigensystem:
    """Singular values and right singular vectors.

    Attributes
    ----------
    singular_values : ndarray of shape (n_pixels,)
        Falling. A *component* is an index into them.
    vectors : tuple of ndarray of shape (block size, block size)
        For each block, the vectors as columns, in its coordinates.
    components : tuple of ndarray of shape (block size,)
        For each block, the component that each column is. They rise.
    """

    symmetry: Symmetry
    singular_values: FloatArray
    vectors: tuple[FloatArray, ...]
    components: tuple[IntArray, ...]

    @cached_property
    def groups(self) -> IntArray:
        """A rising label for each component, shared by equal singular values."""
        powers = self.singular_values**2
        distinct = -np.diff(powers) > EIGENVALUE_RESOLUTION * powers[0]
        if 0 < self.rank < len(powers):
            distinct[self.rank - 1] = True
        return read_only(np.concatenate([[0], np.cumsum(distinct)]))

    @cached_property
    def rank(self) -> int:
        """Number of singular values that can be told from zero."""
        powers = self.singular_values**2
        return int(np.count_nonzero(powers > EIGENVALUE_RESOLUTION * powers[0]))

    def kept(self, count: int) -> int:
        """How many components a cut after ``count`` keeps: whole groups, and none that is null."""
        return int(whole_groups(self.groups, min(count, self.rank)))

    def group_means(self, values: FloatArray) -> FloatArray:
        """Average over equal singular values, among which the basis is arbitrary."""
        return (np.bincount(self.groups, values) / np.bincount(self.groups))[self.groups]

    def inverse_powers(self, count: int) -> FloatArray:
        """``1 / s²`` of the components that a cut after ``count`` keeps, and 0 beyond."""
        inverse = ratio_or_zero(1.0, self.singular_values**2)
        inverse[self.kept(count) :] = 0
        return inverse

    def to_components(self, pixels: FloatArray) -> FloatArray:
        """``Vᵀ x``, for a vector or for columns."""
        result = np.empty(pixels.shape)
        for block, vectors, components in zip(
            self.symmetry.blocks, self.vectors, self.components, strict=True
        ):
            result[components] = vectors.T @ (block.basis.T @ pixels)
        return result

    def to_pixels(self, coefficients: FloatArray) -> FloatArray:
        """``V c``, for a vector or for columns."""
        result = np.zeros(coefficients.shape)
        for block, vectors, components in zip(
            self.symmetry.blocks, self.vectors, self.components, strict=True
        ):
            result += block.basis @ (vectors @ coefficients[components])
        return result

    def right_vectors(self, start: int, stop: int) -> FloatArray:
        """Columns ``start`` to ``stop`` of ``V``."""
        result = np.empty((self.symmetry.n_pixels, stop - start))
        for block, vectors, components in zip(
            self.symmetry.blocks, self.vectors, self.components, strict=True
        ):
            first, last = np.searchsorted(components, [start, stop])
            result[:, components[first:last] - start] = block.basis @ vectors[:, first:last]
        return result

    def function_parts(self, gains: FloatArray) -> list[FloatArray]:
        """``V diag(gains) Vᵀ`` in each block."""

        def part(a: int) -> FloatArray:
            block_gains = gains[self.components[a]]
            used = np.trim_zeros(block_gains, "b")
            rooted = self.vectors[a][:, : len(used)] * np.sqrt(np.abs(used))
            # A product of an array with itself takes half the work.
            return rooted @ (rooted if (used >= 0).all() else rooted * np.sign(used)).T

        return parallel_map(part, range(self.symmetry.order))


def whole_groups(groups: IntArray, counts: IntArray | int) -> IntArray:
    """Move each cut, after ``counts`` components, to the end of the group that it would split.

    Examples
    --------
    >>> whole_groups(np.array([0, 1, 1, 2]), np.array([1, 2, 9]))
    array([1, 3, 4])
    """
    last = groups[np.minimum(counts, len(groups)) - 1]
    return np.asarray(np.searchsorted(groups, last, side="right"))


def eigensystem(matrix: BlockMatrix) -> Eigensystem:
    """Decompose a Gram matrix with LAPACK: block by block, unless its blocks are coupled."""
    if not matrix.is_block_diagonal:
        matrix = matrix.merged()
    parts = [matrix.parts[a, a] for a in range(matrix.symmetry.order)]
    solved = list(track(parallel_results(_eigenpairs, parts), "Decomposing", len(parts)))
    powers = np.concatenate([values for values, _ in solved])
    falling = np.argsort(-powers, kind="stable")
    components = np.split(np.argsort(falling), np.cumsum([len(part) for part in parts])[:-1])
    return Eigensystem(
        matrix.symmetry,
        read_only(np.sqrt(np.maximum(powers[falling], 0))),
        tuple(vectors for _, vectors in solved),
        tuple(components),
    )


def _eigenpairs(part: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Falling eigenvalues, and vectors whose largest entry is positive."""
    values, vectors = np.linalg.eigh(part)
    if part.size:
        vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(part))])
    return values[::-1], np.ascontiguousarray(vectors[:, ::-1])
