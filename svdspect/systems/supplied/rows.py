"""A user's own matrices as a transfer matrix: sums of windows, with the columns in C order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from svdspect.arrays import FloatArray, IntArray
from svdspect.linalg.engines import current_engine
from svdspect.linalg.operator import BlockOperator
from svdspect.linalg.rows import RowChunk, RowMatrix
from svdspect.linalg.symmetry import Symmetry
from svdspect.systems.projector import Photons
from svdspect.systems.transfer import TransferMatrix
from svdspect.systems.windows import Window

if TYPE_CHECKING:
    from svdspect.systems.supplied.system import MatrixSystem


@dataclass(frozen=True, eq=False)
class Term:
    """A matrix with a row for each bin, which is added to a window's or taken from it."""

    values: Any
    digest: str
    sign: int = 1

    def column_sums(self) -> FloatArray:
        """Of the values, without the sign."""
        values = self.values
        if sparse.issparse(values):  # SciPy would add up in single precision
            return np.bincount(values.indices, values.data, values.shape[1]).astype(np.float64)
        return np.asarray(values.sum(axis=0, dtype=np.float64))


def parts_of(window: Window, given: Mapping[Window, Any]) -> tuple[Window, ...] | None:
    """Given windows that add up to a window, if there are any. The widest are tried first."""
    inside = [part for part in given if np.isclose(part.shared_kev(window), part.width_kev)]
    inside.sort(key=lambda part: -part.width_kev)

    @cache
    def cover(left: tuple[tuple[float, float], ...]) -> tuple[Window, ...] | None:
        if not left:
            return ()
        for part in inside:
            rest = _without(left, part) if part.span_kev[0] == left[0][0] else None
            if rest is not None and (others := cover(rest)) is not None:
                return (part, *others)
        return None

    return cover(window.ranges_kev)


def _without(
    ranges: tuple[tuple[float, float], ...], part: Window
) -> tuple[tuple[float, float], ...] | None:
    """What is left of some ranges, or None if the part does not lie within them."""
    if not np.isclose(part.shared_kev(Window(ranges)), part.width_kev):
        return None
    edges = sorted(edge for pair in (*ranges, *part.ranges_kev) for edge in pair)
    return tuple((a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b)


class SuppliedTransferMatrix(TransferMatrix):
    """One block, whatever symmetry the camera has."""

    def __init__(
        self,
        system: "MatrixSystem",
        windows: tuple[Window, ...],
        photons: Photons,
        terms: Sequence[Sequence[Term]],
        columns: IntArray,
    ) -> None:
        rows = _SuppliedRows(terms, columns, math.prod(system.sinogram_shape))
        self.windows, self.support, self.projectors = windows, system.support, [rows]
        self.scene, self.photons, self.pixel_cm = None, photons, system.pixel_cm
        self.sinogram_shape = (len(windows), *system.sinogram_shape)
        BlockOperator.__init__(self, [rows])


class _SuppliedRows(RowMatrix):
    """A unit is one bin in every window. It is its own `Projector` too."""

    def __init__(self, terms: Sequence[Sequence[Term]], columns: IntArray, n_bins: int) -> None:
        self._terms, self._columns = terms, columns
        super().__init__(len(terms) * n_bins, Symmetry.none(len(columns)), n_bins, len(terms))

    def chunk(self, units: range) -> RowChunk:
        values = np.zeros((self.unit_rows, len(units), self.shape[1]))
        self._add(values, units.start)
        positions = np.arange(self.unit_rows)[:, None] * self.n_units + units
        flat = values.reshape(positions.size, -1)
        return RowChunk(flat, positions.reshape(1, -1), np.ones(positions.size))

    def add_view(self, rows: FloatArray, view: int) -> None:
        self._add(rows, view * rows.shape[1])

    def travels(self) -> bool:
        return current_engine().holds_everywhere(None)

    def identity(self) -> Any:
        return [[(term.digest, term.sign) for term in terms] for terms in self._terms]

    def _add(self, rows: FloatArray, first: int) -> None:
        for window_rows, terms in zip(rows, self._terms, strict=True):
            for term in terms:
                part = term.values[first : first + len(window_rows)][:, self._columns]
                add = np.add if term.sign > 0 else np.subtract
                add(window_rows, part.toarray() if sparse.issparse(part) else part, out=window_rows)
            if any(term.sign < 0 for term in terms):
                np.maximum(window_rows, 0, out=window_rows)
