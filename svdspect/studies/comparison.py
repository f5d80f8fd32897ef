"""``compare``: which regularizer should reconstruct the reference scheme's data."""

import math

import numpy as np

from svdspect.errors import located
from svdspect.linalg.engines import current_engine
from svdspect.progress import track
from svdspect.regularizers import (
    Butterworth,
    FourierFilter,
    Metz,
    Regularizer,
    Tikhonov,
    Truncation,
    Wiener,
)
from svdspect.studies.acquisition import Acquisition
from svdspect.studies.caveats import model_caveats, periodic_axis_notes
from svdspect.studies.comparison_results import ComparisonResult, RegularizerResult
from svdspect.studies.sizing import require_room
from svdspect.studies.study import ComparisonSettings, Study, require_study
from svdspect.studies.trials import Trials
from svdspect.systems.supplied import AnySystem, MatrixSystem

_REALIZATIONS, _VOLUME_REALIZATIONS = 200, 20
_ENSEMBLE_COPIES = 6
_HELD_IMAGES = 100  # of a curve


def compare(study: Study) -> ComparisonResult:
    """Mean and variance images, errors and figures of merit of each of a study's regularizers."""
    require_study(study)
    with located(file=study.file):
        system, settings = study.system, study.comparison or ComparisonSettings()
        regularizers = study.regularizers or _usual_regularizers(system)
        usual = _VOLUME_REALIZATIONS if system.grid.slices else _REALIZATIONS
        realizations = settings.realizations or usual
        _require_room(study, regularizers, realizations)
        acquisition = Acquisition(study)
        trials, results, notes = Trials(acquisition, realizations), {}, []
        for name, regularizer in track(regularizers.items(), "Regularizers"):
            with located("regularizers", name):
                results[name], own_notes = trials.run(regularizer)
            notes += [f"“{name}” {note}" for note in own_notes]
    widths = [result.fwhm_cm for result in results.values() if result.fwhm_cm]
    fwhm_cm = settings.fwhm_cm or (float(f"{np.median(widths):.3g}") if widths else None)
    singular_values = frequencies = None
    if any(result.filter_factors is not None for result in results.values()):
        svd = trials.problem.svd
        singular_values = svd.singular_values
        frequencies = np.pad(svd.components.frequencies, (0, len(singular_values) - svd.rank))
    return ComparisonResult(
        study=study.replace(
            system=system.settled(),
            analysis={"reference": study.reference},
            regularizers=regularizers,
            comparison=ComparisonSettings(realizations=realizations, fwhm_cm=fwhm_cm),
        ),
        activity=acquisition.activity,
        singular_values=singular_values,
        frequencies=frequencies,
        regularizers=results,
        fwhm_cm=fwhm_cm,
        engine=current_engine().describe(),
        notes=(
            *_method_notes(study, results, realizations),
            *notes,
            *model_caveats(system, {study.reference: trials.readout.acquired}),
            *periodic_axis_notes(acquisition.activity, system),
        ),
    )


def _usual_regularizers(system: AnySystem) -> dict[str, Regularizer]:
    fbp = {"Butterworth, then FBP": Butterworth(cutoff="best", domain="projections")}
    return {
        "Truncation": Truncation("best"),
        "Tikhonov": Tikhonov(alpha="best"),
        "Metz": Metz(order="best"),
        "Wiener": Wiener(),
        "Butterworth": Butterworth(cutoff="best"),
        **({} if isinstance(system, MatrixSystem) else fbp),
    }


def _require_room(study: Study, regularizers: dict[str, Regularizer], realizations: int) -> None:
    system, reference = study.system, study.reference
    pixels = math.prod(system.grid.shape)
    rows = len(study.readouts[reference].acquired) * math.prod(system.sinogram_shape)
    size = 8.0 * pixels * (3 * len(regularizers) + _HELD_IMAGES)
    if any(regularizer.adapts for regularizer in regularizers.values()):
        ensemble = 8.0 * _ENSEMBLE_COPIES * realizations * (rows + pixels)
        key = ("comparison", "realizations")
        current_engine().require_memory(ensemble, "Ask for fewer.", key, realizations)
        size += ensemble
    alone = study.replace(
        schemes={reference: study.named_schemes[reference]},
        lesion=None,
        sweep=None,
        model_error=None,
    )
    require_room(alone, more_bytes=size)


def _method_notes(study: Study, results: dict[str, RegularizerResult], count: int) -> list[str]:
    notes = []
    if study.regularizers is None:
        notes.append("The study has no [regularizers] table, so a usual set is compared.")
    if any(result.nmse_error is not None for result in results.values()):
        notes.append(
            "A filter that adapts to the data is not linear, and has no exact variance. Its noise "
            f"is marked “ensemble”: its figures are from {count} seeded acquisitions, for each of "
            "which it is designed anew. Its resolution is that of the first design."
        )
    if any(result.knows_source for result in results.values()):
        notes.append(
            "A regularizer that “knows the source” was chosen with the true source, which "
            "measured data do not come with."
        )
    settled = [result.regularizer for result in results.values()]
    if study.readouts[study.reference].scatter in ("modelled", "ignored") and any(
        isinstance(r, FourierFilter)
        and not (r.is_spectral or r.mu_per_cm or r.attenuation == "none")
        for r in settled
    ):
        notes.append(
            "FBP does not model the scatter in these data, so the true attenuation over-corrects "
            "the body's centre. Clinics use a lower value: for Tc-99m, about mu_per_cm = 0.12."
        )
    if study.analysis.weighted:
        notes.append("Spectral regularizers have weights from the true mean counts. FBP has none.")
    return notes
