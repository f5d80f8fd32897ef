"""What an analysis finds."""

from dataclasses import dataclass

from svdspect.arrays import FloatArray
from svdspect.noise.spectra import NullOverlap
from svdspect.studies.study import Study
from svdspect.systems.spectrum import EnergySpectrum


@dataclass(frozen=True, eq=False)
class SchemeResult:
    """One scheme's spectra and images.

    Attributes
    ----------
    singular_values : ndarray of shape (n_pixels,)
    msp_lsv, var_lsv, cnpd : ndarray of shape (rank,)
        In the primary photon basis.
    msp_rsv, var_rsv : ndarray of shape (rank,)
        In the scheme's own right singular basis.
    mean_image, noisy_image, variance_image : ndarray of shape (y, x)
        At the study's truncation.
    variance_ratio : float
        Mean of ``var_lsv`` over the reference's, up to the truncation.
    cnpd_peak_index : int
        The number of components at which CNPD peaks, so ``cnpd[cnpd_peak_index - 1]``.
    window_counts : ndarray of shape (window,)
        Mean counts acquired.
    numerical_rank : int
        Singular values that can be told from zero.
    components_kept : int
        The truncation, moved to the end of a group of equal singular values, or back to the
        numerical rank.
    bias, noise : float
        Norms of the mean image's error and of the standard deviation image, over the source's.
    """

    singular_values: FloatArray
    msp_lsv: FloatArray
    var_lsv: FloatArray
    msp_rsv: FloatArray
    var_rsv: FloatArray
    cnpd: FloatArray
    mean_image: FloatArray
    noisy_image: FloatArray
    variance_image: FloatArray
    variance_ratio: float
    cnpd_peak_index: int
    window_counts: FloatArray
    numerical_rank: int
    components_kept: int
    null_overlap: NullOverlap
    bias: float
    noise: float
    n_blocks: int

    @property
    def cnpd_peak(self) -> float:
        """The height of CNPD at its peak."""
        return float(self.cnpd[self.cnpd_peak_index - 1])

    @property
    def counts(self) -> float:
        """Mean counts acquired in all windows."""
        return float(self.window_counts.sum())

    @property
    def nullity(self) -> int:
        """Number of independent images that the scheme does not see."""
        return len(self.singular_values) - self.numerical_rank

    @property
    def nmse(self) -> float:
        """Expected squared error of the image, over the source's squared norm."""
        return self.bias**2 + self.noise**2


@dataclass(frozen=True, eq=False)
class AnalysisResult:
    """The whole of an analysis.

    Attributes
    ----------
    study : Study
        With every choice written out, so that it runs again to the same result.
    activity : ndarray of shape (y, x)
        The source, scaled to the study's counts.
    mean_sinogram, noisy_sinogram : ndarray of shape (view, bin)
        In the counts window.
    truncation_series : dict of int to ndarray of shape (y, x)
        Noise-free images from primary photons alone, by the number of components.
    notes : tuple of str
        What was chosen for the user, and where the result needs care.
    """

    study: Study
    rank: int
    truncation: int
    activity: FloatArray
    spectrum: EnergySpectrum
    mean_sinogram: FloatArray
    noisy_sinogram: FloatArray
    truncation_series: dict[int, FloatArray]
    schemes: dict[str, SchemeResult]
    notes: tuple[str, ...]

    @property
    def reference(self) -> str:
        """The name of the scheme that the others are measured against."""
        return self.study.reference

    @property
    def ranking(self) -> list[str]:
        """The schemes' names, least noisy first."""
        return sorted(self.schemes, key=lambda name: self.schemes[name].variance_ratio)
