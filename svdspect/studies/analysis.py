"""``analyze``: how noise propagates through each scheme."""

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.errors import InputError, located
from svdspect.linalg.eigen import whole_groups
from svdspect.noise.spectra import cnpd, noise_spectra, signal_spectra, variance_ratio
from svdspect.progress import track
from svdspect.reconstruction.gmi import Decomposition, decompose
from svdspect.regularizers import Truncation
from svdspect.studies.acquisition import Acquisition, Measurement, statistical_weights
from svdspect.studies.caveats import model_caveats
from svdspect.studies.results import AnalysisResult, SchemeResult
from svdspect.studies.sizing import require_room
from svdspect.studies.study import Study

# Down to this share of the largest singular value, FᵀF keeps about four digits.
DEFAULT_RANK_CUTOFF = 1e-6

_SERIES_IMAGES = 6


def analyze(study: Study) -> AnalysisResult:
    """Spectra, CNPD, GMI images and variance images of every scheme of a study."""
    if not isinstance(study, Study):
        raise InputError("must be a study: pass it through load_study first.", ("study",), study)
    with located(file=study.file):
        require_room(study)
        return Analysis(Acquisition(study)).run()


class Analysis:
    """What the schemes of one study share: the basis, the rank, and the reference's results."""

    def __init__(self, acquisition: Acquisition) -> None:
        self.acquisition, self.study = acquisition, acquisition.study
        self.primary = decompose(acquisition.primary_matrix)
        values = self.primary.singular_values
        accurate = int(np.count_nonzero(values >= DEFAULT_RANK_CUTOFF * values[0]))
        self.truncation = self.study.analysis.truncation
        self.rank = self.study.analysis.rank or max(accurate, self.truncation or 0)
        self.reference_variance: FloatArray | None = None

    def run(self) -> AnalysisResult:
        """Evaluate the schemes one at a time, so that memory does not grow with their number."""
        study, acquisition = self.study, self.acquisition
        schemes = study.named_schemes
        reference_first = sorted(schemes, key=lambda name: name != study.reference)
        results = {
            name: self.evaluate(acquisition.measure(schemes[name]))
            for name in track(reference_first, "Schemes")
        }
        assert self.truncation is not None
        window = (study.counts_window,)
        return AnalysisResult(
            study=study.settled(self.rank, self.truncation),
            rank=self.rank,
            truncation=self.truncation,
            activity=acquisition.activity,
            spectrum=acquisition.spectrum,
            mean_sinogram=acquisition.mean(window, "all")[0],
            noisy_sinogram=acquisition.draw(window, "all")[0],
            truncation_series=self._truncation_series(),
            schemes={name: results[name] for name in schemes},
            notes=tuple(self._notes(results)),
        )

    def evaluate(self, measurement: Measurement) -> SchemeResult:
        """One scheme's results. The first to be evaluated is the reference."""
        svd, primary = self._decompose(measurement), self.primary.eigen
        noise = svd.noise(measurement.variance.ravel())
        data = np.column_stack([measurement.mean.ravel(), measurement.noisy.ravel()])
        coefficients = svd.coefficients(data)
        msp_rsv, msp_lsv = signal_spectra(svd.eigen, primary, coefficients[:, 0], self.rank)
        spectra = noise_spectra(svd.eigen, primary, noise.gram, self.rank)
        balance = cnpd(msp_lsv, spectra.var_lsv)
        peak = min(whole_groups(primary.groups, int(balance.argmax()) + 1), self.rank)
        if self.reference_variance is None:
            self.reference_variance = spectra.var_lsv
        if self.truncation is None:
            least_error = int(np.cumsum(msp_rsv - spectra.var_rsv).argmax()) + 1
            self.truncation = min(svd.eigen.kept(least_error), self.rank)

        cut, compared = Truncation(self.truncation), primary.kept(self.truncation)
        mean_image, noisy_image = svd.image_from(coefficients, cut)
        variance_image = svd.variance_from(noise, cut)
        source_norm = np.linalg.norm(self.acquisition.activity)
        return SchemeResult(
            singular_values=svd.eigen.singular_values,
            msp_lsv=msp_lsv,
            var_lsv=spectra.var_lsv,
            msp_rsv=msp_rsv,
            var_rsv=spectra.var_rsv,
            cnpd=balance,
            mean_image=mean_image,
            noisy_image=noisy_image,
            variance_image=variance_image,
            variance_ratio=variance_ratio(
                spectra.var_lsv[:compared], self.reference_variance[:compared]
            ),
            cnpd_peak_index=peak,
            window_counts=measurement.window_counts,
            numerical_rank=svd.rank,
            components_kept=svd.eigen.kept(self.truncation),
            null_overlap=spectra.null_overlap,
            bias=float(np.linalg.norm(mean_image - self.acquisition.activity) / source_norm),
            noise=float(np.sqrt(variance_image.sum()) / source_norm),
            n_blocks=svd.eigen.symmetry.order,
        )

    def _decompose(self, measurement: Measurement) -> Decomposition:
        if self.study.analysis.weighted:
            return decompose(measurement.matrix, weights=statistical_weights(measurement.variance))
        if measurement.matrix is self.primary.matrix:
            return self.primary
        return decompose(measurement.matrix)

    def _truncation_series(self) -> dict[int, FloatArray]:
        rank = self.primary.eigen.kept(self.rank)
        step = max(rank // _SERIES_IMAGES, 1)
        step -= step % 10 ** (len(str(step)) - 1)  # a round number: 500 for a rank of 3,228
        mean = self.acquisition.mean((self.study.counts_window,), "primary")
        coefficients = self.primary.coefficients(mean.ravel())
        return {
            count: self.primary.image_from(coefficients, Truncation(count))
            for count in range(step, rank + 1, step)[:_SERIES_IMAGES]
        }

    def _notes(self, results: dict[str, SchemeResult]) -> list[str]:
        study, notes = self.study, []
        if study.analysis.rank is None:
            notes.append(
                f"The study gives no rank, so it is {self.rank}: the primary matrix's singular "
                f"values down to {DEFAULT_RANK_CUTOFF:g} of the largest, or the truncation if "
                "that is more."
            )
        if study.analysis.truncation is None:
            notes.append(
                f"The study gives no truncation, so it is {self.truncation}, where the "
                "reference's image has the least expected error."
            )
        short = [name for name, result in results.items() if result.numerical_rank < self.rank]
        if short:
            notes.append(
                f"Fewer than rank = {self.rank} singular values can be told from zero in: "
                f"{', '.join(short)}. Null components carry neither signal nor variance."
            )
        peak_kev = study.system.isotope.peak_kev
        windows = {name: scheme.parsed(peak_kev) for name, scheme in study.named_schemes.items()}
        return notes + model_caveats(study.system, windows)
