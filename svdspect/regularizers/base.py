"""What a regularizer is given, and what it returns."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import fft

from svdspect.arrays import BoolArray, FloatArray, IntArray
from svdspect.errors import InputError
from svdspect.linalg.eigen import Eigensystem
from svdspect.recipe import Recipe

_VECTORS_AT_ONCE = 128


class Components:
    """The singular components that can be told from zero, largest first."""

    def __init__(self, eigen: Eigensystem, support: BoolArray | None) -> None:
        self._eigen, self._support = eigen, support

    @property
    def singular_values(self) -> FloatArray:
        """Positive and falling."""
        return self._eigen.singular_values[: self._eigen.rank]

    @property
    def groups(self) -> IntArray:
        """A rising label for each component, shared by equal singular values."""
        return self._eigen.groups[: self._eigen.rank]

    @cached_property
    def frequencies(self) -> FloatArray:
        """Power-weighted mean radial frequency of each singular vector, in cycles per pixel."""
        support, eigen = self._support, self._eigen
        if support is None:
            raise InputError(
                "A filter by frequency needs the image's shape: pass support= to decompose."
            )
        axes = np.meshgrid(*map(fft.fftfreq, support.shape), indexing="ij", sparse=True)
        radial = np.sqrt(sum(axis**2 for axis in axes))
        means = np.zeros(len(eigen.singular_values))
        for start in range(0, eigen.rank, _VECTORS_AT_ONCE):
            stop = min(start + _VECTORS_AT_ONCE, eigen.rank)
            images = np.zeros((stop - start, *support.shape))
            images[:, support] = eigen.right_vectors(start, stop).T
            spectra = fft.fftn(images, axes=range(1, images.ndim), norm="ortho")
            means[start:stop] = np.tensordot(np.abs(spectra) ** 2, radial, axes=support.ndim)
        return eigen.group_means(means)[: eigen.rank]


class Regularizer(Recipe):
    """A frozen choice of filter factors."""

    @abstractmethod
    def filter_factors(self, components: Components) -> FloatArray:
        """The share of each component that the image keeps, of shape (n_components,)."""
