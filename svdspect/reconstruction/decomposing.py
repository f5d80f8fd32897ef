"""``decompose``: from any matrix to its `Decomposition`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from svdspect.arrays import BoolArray, FloatArray
from svdspect.errors import InputError, located
from svdspect.linalg.array_rows import ArrayRows
from svdspect.linalg.engines import current_engine
from svdspect.linalg.factoring import block_count, factor
from svdspect.linalg.operator import BlockOperator
from svdspect.linalg.thin import randomized_svd, sketch_width, wide_svd
from svdspect.recipe import choose
from svdspect.reconstruction.decomposition import Decomposition, as_rows
from svdspect.reconstruction.gmi import Gmi
from svdspect.systems.transfer import TransferMatrix

_ADVICE = "Pass n_components= for the leading components alone."


def decompose(
    matrix: Any,
    *,
    support: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    method: str | None = None,
    n_components: int | None = None,
) -> Decomposition:
    """The SVD of a matrix, in independent blocks where it has mirrors or an axis.

    Parameters
    ----------
    matrix : transfer matrix, or array of shape (n_rows, n_pixels)
        NumPy, SciPy sparse, h5py and dask arrays are read some rows at a time.
    support : array of bool, optional
        The pixels that the columns stand for, in C order. A transfer matrix brings its own.
        Without one, images are flat vectors.
    weights : array of shape (n_rows,), optional
        They multiply the rows, and later the counts. In 3-D they are averaged along the axis.
    method : {"gram", "tsqr", "randomized"}, optional
        ``"gram"``, the default, decomposes ``FᵀF``, which resolves singular values down to about
        1e-7 of the largest. ``"tsqr"`` is some times slower, and resolves them down to 1e-14.
        An array with fewer rows than columns gets that accuracy either way.
    n_components : int, optional
        Find only so many, by the randomized method, which never forms ``FᵀF``.

    Examples
    --------
    >>> from svdspect.regularizers import Truncation
    >>> svd = decompose([[3.0, 0.0], [0.0, 2.0], [4.0, 0.0]])
    >>> svd.singular_values
    array([5., 2.])
    >>> svd.reconstruct([3, 2, 4], Truncation(1))
    array([1., 0.])
    """
    operator = matrix if isinstance(matrix, BlockOperator) else BlockOperator([ArrayRows(matrix)])
    mask, (n_rows, n_pixels) = checked_support(operator, support), operator.shape
    method = _checked_method(method, n_components, min(operator.shape))
    if weights is not None:
        weights = as_rows(weights, operator, "weights", non_negative=True)
    if n_components is None and (n_rows >= n_pixels or isinstance(operator, TransferMatrix)):
        return Decomposition(in_blocks(operator, mask, weights, by_qr=method != "gram"))
    row_weights, converged = np.ones(n_rows) if weights is None else weights.copy(), None
    if n_components is None:
        current_engine().require_memory(8.0 * n_rows * (5 * n_pixels + 4 * n_rows), _ADVICE)
        eigen = wide_svd(operator, row_weights)
    else:
        size = 8.0 * sketch_width(n_components, operator.shape) * (4 * n_rows + 6 * n_pixels)
        current_engine().require_memory(size, "Ask for fewer components.")
        eigen, converged = randomized_svd(operator, row_weights, n_components)
    return Decomposition(
        Gmi(operator, eigen, mask, None if weights is None else row_weights), converged
    )


def in_blocks(
    matrix: BlockOperator,
    support: BoolArray | None,
    weights: FloatArray | None,
    *,
    by_qr: bool = False,
    label: Mapping[str, Any] | None = None,
) -> Gmi:
    """The whole decomposition. With a ``label``, it is stored in the cache and reused."""
    plane_weights = None
    if weights is not None:
        plane_weights = matrix.by_slice(weights.ravel()).mean(axis=0)
        weights = matrix.from_slices(np.tile(plane_weights, (matrix.axial.slices, 1)))
    # Every plane's vectors, and one plane's Gram matrix and LAPACK's work space.
    squares = (len(matrix.planes) + 4) / block_count(matrix, plane_weights)
    current_engine().require_memory(8.0 * squares * matrix.symmetry.n_pixels**2, _ADVICE)
    return Gmi(matrix, factor(matrix, plane_weights, by_qr=by_qr, label=label), support, weights)


def _checked_method(method: str | None, n_components: int | None, most: int) -> str:
    with located("method"):
        usual = "gram" if n_components is None else "randomized"
        method = choose(method or usual, ["gram", "tsqr", "qr", "randomized"], "method")
    if (method == "randomized") != (n_components is not None):
        raise InputError('and n_components go together only as "randomized".', ("method",), method)
    if n_components is not None and not (
        isinstance(n_components, int | np.integer) and 0 < n_components <= most
    ):
        raise InputError(
            f"must be a whole number from 1 to {most}.", ("n_components",), n_components
        )
    return method


def checked_support(matrix: BlockOperator, support: ArrayLike | None) -> BoolArray | None:
    if support is None:
        return matrix.support if isinstance(matrix, TransferMatrix) else None
    mask = np.array(support)
    if mask.ndim == 0 or not np.isin(mask, (0, 1)).all():
        raise InputError("support must be an array of true and false.")
    if mask.sum() != matrix.shape[1]:
        raise InputError(
            f"support has {int(mask.sum())} pixels, but the matrix has {matrix.shape[1]} columns."
        )
    return mask.astype(bool)
