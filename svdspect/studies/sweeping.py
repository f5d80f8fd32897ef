"""A study at every point of its sweep."""

from dataclasses import dataclass
from itertools import groupby

from svdspect.progress import track
from svdspect.studies.acquisition import Acquisition
from svdspect.studies.evaluation import Evaluation, Spectra
from svdspect.studies.matrices import Matrices
from svdspect.studies.study import Study
from svdspect.studies.sweeps import Point, at_point


@dataclass(frozen=True)
class SweepRow:
    """One scheme at one point, with the study's own rank and truncation."""

    point: Point
    scheme: str
    variance_ratio: float
    cnpd_peak: float
    cnpd_peak_index: int
    nmse: float
    least_nmse: float
    best_truncation: int
    acquired_counts: float


def run_sweep(study: Study, shared: Matrices, rank: int, truncation: int) -> list[SweepRow]:
    """Evaluate as little as the points need.

    Counts only scale the spectra. Points with the same system share the primary photon basis
    and, unless they are weighted, every decomposition.
    """
    assert study.sweep is not None
    families = [
        list(points)
        for _, points in groupby(study.sweep.points, lambda point: point | {"counts": None})
    ]
    studies = []
    for family in families:
        system, source = at_point(family[0], study.system, study.source)
        studies.append(
            Study(
                system=system,
                source=source,
                analysis=study.analysis.replace(points_cm=()),
                schemes=study.schemes,
            )
        )

    rows: list[SweepRow] = []
    for system, members in groupby(
        zip(studies, families, strict=True), lambda pair: pair[0].system
    ):
        matrices = (
            shared if system == shared.system else Matrices(system, study.counts_window, keep=True)
        )
        cases = [(Acquisition(variant, matrices), family) for variant, family in members]
        found = _evaluate([acquisition for acquisition, _ in cases], rank)
        for (_, family), schemes in zip(cases, found, strict=True):
            for point in family:
                factor = point.get("counts", 1) / family[0].get("counts", 1)
                rows += _rows(point, schemes, factor, study.reference, truncation)
    return rows


def _evaluate(acquisitions: list[Acquisition], rank: int) -> list[dict[str, tuple[Spectra, float]]]:
    """Scheme by scheme, so that the sources share each matrix while it is in memory."""
    found: list[dict[str, tuple[Spectra, float]]] = [{} for _ in acquisitions]
    for name, readout in track(acquisitions[0].study.readouts.items(), "Sweep"):
        for acquisition, schemes in zip(acquisitions, found, strict=True):
            evaluation = Evaluation(acquisition, readout, rank)
            schemes[name] = evaluation.spectra, float(evaluation.data.window_counts.sum())
            del evaluation  # before the next one takes its memory
    return found


def _rows(
    point: Point,
    schemes: dict[str, tuple[Spectra, float]],
    factor: float,
    reference: str,
    truncation: int,
) -> list[SweepRow]:
    rows = []
    for name, (unscaled, counts) in schemes.items():
        spectra = unscaled.scaled(factor)
        rows.append(
            SweepRow(
                point=point,
                scheme=name,
                variance_ratio=unscaled.variance_ratio_to(schemes[reference][0], truncation),
                cnpd_peak=spectra.cnpd_peak,
                cnpd_peak_index=spectra.cnpd_peak_index,
                nmse=float(spectra.expected_errors[truncation - 1]),
                least_nmse=spectra.least_nmse,
                best_truncation=spectra.best_truncation,
                acquired_counts=factor * counts,
            )
        )
    return rows
