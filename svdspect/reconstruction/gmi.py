"""Generalized matrix inverse (GMI) reconstruction, and its exact variance."""

import numpy as np

from svdspect.arrays import BoolArray, FloatArray, spread
from svdspect.errors import InputError
from svdspect.linalg.eigen import Eigensystem
from svdspect.linalg.operator import BlockOperator
from svdspect.linalg.propagation import RowNoise
from svdspect.linalg.stacked_noise import pixel_variances, projected_variances
from svdspect.regularizers import Components, Regularizer
from svdspect.regularizers.components import Optics
from svdspect.systems.transfer import TransferMatrix

_REFINEMENTS = 3


class Gmi:
    """A matrix with its right singular vectors. It takes rows that are checked already.

    Notes
    -----
    With weights ``w``, ``(wF)ᵀ(wF) = V S² Vᵀ``. Counts ``p`` have the coefficients
    ``c = S⁻² Vᵀ Fᵀ w² p``, and filter factors ``φ`` make the image ``V diag(φ) c``.
    """

    def __init__(
        self,
        matrix: BlockOperator,
        eigen: Eigensystem,
        support: BoolArray | None,
        weights: FloatArray | None,
    ) -> None:
        if eigen.rank == 0:
            raise InputError("The matrix is zero: no pixel gives any counts.")
        self.matrix, self.eigen, self.support, self.weights = matrix, eigen, support, weights
        self.components = Components(eigen, support, optics_of(matrix))
        self.squared_weights = np.ones(matrix.shape[0]) if weights is None else weights**2

    @property
    def singular_values(self) -> FloatArray:
        """Falling."""
        return self.eigen.singular_values[: min(self.matrix.shape)]

    @property
    def rank(self) -> int:
        """Number of singular values that can be told from zero."""
        return self.eigen.rank

    def filter_factors(self, regularizer: Regularizer) -> FloatArray:
        """A regularizer's factor for each singular value; 0 past `rank`."""
        return self.padded_factors(regularizer)[: min(self.matrix.shape)]

    def component_variances(self, variances: FloatArray) -> FloatArray:
        """``diag C`` for a stack of variances, of shape (acquisition, rank)."""
        columns = (self.squared_weights**2 * variances).T
        projected = projected_variances(self.matrix, self.eigen, columns)[: self.rank].T
        return projected / self.components.singular_values**4

    def pixel_variances(self, variances: FloatArray, regularizer: Regularizer) -> FloatArray:
        """The variance of GMI for a stack of variances, of shape (acquisition, pixel)."""
        gains = self._gains(regularizer)
        if len(variances) > 1 and self.matrix.axial.slices == 1 and self.eigen.from_gram:
            columns = (self.squared_weights**2 * variances).T
            return pixel_variances(self.matrix.planes[0], self.eigen, gains, columns)
        return np.array([self.noise(variance).pixel_variance(gains) for variance in variances])

    def coefficients(self, counts: FloatArray) -> FloatArray:
        """``c``, for a vector of counts or for columns of them; 0 past `rank`."""
        coefficients = self._solve(counts)
        # Fᵀ p squares the condition number, which would waste accurate small singular values.
        for _ in range(_REFINEMENTS if self._is_ill_conditioned else 0):
            coefficients += self._solve(counts - self.matrix @ self.eigen.to_pixels(coefficients))
        return coefficients

    def data_weights(self, combinations: FloatArray) -> FloatArray:
        """The transpose of `coefficients`: what each bin counts for in a weighted sum of ``c``."""
        pixels = self.eigen.to_pixels((self.eigen.inverse_powers(self.rank) * combinations.T).T)
        return np.asarray((self.squared_weights * (self.matrix @ pixels).T).T)

    def covariance_of(self, combinations: FloatArray, variance: FloatArray) -> FloatArray:
        """The covariance matrix of weighted sums of ``c``, whose weights are columns."""
        scaled = self.data_weights(combinations)
        scaled *= np.sqrt(variance)[:, None]
        return scaled.T @ scaled

    def noise(self, variance: FloatArray) -> RowNoise:
        """The noise that a variance for each bin gives to the weighted back-projection."""
        return RowNoise(self.matrix, self.eigen, self.squared_weights**2 * variance)

    def image_from(self, coefficients: FloatArray, regularizer: Regularizer) -> FloatArray:
        """The image of some `coefficients`."""
        filtered = (self.padded_factors(regularizer) * coefficients.T).T
        return self.to_image(self.eigen.to_pixels(filtered).T)

    def variance_from(self, noise: RowNoise, regularizer: Regularizer) -> FloatArray:
        """The variance image of some `noise`."""
        return self.to_image(noise.pixel_variance(self._gains(regularizer)))

    def to_image(self, pixels: FloatArray) -> FloatArray:
        """Spread the last axis over the support."""
        return spread(pixels, self.support)

    def _gains(self, regularizer: Regularizer) -> FloatArray:
        return self.padded_factors(regularizer) * self.eigen.inverse_powers(self.rank)

    @property
    def _is_ill_conditioned(self) -> bool:
        values = self.singular_values
        return not self.eigen.from_gram and bool(values[self.rank - 1] < 1e-4 * values[0])

    def _solve(self, counts: FloatArray) -> FloatArray:
        back_projection = self.matrix.T @ (self.squared_weights * counts.T).T
        inverse = self.eigen.inverse_powers(self.rank)
        return (inverse * self.eigen.to_components(back_projection).T).T

    def padded_factors(self, regularizer: Regularizer) -> FloatArray:
        """`filter_factors`, with one for every component, null ones included."""
        regularizer.require_settled()
        return np.pad(
            regularizer.checked_factors(self.components),
            (0, len(self.eigen.singular_values) - self.rank),
        )


def optics_of(matrix: BlockOperator) -> Optics | None:
    """The sampling and the blur of a matrix's camera, if it is known."""
    if not isinstance(matrix, TransferMatrix):
        return None
    if matrix.scene is None:
        return Optics(matrix.pixel_cm, None, None)
    return Optics(matrix.pixel_cm, matrix.scene.camera.bin_cm, matrix.scene.blur_fwhm_cm)
