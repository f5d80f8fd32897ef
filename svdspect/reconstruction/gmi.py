"""Generalized matrix inverse (GMI) reconstruction, and its exact variance."""

import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from svdspect.arrays import BoolArray, FloatArray, finite_array
from svdspect.errors import InputError
from svdspect.linalg.eigen import Eigensystem
from svdspect.linalg.operator import BlockOperator
from svdspect.linalg.propagation import RowNoise
from svdspect.linalg.stacked_noise import pixel_variances, projected_variances
from svdspect.reconstruction.chains import chain_of
from svdspect.reconstruction.expected import Expected
from svdspect.reconstruction.observed import Observed
from svdspect.reconstruction.problem import Problem, optics_of, spread
from svdspect.reconstruction.settling import settle
from svdspect.regularizers import Components, Regularizer
from svdspect.systems.transfer import TransferMatrix

_REFINEMENTS = 3


class Decomposition:
    """The SVD of a transfer matrix, without its left singular vectors. Made by `decompose`.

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
        converged: BoolArray | None = None,
    ) -> None:
        if eigen.rank == 0:
            raise InputError("The matrix is zero: no pixel gives any counts.")
        self._converged = np.True_ if converged is None else converged
        self.matrix, self.eigen, self.support, self.weights = matrix, eigen, support, weights
        self.components = Components(eigen, support, optics_of(matrix))
        self.squared_weights = np.ones(matrix.shape[0]) if weights is None else weights**2

    @property
    def singular_values(self) -> FloatArray:
        """Falling. See `resolved` for those that can be trusted."""
        return self.eigen.singular_values[: min(self.matrix.shape)]

    @property
    def resolved(self) -> BoolArray:
        """For each singular value, whether it stands above rounding noise and has converged."""
        return np.asarray((np.arange(len(self.singular_values)) < self.rank) & self._converged)

    @property
    def rank(self) -> int:
        """Number of singular values that can be told from zero."""
        return self.eigen.rank

    @property
    def nullity(self) -> int:
        """Number of independent images that the components do not see."""
        return self.matrix.shape[1] - self.rank

    def singular_image(self, index: int) -> FloatArray:
        """One right singular vector, counted from 0, as an image."""
        if not 0 <= index < len(self.singular_values):
            raise InputError(
                f"must be from 0 to {len(self.singular_values) - 1}.", ("index",), index
            )
        return self.to_image(self.eigen.right_vectors(index, index + 1)[:, 0])

    def filter_factors(self, regularizer: Regularizer) -> FloatArray:
        """A regularizer's factor for each singular value; 0 past `rank`."""
        return self.padded_factors(regularizer)[: min(self.matrix.shape)]

    def reconstruct(self, counts: ArrayLike, regularizer: Regularizer) -> FloatArray:
        """The image, which is zero outside the support.

        A regularizer that adapts to the data does so for each acquisition.

        Parameters
        ----------
        counts : array of shape (n_rows,) or (window, view, bin)
            Or of shape (n_acquisitions, n_rows), which gives a stack of images.
        """
        rows = as_rows(counts, self.matrix, "counts", stack=True)
        stack = np.atleast_2d(rows)
        if _checked(regularizer).is_settled:
            pixels = chain_of(self.problem, regularizer).images(stack)
        else:
            observed = Observed(self.problem, stack, np.maximum(stack, 0))
            pixels = observed.images(_settled(regularizer, observed))
        return self.to_image(pixels.reshape(*rows.shape[:-1], -1))

    def settle(
        self,
        regularizer: Regularizer,
        counts: ArrayLike,
        *,
        variance: ArrayLike | None = None,
        activity: ArrayLike | None = None,
    ) -> Regularizer:
        """The fixed regularizer that a rule, or a filter that adapts, chooses for some counts.

        Parameters
        ----------
        variance : array, optional
            Of each bin, if that is not its counts.
        activity : array, optional
            The true source, which only ``"best"`` and the oracle read.
        """
        rows = as_rows(counts, self.matrix, "counts")
        noise = np.maximum(rows, 0) if variance is None else self._variance_rows(variance)
        expected = None if activity is None else self._expected(activity, variance)
        observed = Observed(self.problem, rows[None], noise[None])
        return _settled(_checked(regularizer), observed, expected)[0]

    def expected_nmse(
        self,
        regularizers: Iterable[Regularizer],
        activity: ArrayLike,
        variance: ArrayLike | None = None,
    ) -> FloatArray:
        """The exact mean of ``‖x̂ - x‖² / ‖x‖²`` for each of some fixed regularizers.

        The counts are Poisson, unless a variance is given for each bin.
        """
        if isinstance(regularizers, Regularizer | str):
            raise InputError("expected_nmse takes a list of regularizers, such as [Hann()].")
        expected, regularizers = self._expected(activity, variance), list(regularizers)
        for regularizer in regularizers:
            _checked(regularizer).require_settled()
        return np.array([expected.nmse(regularizer) for regularizer in regularizers])

    def variance_image(self, variance: ArrayLike, regularizer: Regularizer) -> FloatArray:
        """The exact variance of each pixel of the image, for a fixed regularizer.

        Parameters
        ----------
        variance : array of shape (n_rows,) or (window, view, bin)
            Of each bin, whose noise is independent. For Poisson data it is the mean counts.
        """
        rows, chain = (
            self._variance_rows(variance)[None],
            chain_of(self.problem, _checked(regularizer)),
        )
        return self.to_image(chain.variance_images(rows, rows)[0])

    @property
    def problem(self) -> Problem:
        """Made anew, since a cycle of references would keep the vectors in memory for long."""
        return Problem(self.matrix, self.support, lambda: self)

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

    def _variance_rows(self, variance: ArrayLike) -> FloatArray:
        return as_rows(variance, self.matrix, "variance", non_negative=True)

    def _expected(self, activity: ArrayLike, variance: ArrayLike | None) -> Expected:
        image = finite_array(activity, "activity")
        shape = (self.matrix.shape[1],) if self.support is None else self.support.shape
        if image.shape != shape:
            raise InputError(f"activity has shape {image.shape}, not {shape}.")
        source = image if self.support is None else image[self.support]
        if not source.any():
            raise InputError("activity is zero all over the support.")
        mean = self.matrix @ source
        noise = np.maximum(mean, 0) if variance is None else self._variance_rows(variance)
        return Expected(self.problem, source, mean, noise)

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
        _checked(regularizer).require_settled()
        return np.pad(
            regularizer.checked_factors(self.components),
            (0, len(self.eigen.singular_values) - self.rank),
        )


