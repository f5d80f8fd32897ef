"""The variance of one slice at many truncations, for little more than the cost of one."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.linalg.propagation import RowNoise, volume_chunks
from svdspect.linalg.rows import RowChunk, split
from svdspect.machine import parallel_results

_VALUES_PER_THREAD = 1_000_000


def variance_at_cuts(noise: RowNoise, cuts: Sequence[int], slice_index: int) -> FloatArray:
    """For rising cuts that split no equal singular values: shape (cut, pixel of the slice).

    Each cut adds its further components to the rows of ``F V S⁻² Vᵀ``, and squares them.
    """
    planes, symmetry = noise.matrix.planes, noise.eigen.symmetry
    axial, variance = noise.eigen.axial, noise.matrix.by_slice(noise.variance)
    apart = axial.separations[slice_index] == np.arange(len(planes))[:, None]
    work = partial(_squares, noise, cuts, apart @ variance)
    sums = np.zeros((symmetry.order, len(cuts), symmetry.n_pixels))
    for chunks in volume_chunks(planes, symmetry, range(planes[0].n_units), "Slider"):
        rows = chunks[0].values
        parts = split(range(len(rows)), -(-rows.size // _VALUES_PER_THREAD))
        sums += sum(parallel_results(partial(work, chunks), parts))
    return symmetry.gather(sums)


def _squares(
    noise: RowNoise, cuts: Sequence[int], variance: FloatArray, chunks: list[RowChunk], part: range
) -> FloatArray:
    eigen, rows = noise.eigen, slice(part.start, part.stop)
    symmetry, inverse = eigen.symmetry, eigen.inverse_powers(cuts[-1])
    weights = (variance[:, chunks[0].positions[:, rows]] * chunks[0].shares[rows]).swapaxes(0, 1)
    folded = [symmetry.fold(chunk.values[rows], np.ones(len(part))) for chunk in chunks]
    spaces = np.zeros((len(chunks), *symmetry.space_for(len(part)).shape))
    responses = np.zeros((len(chunks), len(part), symmetry.n_pixels))
    sums = np.empty((symmetry.order, len(cuts), symmetry.n_pixels))
    for step, ends in enumerate(zip([0, *cuts], cuts, strict=False)):
        for blocks, own_rows, space, response in zip(
            eigen.planes, folded, spaces, responses, strict=True
        ):
            for block, values, total in zip(
                blocks, own_rows, symmetry.parts_of(space), strict=True
            ):
                added = slice(*np.searchsorted(block.components[0], ends))
                vectors = block.vectors[:, added]
                total += (values @ vectors * inverse[block.components[0, added]]) @ vectors.T
            symmetry.unfold(space, response)
        squares = np.square(eigen.axial.to_separations(responses))
        sums[:, step] = weights.reshape(symmetry.order, -1) @ squares.reshape(-1, symmetry.n_pixels)
    return sums
