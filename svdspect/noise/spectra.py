"""Measured signal power (MSP) and variance (VAR) spectra, after Kadrmas et al. (1996)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from svdspect.arrays import FloatArray, ratio_or_zero
from svdspect.linalg.eigen import Eigensystem
from svdspect.linalg.engines import current_engine
from svdspect.linalg.propagation import PlaneNoise, RowNoise


@dataclass(frozen=True)
class NullOverlap:
    """How far a matrix's null space is from the primary matrix's.

    Attributes
    ----------
    rms : float
        Of the entries of ``V_pᵀ V`` that cross a range with a null space.
    leak : float
        The share of the null spaces' power that lies in the other range. 0 if they coincide.
    """

    rms: float
    leak: float


@dataclass(frozen=True, eq=False)
class NoiseSpectra:
    """VAR in the right singular basis and in the primary photon basis, each of shape (rank,)."""

    var_rsv: FloatArray
    var_lsv: FloatArray
    null_overlap: NullOverlap


def signal_spectra(
    eigen: Eigensystem, primary: Eigensystem, coefficients: FloatArray, rank: int
) -> tuple[FloatArray, FloatArray]:
    """MSP in the right singular basis, ``c²``, and in the primary photon basis, ``(B c)²``.

    These are the paper's equations 5 and 8, with ``B = S_p V_pᵀ V``.
    """
    kept = np.where(np.arange(len(coefficients)) < eigen.kept(rank), coefficients, 0)
    reprojected = _kept_values(primary, rank) * primary.to_components(eigen.to_pixels(kept))
    return eigen.group_means(kept**2)[:rank], primary.group_means(reprojected**2)[:rank]


def noise_spectra(noise: RowNoise, primary: Eigensystem, rank: int) -> NoiseSpectra:
    """``diag C`` and ``diag(B C Bᵀ)``, where ``C = S⁻² Vᵀ H V S⁻²``.

    These are the paper's equations 7 and 9. Only the diagonal blocks of ``H`` enter. In 3-D, the
    axial mean of the variance gives the mean over a frequency's cosine and sine, which is all
    that is defined.
    """
    eigen = noise.eigen
    inverse, primary_values = eigen.inverse_powers(rank), _kept_values(primary, rank)
    work = [
        _PlaneSpectra(noise, frequency, primary, inverse, primary_values)
        for frequency in range(len(eigen.planes))
    ]
    squares = 7 / eigen.symmetry.order
    found = noise.matrix.plane_jobs("Spectra", _PlaneSpectra.compute, work, squares=squares)
    var_rsv, var_lsv, crossed_power = np.zeros_like(inverse), np.zeros_like(inverse), 0.0
    for plane in found:
        for own, own_variance, common, common_variance, crossed in plane:
            var_rsv[own], var_lsv[common] = own_variance, common_variance
            crossed_power += crossed * len(own)
    ranks = eigen.kept(rank), primary.kept(rank)
    nullities = len(inverse) - ranks[0], len(inverse) - ranks[1]
    n_crossed = ranks[0] * nullities[1] + ranks[1] * nullities[0]
    return NoiseSpectra(
        eigen.group_means(var_rsv)[:rank],
        primary.group_means(var_lsv)[:rank],
        NullOverlap(
            rms=(crossed_power / max(n_crossed, 1)) ** 0.5,
            leak=crossed_power / max(sum(nullities), 1),
        ),
    )


class _PlaneSpectra:
    """What one axial frequency needs of the two decompositions, and no more: it may travel."""

    def __init__(
        self,
        noise: RowNoise,
        frequency: int,
        primary: Eigensystem,
        inverse: FloatArray,
        primary_values: FloatArray,
    ) -> None:
        self.noise: PlaneNoise | None = noise.plane(frequency)
        self.own, self.common = noise.eigen.planes[frequency], primary.planes[frequency]
        self.symmetry, self.is_primary = primary.symmetry, noise.eigen is primary
        self.inverse = [inverse[block.components[0]] for block in self.own]
        self.values = [primary_values[block.components[0]] for block in self.common]

    def compute(self) -> list[tuple[Any, ...]]:
        """For each block: components and VAR, in its own basis and the primary, and the leak."""
        noise, self.noise = self.noise, None  # so that a volume does not keep every plane's H
        assert noise is not None
        bases = [None if self.is_primary else block.vectors for block in self.common]
        values, common = self.values, [block.components for block in self.common]
        if len(self.own) != len(self.common):
            pairs = zip(self.symmetry.blocks, self.common, strict=True)
            bases = [np.hstack([mirror.basis @ block.vectors for mirror, block in pairs])]
            values, common = [np.concatenate(values)], [np.hstack(common)]
        vectors = [block.vectors for block in self.own]
        items = zip(vectors, noise.gram_parts, self.inverse, bases, values, strict=True)
        results = zip(current_engine().tasks(_block_spectra, items), self.own, common, strict=True)
        return [(own.components, rsv, at, lsv, leak) for (rsv, lsv, leak), own, at in results]


def _block_spectra(item: tuple[Any, ...]) -> tuple[FloatArray, FloatArray, float]:
    vectors, noise, inverse, primary_vectors, primary_values = item
    var_rsv = _quadratic_forms(vectors, noise) * inverse**2
    if primary_vectors is None:
        return var_rsv, var_rsv * primary_values**2, 0.0
    overlap = vectors.T @ primary_vectors
    crossed = float(np.sum(overlap[(inverse > 0)[:, None] != (primary_values > 0)] ** 2))
    overlap *= inverse[:, None]
    return var_rsv, _quadratic_forms(vectors @ overlap, noise) * primary_values**2, crossed


def cnpd(signal_power: FloatArray, variance: FloatArray) -> FloatArray:
    """The running sum of ``(MSP - VAR) / (MSP + VAR)``, to which a null component adds 0.

    It peaks where further components would bring more noise than signal.

    Examples
    --------
    >>> cnpd(np.array([9.0, 1.0, 0.0]), np.array([1.0, 4.0, 0.0]))
    array([0.8, 0.2, 0.2])
    """
    return np.cumsum(ratio_or_zero(signal_power - variance, signal_power + variance))


def variance_ratio(variance: FloatArray, reference: FloatArray) -> float:
    """The mean of one VAR spectrum over another, leaving out the reference's null components."""
    return float(np.mean(variance[reference > 0] / reference[reference > 0]))


def _kept_values(eigen: Eigensystem, rank: int) -> FloatArray:
    return np.where(eigen.inverse_powers(rank) > 0, eigen.singular_values, 0)


def _quadratic_forms(columns: FloatArray, matrix: FloatArray) -> FloatArray:
    return np.asarray(np.maximum(np.einsum("ij,ij->j", columns, matrix @ columns), 0))
