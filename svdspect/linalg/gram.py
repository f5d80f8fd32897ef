"""Gram matrices ``Fᵀ diag(d) F``, held as blocks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from svdspect.arrays import FloatArray, ratio_or_zero
from svdspect.linalg.rows import RowChunk, RowMatrix
from svdspect.linalg.symmetry import Symmetry
from svdspect.machine import parallel_map

Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """A symmetric matrix over the pixels, in the coordinates of a symmetry's blocks.

    ``parts[a, b]`` couples block ``a`` to block ``b >= a``. A missing part is zero.
    """

    symmetry: Symmetry
    parts: dict[Pair, FloatArray]

    def merged(self) -> FloatArray:
        """The whole matrix, over the pixels."""
        if self.symmetry.order == 1:
            return self.parts[0, 0]
        blocks, n_pixels = self.symmetry.blocks, self.symmetry.n_pixels
        dense = np.zeros((n_pixels, n_pixels))
        for a, block in enumerate(blocks):
            columns = np.zeros((n_pixels, block.size))
            for b, other in enumerate(blocks):
                part = self.parts.get((min(a, b), max(a, b)))
                if part is not None:
                    columns += other.basis @ (part if b <= a else part.T)
            dense += block.basis @ columns.T
        return dense


def gram(
    matrix: RowMatrix, row_weights: FloatArray, *, only: Sequence[int] | None = None
) -> BlockMatrix:
    """``Fᵀ diag(row_weights) F``, summed over the chunks of ``F``.

    Parameters
    ----------
    row_weights : ndarray of shape (n_rows,)
        Not negative. They need not share the matrix's symmetry: what is asymmetric in them
        fills the parts that couple the blocks.
    only : sequence of int, optional
        The blocks whose diagonal parts are all that is wanted.
    """
    blocks = range(matrix.symmetry.order)
    pairs = list(combinations(blocks, 2)) if only is None else []
    pairs += [(a, a) for a in (blocks if only is None else only)]
    partial_sums = matrix.reduce("Gram matrix", _sum_chunks, row_weights, pairs)
    parts = next(partial_sums)
    for more in partial_sums:
        parts = {pair: parts.pop(pair) + more.pop(pair) for pair in pairs}
    return BlockMatrix(matrix.symmetry, parts)


def _sum_chunks(
    chunks: Iterable[RowChunk], symmetry: Symmetry, weights: FloatArray, pairs: list[Pair]
) -> dict[Pair, FloatArray]:
    parts: dict[Pair, FloatArray] = {}
    for chunk in chunks:
        _add_chunk(parts, symmetry, chunk, weights[chunk.positions], pairs)
    return parts


def _add_chunk(
    parts: dict[Pair, FloatArray],
    symmetry: Symmetry,
    chunk: RowChunk,
    weights: FloatArray,
    pairs: list[Pair],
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

    parallel_map(add, pairs)