def _checked(regularizer: Regularizer) -> Regularizer:
    if not isinstance(regularizer, Regularizer):
        problem = "must be a regularizer, such as Truncation(2000)."
        raise InputError(problem, ("regularizer",), regularizer)
    return regularizer


def _settled(
    regularizer: Regularizer, observed: Observed, expected: Expected | None = None
) -> list[Regularizer]:
    found = settle(regularizer, observed, expected)
    for note in dict.fromkeys(note for settled in found for note in settled.notes):
        warnings.warn(f"{regularizer.label} {note}", stacklevel=3)
    return [settled.regularizer for settled in found]


def as_rows(
    values: ArrayLike,
    matrix: BlockOperator,
    name: str,
    *,
    non_negative: bool = False,
    stack: bool = False,
) -> FloatArray:
    """One value for each row. Only true sinograms are flattened, never a transposed one."""
    array, n_rows = finite_array(values, name, non_negative=non_negative), matrix.shape[0]
    shapes: list[tuple[int, ...]] = [(n_rows,)]
    if isinstance(matrix, TransferMatrix):
        shapes.append(matrix.sinogram_shape)
        if len(matrix.windows) == 1:
            shapes.append(matrix.sinogram_shape[1:])
    if array.shape in shapes:
        return array.ravel()
    if stack and array.size and array.shape[1:] in shapes:
        return array.reshape(-1, n_rows)
    wanted = " or ".join(map(str, shapes))
    raise InputError(f"{name} has shape {array.shape}, but the matrix needs {wanted}.")
