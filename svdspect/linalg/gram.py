"""Gram matrices ``Fᵀ diag(d) F``, held as blocks."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from svdspect.arrays import FloatArray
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


def gram(matrix: RowMatrix, row_weights: FloatArray | None = None) -> BlockMatrix:
    """``Fᵀ diag(row_weights) F``, summed over the chunks of ``F``.

    Parameters
    ----------
    row_weights : ndarray of shape (n_rows,), optional
        Not negative. They need not share the matrix's symmetry: what is asymmetric in them
        fills the parts that couple the blocks.
    """
    weights = np.ones(matrix.shape[0]) if row_weights is None else row_weights
    blocks = matrix.symmetry.blocks
    parts = {(a, a): np.zeros((block.size, block.size)) for a, block in enumerate(blocks)}
    for chunk in matrix.chunks("Gram matrix"):
        _add_chunk(parts, matrix.symmetry, chunk, weights[chunk.positions])
    return BlockMatrix(matrix.symmetry, parts)


def _add_chunk(
    parts: dict[Pair, FloatArray], symmetry: Symmetry, chunk: RowChunk, weights: FloatArray
) -> None:
    """Add a chunk's rows and their mirror images, whose weights have shape (operation, row).

    In block ``a``, a mirror image is the row itself times a sign. So part ``(a, b)`` needs the
    row only once, weighted by the signed sum ``a ^ b`` of its images' weights.
    """
    sums = symmetry.signs @ weights * chunk.shares
    # The plain sum goes into the rows, which makes the diagonal parts symmetric products.
    scales = np.sqrt(sums[0])
    contrasts = np.divide(sums, sums[0], out=np.zeros_like(sums), where=sums[0] > 0)

    def add_diagonal(a: int) -> FloatArray:
        rows = symmetry.blocks[a].fold(chunk.values, scales)
        parts[a, a] += rows.T @ rows
        return rows

    folded = parallel_map(add_diagonal, range(symmetry.order))

    def add_coupling(pair: Pair) -> None:
        a, b = pair
        product = folded[a].T @ (contrasts[a ^ b][:, None] * folded[b])
        parts[pair] = np.add(parts[pair], product, out=product) if pair in parts else product

    coupled = np.abs(sums).max(axis=1) > _ROUNDING * sums[0].max()
    pairs = [(a, b) for a, b in combinations(range(symmetry.order), 2) if coupled[a ^ b]]
    parallel_map(add_coupling, pairs)
