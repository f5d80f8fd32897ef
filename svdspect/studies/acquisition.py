"""A study's source in front of its camera: the counts that each scheme would measure."""

import hashlib
from dataclasses import dataclass

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.errors import InputError, located
from svdspect.studies.schemes import Scheme
from svdspect.studies.study import Study
from svdspect.systems.projector import Photons
from svdspect.systems.transfer import TransferMatrix
from svdspect.systems.windows import Window

# Keeps the weight of an empty bin finite, as a share of the window's mean variance.
WEIGHT_FLOOR = 0.01


@dataclass(frozen=True, eq=False)
class Measurement:
    """What a scheme hands to the reconstruction. Arrays have shape (window, view, bin)."""

    matrix: TransferMatrix
    mean: FloatArray
    variance: FloatArray
    noisy: FloatArray
    window_counts: FloatArray  # (window,): mean counts acquired, before any subtraction


def statistical_weights(variance: FloatArray) -> FloatArray:
    """``1 / sqrt(d + 0.01 mean(d))``, with the mean over each window, which is the first axis."""
    window_means = variance.mean(axis=tuple(range(1, variance.ndim)), keepdims=True)
    return np.asarray(1 / np.sqrt(variance + WEIGHT_FLOOR * window_means))


class Acquisition:
    """The source scaled to the study's counts, and its projections.

    Attributes
    ----------
    activity : ndarray of shape (y, x)
    spectrum : EnergySpectrum
    primary_matrix : TransferMatrix
        Of the counts window. It gives the primary photon basis.
    """

    def __init__(self, study: Study) -> None:
        self.study, self.system = study, study.system
        shape = study.source.image(self.system)
        if not shape.any():
            raise InputError("has no activity in any pixel of the support.", ("source",))
        shape /= shape.max()
        self.spectrum = self.system.energy_spectrum(shape)
        self._check_windows()

        window = study.counts_window
        self.primary_matrix = self.system.transfer_matrix([window], "primary")
        self._latest = ("all", self.system.transfer_matrix([window]))
        projected = self._latest[1] @ shape[self.system.support]
        scale = study.source.counts / projected.sum()
        self.activity, self.spectrum = scale * shape, self.spectrum.scaled(scale)
        self._means = {(window, "all"): scale * projected.reshape(-1, self.system.camera.bins)}

    def matrix(self, windows: tuple[Window, ...], photons: Photons) -> TransferMatrix:
        """A transfer matrix. Besides the primary one, only the latest is kept."""
        for kind, matrix in (("primary", self.primary_matrix), self._latest):
            if (kind, matrix.windows) == (photons, windows):
                return matrix
        self._latest = (photons, self.system.transfer_matrix(windows, photons))
        return self._latest[1]

    def mean(self, windows: tuple[Window, ...], photons: Photons) -> FloatArray:
        """Mean counts, of shape (window, view, bin)."""
        if any((window, photons) not in self._means for window in windows):
            matrix = self.matrix(windows, photons)
            projected = (matrix @ self.activity[matrix.support]).reshape(matrix.sinogram_shape)
            for window, sinogram in zip(windows, projected, strict=True):
                self._means.setdefault((window, photons), sinogram)
        return np.array([self._means[window, photons] for window in windows])

    def draw(self, windows: tuple[Window, ...], photons: Photons) -> FloatArray:
        """Poisson counts. A window has the same ones in every scheme, whatever else is studied."""
        draws = []
        for window, mean in zip(windows, self.mean(windows, photons), strict=True):
            label = hashlib.sha256(f"{window} {photons}".encode()).digest()
            random = np.random.default_rng([self.study.analysis.seed, *label])
            draws.append(random.poisson(mean))
        return np.array(draws, dtype=np.float64)

    def measure(self, scheme: Scheme) -> Measurement:
        """A scheme's matrix and data."""
        windows = scheme.parsed(self.system.isotope.peak_kev)
        acquired: Photons = "primary" if scheme.scatter == "ideal-rejection" else "all"
        modelled: Photons = "all" if scheme.scatter == "modelled" else "primary"
        counts, noise = self.mean(windows, acquired), self.draw(windows, acquired)
        mean = self.mean(windows, modelled)
        noisy = noise - (counts - mean)
        return Measurement(self.matrix(windows, modelled), mean, counts, noisy, counts.sum((1, 2)))

    def _check_windows(self) -> None:
        source = self.study.source
        if not self.spectrum.primary.any():
            raise InputError("is not seen by any bin of the camera.", ("source",))
        with located("source", "counts_window"):
            self.spectrum.require_counts(self.study.counts_window, source.counts_window)
            if self.spectrum.is_empty(self.study.counts_window, "primary"):
                problem = "has no primary photons, so it cannot give the primary photon basis."
                raise InputError(problem, value=source.counts_window)
        for name, scheme in self.study.named_schemes.items():
            windows = scheme.parsed(self.system.isotope.peak_kev)
            for index, (window, text) in enumerate(zip(windows, scheme.windows, strict=True)):
                with located("schemes", name, "windows", index):
                    self.spectrum.require_counts(window, text)
            if scheme.scatter != "modelled" and all(
                self.spectrum.is_empty(window, "primary") for window in windows
            ):
                problem = f"has no counts of primary photons, which {scheme.scatter} needs."
                raise InputError(problem, ("schemes", name, "windows"), scheme.windows)
