"""Sums over the Jacobian of MLEM: variances, and effective filter factors.

An exact sum takes one pass backward through the iteration for each of its results. Where that is
too dear, random signs go forward through it instead.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.linalg.eigen import Eigensystem
from svdspect.linalg.operator import BlockOperator
from svdspect.reconstruction.em import Iteration, in_batches
from svdspect.reconstruction.em_linear import Linearization
from svdspect.reconstruction.subsets import Columns


def random_signs(n_rows: int, some: slice, seed: int) -> FloatArray:
    """Some columns of an endless array of ±1. Each is the same however they are batched."""
    generators = (np.random.default_rng([seed, column]) for column in range(some.start, some.stop))
    return 2.0 * np.array([random.integers(2, size=n_rows) for random in generators]).T - 1


class JacobianSums:
    """Of the image after some iterations.

    Parameters
    ----------
    probes : int or None
        How many random columns estimate each sum. None makes them exact.
    """

    def __init__(self, run: Linearization, iterations: int, probes: int | None, seed: int) -> None:
        run.extend(iterations)
        self._run, self._iterations, self._probes, self._seed = run, iterations, probes, seed
        self._n_rows, self._n_pixels = run.products.shape

    def pixel_variances(
        self, variance: FloatArray, visit: Callable[[slice, Columns], None] | None = None
    ) -> FloatArray:
        """``diag(J diag(variance) Jᵀ)``. An exact sum shows ``visit`` the columns of ``Jᵀ``."""
        if self._probes:
            return self._probed_variances(variance, lambda images: images)

        def of_pixels(some: slice) -> FloatArray:
            units = np.eye(self._n_pixels, some.stop - some.start, -some.start)
            gradients = self._run.gradients(units, self._iterations)
            if visit:
                visit(some, gradients)
            return np.asarray(variance @ gradients**2)

        return np.concatenate(self._batches(of_pixels, self._n_pixels, "Variance of MLEM"))

    def component_variances(
        self, variance: FloatArray, eigen: Eigensystem, count: int
    ) -> FloatArray:
        """The variance of the image's coefficient on each of the first right singular vectors."""
        if self._probes:
            return self._probed_variances(variance, eigen.to_components)[:count]

        def of_vectors(some: slice) -> FloatArray:
            vectors = eigen.right_vectors(some.start, some.stop)
            return np.asarray(variance @ self._run.gradients(vectors, self._iterations) ** 2)

        return np.concatenate(self._batches(of_vectors, count, "Spectra of MLEM"))

    def filter_factors(self, matrix: BlockOperator, eigen: Eigensystem) -> FloatArray:
        """``diag(Vᵀ J F V)``: how much of a small change along each vector reaches the image."""
        count = len(eigen.singular_values)

        def exact(some: slice) -> FloatArray:
            vectors = eigen.right_vectors(some.start, some.stop)
            responses = self._run.response(matrix @ vectors, self._iterations)
            return np.asarray(np.einsum("ij,ij->j", vectors, responses))

        def probed(some: slice) -> FloatArray:
            signs = random_signs(count, some, self._seed)
            responses = self._run.response(matrix @ eigen.to_pixels(signs), self._iterations)
            found = eigen.to_components(responses.astype(np.float64))
            return np.asarray(np.einsum("ij,ij->i", signs, found))

        if self._probes:
            return np.asarray(sum(self._batches(probed, self._probes, "Factors")) / self._probes)
        return np.concatenate(self._batches(exact, count, "Factors of MLEM"))

    def _probed_variances(
        self, variance: FloatArray, transform: Callable[[FloatArray], FloatArray]
    ) -> FloatArray:
        assert self._probes

        def squares(some: slice) -> FloatArray:
            changes = np.sqrt(variance)[:, None] * random_signs(self._n_rows, some, self._seed)
            responses = self._run.response(changes, self._iterations).astype(np.float64)
            return np.asarray(np.sum(transform(responses) ** 2, axis=1))

        return np.asarray(sum(self._batches(squares, self._probes, "Probing MLEM")) / self._probes)

    def _batches(self, function: Callable[[slice], Any], count: int, purpose: str) -> list[Any]:
        return list(in_batches(function, count, self._n_rows, purpose))


def ensemble_moments(
    iteration: Iteration,
    iterations: int,
    mean: FloatArray,
    variance: FloatArray,
    additive: FloatArray | None,
    realizations: int,
    seed: int,
    transform: Callable[[FloatArray], FloatArray] = lambda images: images,
) -> tuple[FloatArray, FloatArray]:
    """The sample mean and variance of the images of Poisson counts, or of a transform of them.

    Where the data's variance is not their mean, as after a subtraction, the noise is scaled to it.
    """
    spread = np.sqrt(np.divide(variance, mean, out=np.ones_like(mean), where=mean > 0))[:, None]
    added = None if additive is None else additive[:, None]
    center = transform(iteration.images(mean[:, None], iterations, added))

    def sums(some: slice) -> FloatArray:
        draws = [
            np.random.default_rng([seed, n]).poisson(mean) for n in range(some.start, some.stop)
        ]
        counts = np.maximum(mean[:, None] + spread * (draws - mean).T, 0)
        deviations = transform(iteration.images(counts, iterations, added)) - center
        return np.array([deviations.sum(axis=1), (deviations**2).sum(axis=1)])

    totals = np.asarray(sum(in_batches(sums, realizations, len(mean), "Ensemble")))
    first, second = totals / realizations
    return center[:, 0] + first, np.maximum(second - first**2, 0) * realizations / (
        realizations - 1
    )
