"""Matrix products that add in place, or that use symmetry to halve the arithmetic.

NumPy has none of them, and SciPy's Python wrappers copy strided arrays and may hold the GIL. So
these call SciPy's BLAS by its C interface. To BLAS, each array here is its own transpose.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from svdspect.arrays import FloatArray

_STRIP = 128  # rows that stay in the cache while they are transposed


def add_gram(total: FloatArray, rows: FloatArray) -> None:
    """Add ``rowsᵀ rows`` to the upper triangle of a matrix."""
    assert total.shape == (rows.shape[1],) * 2
    _call("dsyrk", "L", "N", len(total), len(rows), 1.0, rows, 1.0, total)


def add_product(total: FloatArray, left: FloatArray, right: FloatArray) -> None:
    """Add ``leftᵀ right`` to a matrix."""
    assert (len(left), *total.shape) == (len(right), left.shape[1], right.shape[1])
    _call("dgemm", "N", "T", *total.shape[::-1], len(left), 1.0, right, left, 1.0, total)


def fill_lower(matrix: FloatArray) -> None:
    """Copy the upper triangle to the lower."""
    for start in range(0, len(matrix), _STRIP):
        strip, below = slice(start, start + _STRIP), slice(start + _STRIP, None)
        corner = matrix[strip, strip]
        corner[:] = np.triu(corner) + np.triu(corner, 1).T
        matrix[below, strip] = matrix[strip, below].T


def quadratic_forms(columns: FloatArray, matrix: FloatArray) -> FloatArray:
    """``xᵀ A x`` for each column ``x``, from the upper triangle of a semidefinite ``A``.

    Examples
    --------
    >>> quadratic_forms(np.array([[1.0, 1.0], [0.0, 2.0]]), np.array([[2.0, 1.0], [0.0, 3.0]]))
    array([ 2., 18.])
    """
    whole = np.einsum("ij,ij->j", columns, _upper_times(matrix, columns))
    on_diagonal = np.einsum("i,ij,ij->j", matrix.diagonal(), columns, columns)
    return np.asarray(np.maximum(2 * whole - on_diagonal, 0))


def upper_congruence(columns: FloatArray, matrix: FloatArray) -> FloatArray:
    """The upper triangle of ``Xᵀ A X``, from that of a symmetric ``A``."""
    half, result = _upper_times(matrix, columns), np.zeros((columns.shape[1],) * 2)
    for start in range(0, len(half), _STRIP):
        strip = slice(start, start + _STRIP)
        half[strip] -= columns[strip] * (matrix.diagonal()[strip, None] / 2)
    _call("dsyr2k", "L", "N", len(result), len(half), 1.0, _in_rows(columns), half, 1.0, result)
    return result


def _upper_times(matrix: FloatArray, columns: FloatArray) -> FloatArray:
    assert matrix.shape == (len(columns),) * 2
    result = np.array(columns, dtype=np.float64, order="C")
    _call("dtrmm", "R", "L", "N", "N", *result.shape[::-1], 1.0, _in_rows(matrix), result)
    return result


def _in_rows(array: FloatArray) -> FloatArray:
    return array if _is_in_rows(array) else np.array(array, dtype=np.float64, order="C")


def _is_in_rows(array: FloatArray) -> bool:
    (n_rows, n_columns), (down, across) = array.shape, array.strides
    is_spaced = (n_rows == 1 or down >= 8 * n_columns) and (n_columns == 1 or across == 8)
    return bool(array.dtype == np.float64 and array.flags.aligned and is_spaced)


def _call(name: str, *values: str | int | float | FloatArray) -> None:
    """Every argument goes by reference, and each array is followed by the length of its rows."""
    arguments: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray):
            if not value.size:
                return
            assert _is_in_rows(value)
            length = max(value.strides[0] // 8, value.shape[1])
            arguments += [ctypes.c_void_p(value.ctypes.data), ctypes.byref(ctypes.c_int(length))]
        elif isinstance(value, str):
            arguments.append(ctypes.c_char_p(value.encode()))
        else:
            number = ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int(value)
            arguments.append(ctypes.byref(number))
    _routine(name, len(arguments))(*arguments)


@cache
def _routine(name: str, n_arguments: int) -> Any:
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)(address)
