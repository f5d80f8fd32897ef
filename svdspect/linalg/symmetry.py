"""Mirror symmetry, and the independent blocks that it splits a matrix into."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from svdspect.arrays import FloatArray, IntArray
from svdspect.compiled import kernel


@dataclass(frozen=True, eq=False)
class Block:
    """The images that are even, or odd, under each mirror.

    Each coordinate of the block is a signed sum over a pixel and its mirror images.
    """

    members: IntArray  # (operation, coordinate): the pixels that a coordinate sums
    factors: FloatArray  # the same shape: their signs, scaled to unit length
    n_pixels: int

    @property
    def size(self) -> int:
        """Number of coordinates."""
        return int(self.members.shape[1])

    @cached_property
    def basis(self) -> sparse.csr_array:
        """Orthonormal columns, of shape (n_pixels, size)."""
        coordinates = np.broadcast_to(np.arange(self.size), self.members.shape)
        entries = (self.factors.ravel(), (self.members.ravel(), coordinates.ravel()))
        return sparse.csr_array(entries, shape=(self.n_pixels, self.size))

    def fold(self, rows: FloatArray, row_scales: FloatArray) -> FloatArray:
        """``diag(row_scales) @ rows @ basis``, in one pass."""
        folded = np.empty((len(rows), self.size))
        _fold(rows, row_scales, self.members, self.factors, folded)
        return folded


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Permutations of the pixels that, with a matching one of the rows, leave a matrix as it is.

    Attributes
    ----------
    pixel_maps : ndarray of shape (order, n_pixels)
        The identity alone; or the identity, two mirrors and their product. In that order,
        operations ``g`` and ``h`` combine to ``g ^ h``.
    """

    pixel_maps: IntArray

    @classmethod
    def none(cls, n_pixels: int) -> "Symmetry":
        """No symmetry: one block, whose coordinates are the pixels."""
        return cls(np.arange(n_pixels)[None])

    @property
    def order(self) -> int:
        """Number of operations, which is also the number of blocks."""
        return len(self.pixel_maps)

    @property
    def n_pixels(self) -> int:
        """Number of pixels."""
        return int(self.pixel_maps.shape[1])

    @cached_property
    def signs(self) -> FloatArray:
        """The sign that each block takes under each operation, of shape (block, operation)."""
        labels = range(self.order)
        return np.array([[(-1.0) ** (a & g).bit_count() for g in labels] for a in labels])

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """Together they are an orthogonal map of the pixels."""
        maps = self.pixel_maps
        members = maps[:, maps[0] == maps.min(axis=0)]
        fixed = members == members[0]
        blocks = []
        for signs in self.signs:
            # A pixel that lies on a mirror has no part that is odd under it.
            present = signs @ fixed > 0
            factors = signs[:, None] / np.sqrt(self.order * fixed.sum(axis=0)[present])
            blocks.append(Block(np.ascontiguousarray(members[:, present]), factors, self.n_pixels))
        return tuple(blocks)


@kernel
def _fold(
    rows: FloatArray, scales: FloatArray, members: IntArray, factors: FloatArray, out: FloatArray
) -> None:
    for index in range(rows.shape[0]):
        row, folded = rows[index], out[index]
        folded[:] = 0.0
        for operation in range(members.shape[0]):
            for coordinate in range(members.shape[1]):
                folded[coordinate] += (
                    factors[operation, coordinate] * row[members[operation, coordinate]]
                )
        folded *= scales[index]
