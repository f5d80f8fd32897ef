"""Measured signal power (MSP) and variance (VAR) spectra, after Kadrmas et al. (1996)."""

from dataclasses import dataclass

import numpy as np

from svdspect.arrays import FloatArray, ratio_or_zero
from svdspect.linalg.eigen import Eigensystem
from svdspect.linalg.gram import BlockMatrix
from svdspect.machine import parallel_map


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


def noise_spectra(
    eigen: Eigensystem, primary: Eigensystem, noise: BlockMatrix, rank: int
) -> NoiseSpectra:
    """``diag C`` and ``diag(B C Bᵀ)``, where ``C = S⁻² Vᵀ H V S⁻²`` and ``noise`` is ``H``.

    These are the paper's equations 7 and 9. Only the diagonal blocks of ``H`` enter.
    """
    same_blocks = eigen.symmetry.order == primary.symmetry.order
    inverse, primary_values = eigen.inverse_powers(rank), _kept_values(primary, rank)
    var_rsv, var_lsv = np.zeros_like(inverse), np.zeros_like(inverse)

    def add_block(a: int) -> float:
        own = eigen.components[a]
        common = primary.components[a] if same_blocks else own
        vectors, part = eigen.vectors[a], noise.parts[a, a]
        var_rsv[own] = _quadratic_forms(vectors, part) * inverse[own] ** 2
        if eigen is primary:
            var_lsv[own] = var_rsv[own] * primary_values[own] ** 2
            return 0.0
        overlap = (
            vectors.T @ primary.vectors[a] if same_blocks else primary.to_components(vectors).T
        )
        crossed = (inverse[own] > 0)[:, None] != (primary_values[common] > 0)
        crossed_power = float(np.sum(overlap[crossed] ** 2))
        overlap *= inverse[own, None]
        var_lsv[common] = _quadratic_forms(vectors @ overlap, part) * primary_values[common] ** 2
        return crossed_power

    crossed_power = sum(parallel_map(add_block, range(eigen.symmetry.order)))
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
