"""Gram matrices ``Fᵀ diag(d) F``, held as blocks."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from svdspect.arrays import FloatArray, ratio_or_zero
from svdspect.linalg.rows import RowChunk, RowMatrix
from svdspect.linalg.symmetry import Symmetry
from svdspect.machine import parallel_map

Pair = tuple[int, int]

# Weights that differ between mirror images by less than this differ by rounding alone.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """A symmetric matrix over the pixels, in the coordinates of a symmetry's blocks.

    ``parts[a, b]`` couples block ``a`` to block ``b >= a``. A missing part is zero.
    """

    symmetry: Symmetry
    parts: dict[Pair, FloatArray]

    @property
    def is_block_diagonal(self) -> bool:
        """Whether the blocks are independent."""
        return all(a == b for a, b in self.parts)

    def merged(self) -> "BlockMatrix":
        """The same matrix as one block."""
        if self.symmetry.order == 1:
            return self
        blocks, n_pixels = self.symmetry.blocks, self.symmetry.n_pixels
        dense = np.zeros((n_pixels, n_pixels))
        for a, block in enumerate(blocks):
            columns = np.zeros((n_pixels, block.size))
            for b, other in enumerate(blocks):
                part = self.parts.get((min(a, b), max(a, b)))
                if part is not None:
                    columns += other.basis @ (part if b <= a else part.T)
            dense += block.basis @ columns.T
        return BlockMatrix(Symmetry.none(n_pixels), {(0, 0): dense})


def gram(
    matrix: RowMatrix, row_weights: FloatArray | None = None, *, couplings: bool = True
) -> BlockMatrix:
    """``Fᵀ diag(row_weights) F``, summed over the chunks of ``F``.

    Parameters
    ----------
    row_weights : ndarray of shape (n_rows,), optional
        Not negative. They need not share the matrix's symmetry: what is asymmetric in them
        fills the parts that couple the blocks.
    couplings : bool
        Whether to compute those parts.
    """
    weights = np.ones(matrix.shape[0]) if row_weights is None else row_weights
    parts: dict[Pair, FloatArray] = {}
    for chunk in matrix.chunks("Gram matrix"):
        _add_chunk(parts, matrix.symmetry, chunk, weights[chunk.positions], couplings)
    return BlockMatrix(matrix.symmetry, parts)


def _add_chunk(
    parts: dict[Pair, FloatArray],
    symmetry: Symmetry,
    chunk: RowChunk,
    weights: FloatArray,
    couplings: bool,
) -> None:
    """Add a chunk's rows and their mirror images, whose weights have shape (operation, row).

    In block ``a``, a mirror image is the row itself times a sign. So part ``(a, b)`` needs the
    row only once, weighted by the signed sum ``a ^ b`` of its images' weights.
    """
    sums = symmetry.signs @ weights * chunk.shares
    # The plain sum goes into the rows, which makes the diagonal parts symmetric products.
    folded = symmetry.fold(chunk.values, np.sqrt(sums[0]))
    contrasts = ratio_or_zero(sums, sums[0])

    def add(pair: Pair) -> None:
        a, b = pair
        product = folded[a].T @ (folded[a] if a == b else contrasts[a ^ b][:, None] * folded[b])
        if pair in parts:
            parts[pair] += product
        else:
            parts[pair] = product

    coupled = couplings & (np.abs(sums).max(axis=1) > _ROUNDING * sums[0].max())
    pairs = [(a, b) for a, b in combinations(range(symmetry.order), 2) if coupled[a ^ b]]
    parallel_map(add, pairs + [(a, a) for a in range(symmetry.order)])
