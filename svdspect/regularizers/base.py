"""What a regularizer is given, and what it returns."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import fft

from svdspect.arrays import BoolArray, FloatArray, IntArray
from svdspect.errors import InputError
from svdspect.linalg.eigen import EigenBlock, Eigensystem
from svdspect.linalg.symmetry import Block
from svdspect.machine import parallel_map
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
        plane = support if eigen.axial.slices == 1 else support[0]
        axes = np.meshgrid(*map(fft.fftfreq, plane.shape), indexing="ij", sparse=True)
        means = np.zeros(len(eigen.singular_values))

        def add_means(item: tuple[int, Block, EigenBlock]) -> None:
            frequency, mirror, block = item
            radial = np.sqrt(sum(axis**2 for axis in axes) + (frequency / eigen.axial.slices) ** 2)
            for start in range(0, block.vectors.shape[1], _VECTORS_AT_ONCE):
                some = slice(start, start + _VECTORS_AT_ONCE)
                images = np.zeros((block.vectors[:, some].shape[1], *plane.shape))
                images[:, plane] = (mirror.basis @ block.vectors[:, some]).T
                spectra = fft.fftn(images, axes=range(1, images.ndim), norm="ortho")
                power = spectra.real**2 + spectra.imag**2
                means[block.components[:, some]] = np.tensordot(power, radial, axes=plane.ndim)

        items = [
            (frequency, *pair)
            for frequency, blocks in enumerate(eigen.planes)
            for pair in zip(eigen.symmetry.blocks, blocks, strict=True)
        ]
        parallel_map(add_means, items)
        return eigen.group_means(means)[: eigen.rank]


class Regularizer(Recipe):
    """A frozen choice of filter factors."""

    @abstractmethod
    def filter_factors(self, components: Components) -> FloatArray:
        """The share of each component that the image keeps, of shape (n_components,)."""
