"""The matrices and decompositions of one system, shared by everything that can use them."""

from functools import cached_property

from svdspect.arrays import FloatArray
from svdspect.linalg.eigen import Eigensystem
from svdspect.reconstruction.gmi import Decomposition, decompose
from svdspect.systems.projector import Photons
from svdspect.systems.system import System
from svdspect.systems.transfer import TransferMatrix
from svdspect.systems.windows import Window

_Label = tuple[tuple[Window, ...], Photons]


class Matrices:
    """Keeps the primary matrix of the counts window, and the latest other one.

    With ``keep``, it also keeps every unweighted decomposition, since no source can change those.
    """

    def __init__(self, system: System, counts_window: Window, *, keep: bool = False) -> None:
        self.system, self._keep = system, keep
        self._primary_label: _Label = ((counts_window,), "primary")
        self._matrices: dict[_Label, TransferMatrix] = {}
        self._eigensystems: dict[_Label, Eigensystem] = {}

    @cached_property
    def primary(self) -> Decomposition:
        """The decomposition that gives the primary photon basis."""
        return self.decomposition(*self._primary_label)

    def matrix(self, windows: tuple[Window, ...], photons: Photons) -> TransferMatrix:
        """A transfer matrix."""
        label = (windows, photons)
        if label not in self._matrices:
            if label != self._primary_label:
                for other in set(self._matrices) - {self._primary_label}:
                    del self._matrices[other]
            self._matrices[label] = self.system.matrix_of(windows, photons)
        return self._matrices[label]

    def decomposition(
        self, windows: tuple[Window, ...], photons: Photons, weights: FloatArray | None = None
    ) -> Decomposition:
        """The decomposition of a transfer matrix."""
        label, matrix = (windows, photons), self.matrix(windows, photons)
        if weights is None and label in self._eigensystems:
            return Decomposition(matrix, self._eigensystems[label], matrix.support, None)
        svd = decompose(matrix, weights=weights)
        if weights is None and (self._keep or label == self._primary_label):
            self._eigensystems[label] = svd.eigen
        return svd

    def project(
        self, images: FloatArray, windows: tuple[Window, ...], photons: Photons
    ) -> FloatArray:
        """Counts of shape (window, view, bin, ...) from images of shape (y, x, ...)."""
        matrix = self.matrix(windows, photons)
        counts: FloatArray = matrix @ images[matrix.support]
        return counts.reshape(*matrix.sinogram_shape, *counts.shape[1:])
