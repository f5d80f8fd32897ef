"""Noise of many acquisitions at once, from one pass over the rows of the matrix."""

from collections.abc import Iterable, Iterator

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.linalg.eigen import Eigensystem
from svdspect.linalg.operator import BlockOperator
from svdspect.linalg.rows import RowChunk, RowMatrix
from svdspect.linalg.symmetry import Symmetry

_COLUMNS_AT_ONCE = 256


def projected_variances(
    matrix: BlockOperator, eigen: Eigensystem, variances: FloatArray
) -> FloatArray:
    """``diag(Vᵀ Fᵀ diag(d) F V)`` for each column ``d``, of shape (component, column).

    In 3-D it is the mean over a frequency's cosine and sine.
    """
    result = np.zeros((len(eigen.singular_values), variances.shape[1]))
    if eigen.axial != matrix.axial:  # the leading components alone, which are not in planes
        for start in range(0, len(result), _COLUMNS_AT_ONCE):
            stop = min(start + _COLUMNS_AT_ONCE, len(result))
            result[start:stop] = ((matrix @ eigen.right_vectors(start, stop)) ** 2).T @ variances
        return result
    items = [
        (plane, [block.vectors for block in blocks])
        for plane, blocks in zip(matrix.planes, eigen.planes, strict=True)
    ]
    axial_mean = matrix.by_slice(variances).mean(axis=0)
    found = matrix.plane_jobs("Component noise", _plane_variances, items, axial_mean, squares=1)
    for blocks, values in zip(eigen.planes, found, strict=True):
        result[np.hstack([block.components for block in blocks])] = values
    return result


def pixel_variances(
    plane: RowMatrix, eigen: Eigensystem, gains: FloatArray, variances: FloatArray
) -> FloatArray:
    """In 2-D, ``diag(M Fᵀ diag(d) F M)`` for each column ``d``, with ``M = V diag(gains) Vᵀ``.

    The result has shape (column, pixel).
    """
    (parts,) = eigen.function_parts(gains)
    return np.asarray(sum(plane.reduce("Variance", _pixel_sums, parts, variances)))


def _plane_variances(item: tuple[RowMatrix, list[FloatArray]], variances: FloatArray) -> FloatArray:
    plane, vectors = item
    return np.asarray(sum(plane.reduce("Component noise", _component_sums, vectors, variances)))


def _in_blocks(
    chunks: Iterable[RowChunk], symmetry: Symmetry, n_blocks: int
) -> tuple[Iterator[RowChunk], Symmetry]:
    """The rows as a decomposition sees them, whose weights may have broken the symmetry."""
    if n_blocks == symmetry.order:
        return iter(chunks), symmetry
    mirrored = (
        RowChunk(chunk.values[:, pixels], positions[None], chunk.shares)
        for chunk in chunks
        for pixels, positions in zip(symmetry.pixel_maps, chunk.positions, strict=True)
    )
    return mirrored, Symmetry.none(symmetry.n_pixels)


def _component_sums(
    chunks: Iterable[RowChunk], symmetry: Symmetry, vectors: list[FloatArray], variances: FloatArray
) -> FloatArray:
    chunks, symmetry = _in_blocks(chunks, symmetry, len(vectors))
    sums = np.zeros((sum(part.shape[1] for part in vectors), variances.shape[1]))
    for chunk in chunks:
        summed = variances[chunk.positions].sum(axis=0)
        pairs = zip(symmetry.fold(chunk.values, np.sqrt(chunk.shares)), vectors, strict=True)
        sums += np.vstack([((rows @ part) ** 2).T @ summed for rows, part in pairs])
    return sums


def _pixel_sums(
    chunks: Iterable[RowChunk], symmetry: Symmetry, parts: list[FloatArray], variances: FloatArray
) -> FloatArray:
    chunks, symmetry = _in_blocks(chunks, symmetry, len(parts))
    sums = np.zeros((symmetry.order, variances.shape[1], symmetry.n_pixels))
    for chunk in chunks:
        responses = np.empty(chunk.values.shape)
        symmetry.multiply(chunk.values, parts, out=responses)
        weights = variances[chunk.positions] * chunk.shares[:, None]
        sums += weights.swapaxes(1, 2) @ np.square(responses, out=responses)
    return symmetry.gather(sums)
