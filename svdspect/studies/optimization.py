"""``optimize``: where to put a camera's windows."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.errors import InputError, located
from svdspect.linalg.engines import current_engine
from svdspect.noise.observers import data_snr
from svdspect.progress import track
from svdspect.studies.acquisition import Acquisition
from svdspect.studies.caveats import choice_notes, instability_notes, model_caveats
from svdspect.studies.displayed import Displayed
from svdspect.studies.evaluation import Evaluation, Spectra, rank_of
from svdspect.studies.probes import lesion_change
from svdspect.studies.schemes import Scheme
from svdspect.studies.sizing import require_room
from svdspect.studies.study import Study, require_study
from svdspect.studies.window_request import WindowRequest
from svdspect.studies.window_scores import BINS_AT_ONCE, Objective, n_probes
from svdspect.studies.window_search import Layout, best_layouts, total_score
from svdspect.studies.window_tolerance import Misplacement, misplacements
from svdspect.systems.supplied.spectrum import AnySpectrum
from svdspect.systems.windows import Window

# For each number of windows: the most exact evaluations, and the predicted gain that earns one.
# On a small system they are cheap enough to try schemes that are predicted to be a little worse.
_SMALL_PIXELS = 600
_SMALL_EFFORT = (24, -0.01)
_LARGE_EFFORT = (3, 2e-4)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A set of windows, evaluated exactly.

    Attributes
    ----------
    variance_ratio, spectra
        Weighted. For detection, only the final candidate has them.
    snr : float or None
        Of the ideal observer, for detection.
    gain : float
        The reference would need this many times the counts to do as well.
    """

    windows: tuple[Window, ...]
    gain: float
    variance_ratio: float | None = None
    snr: float | None = None
    spectra: Spectra | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class OptimizationResult(Displayed):
    """The best windows, and how much they matter.

    Attributes
    ----------
    study : Study
        The reference and the winner, ready for `analyze`.
    candidates : list of Candidate
        The best for a camera with 1, 2, ... windows.
    limit_gain : float
        With every step as a window of its own. For variance, this and the ``misplacements``
        are estimates.
    """

    study: Study = field(repr=False)
    request: WindowRequest
    candidates: list[Candidate]
    limit_gain: float
    misplacements: list[Misplacement] = field(repr=False)
    reference_spectra: Spectra = field(repr=False)
    activity: FloatArray = field(repr=False)
    spectrum: AnySpectrum = field(repr=False)
    engine: str
    notes: tuple[str, ...]

    @property
    def best(self) -> Candidate:
        """The winner."""
        return self.candidates[-1]

    @property
    def best_name(self) -> str:
        """The winner's name in `study`."""
        return list(self.study.named_schemes)[-1]


def optimize(
    study: Study,
    n_windows: int,
    *,
    range: str | None = None,
    step: float = 1.0,
    objective: str = "variance",
) -> OptimizationResult:
    """Search for the best windows, with modelled scatter and weighted least squares.

    Parameters
    ----------
    range : str, optional
        Such as ``"105-160"``. The default is from 25% below the main lines to 15% above them.
    step : float
        Between the possible edges, in keV.
    objective : {"variance", "detection"}
        The least ``variance_ratio``, or the highest ideal-observer SNR for the study's lesion.
    """
    require_study(study)
    request = WindowRequest.for_system(
        study.system, n_windows=n_windows, range=range, step=step, objective=objective
    )
    with located(file=study.file):
        study, notes = _prepared(study, request)
        rows = math.prod(study.system.sinogram_shape)
        scoring_bytes = (
            8.0 * rows * (request.n_steps + 2 * BINS_AT_ONCE) * (2 * n_probes(study.system) + 1)
        )
        require_room(study, max(request.n_windows, BINS_AT_ONCE), scoring_bytes)
        acquisition = Acquisition(study)
        change = lesion_change(acquisition, study.lesion) if study.lesion else None
    return _Search(acquisition, request, change).run(notes)


def _prepared(study: Study, request: WindowRequest) -> tuple[Study, list[str]]:
    """The weighted study of the reference alone, with a lesion if the objective needs one."""
    notes, reference = [], study.reference
    if request.objective == "detection" and study.lesion is None:
        if not study.source.shapes:
            raise InputError("is missing, and detection needs it.", ("lesion",))
        lesion = min(study.source.shapes, key=lambda rod: float(np.prod(rod.outline.semi_axes_cm)))
        others = [rod for rod in study.source.shapes if rod is not lesion]
        if not (others or study.source.background_level or study.source.image):
            raise InputError("is missing, and detection needs it.", ("lesion",))
        study = study.replace(lesion=lesion, source=study.source.with_shapes(others))
        notes.append(
            f"The study has no [lesion], so its smallest rod, at {list(lesion.center_cm)} cm, is "
            "taken out of the source and used as one."
        )
    supplied = study.model_error and study.model_error.projections
    return study.replace(
        schemes={reference: study.named_schemes[reference]},
        analysis={"reference": reference, "weighted": True},
        model_error=None if supplied else study.model_error,  # they lack the winner's edges
        sweep=None,
    ), notes


class _Search:
    def __init__(
        self, acquisition: Acquisition, request: WindowRequest, change: FloatArray | None
    ) -> None:
        self.acquisition, self.study, self.request = acquisition, acquisition.study, request
        self.system, self.edges, self.change = acquisition.system, request.edges_kev, change
        self.barred, self._best_gain = self._barred_windows(), 0.0
        self.rank = rank_of(self.study, acquisition.matrices.primary.eigen)
        reference = Evaluation(acquisition, self.study.readouts[self.study.reference], self.rank)
        if reference.svd.rank < self.rank:
            problem = (
                f"is more than the {reference.svd.rank} components that the reference resolves."
            )
            raise InputError(problem, ("analysis", "rank"), self.rank, file=self.study.file)
        self.reference, self.truncation = reference.spectra, reference.truncation()
        if request.objective == "variance":
            self._aim_at(Objective.variance(reference, self.reference, self.truncation))
            return
        assert change is not None
        support, data = self.system.support, reference.data
        project = partial(acquisition.matrices.project, change)
        variance = data.variance + data.readout.variance(project) / 2
        self.reference_snr = data_snr(data.readout.mean(project), variance)
        self._aim_at(Objective.detection(acquisition.activity[support], change[support]))

    def run(self, notes: list[str]) -> OptimizationResult:
        """Each number of windows starts from the one before, whatever the number asked for."""
        by_variance, found = self.request.objective == "variance", []
        for count in track(range(1, self.request.n_windows + 1), "Searching"):
            found.append(self._least_variance(count) if by_variance else self._most_snr(count))
            if count > 1 and found[-1].gain < found[-2].gain * (1 - 1e-9):
                found[-1] = found[-2]
        best = found[-1]
        if not by_variance:
            exact = self._evaluate(best.windows)[0]
            best = found[-1] = replace(
                best, variance_ratio=exact.variance_ratio, spectra=exact.spectra
            )
        if len(best.windows) < self.request.n_windows:
            notes.append(
                f"No scheme was found that beats this one, with {len(best.windows)} windows."
            )

        layout = tuple(tuple(np.searchsorted(self.edges, w.span_kev)) for w in best.windows)
        every_step = max(np.trace(self.scores, offset=1) / total_score(self.scores, layout), 1.0)
        moves = []
        if self.request.fixed_edges_kev:
            notes.append(
                "The possible edges are those of the system's narrowest windows, whatever the "
                "step. What a shift of an edge loses cannot be told from them."
            )
        else:
            moves = misplacements(self.acquisition, self.objective, best.windows)
        notes += choice_notes(self.study, self.rank, self.truncation, [])
        if any(m.loss < -1e-3 and m.edge_kev in self.request.window.span_kev for m in moves):
            notes.append("The windows reach the end of the range, and a wider range would gain.")
        name = f"Best {len(best.windows)}" + " (new)" * (
            self.study.reference == f"Best {len(best.windows)}"
        )
        assert best.spectra is not None
        if not best.spectra.is_stable_against(self.reference, self.truncation):
            notes = instability_notes([name]) + notes
        schemes = {**self.study.named_schemes, name: Scheme(windows=tuple(map(str, best.windows)))}
        return OptimizationResult(
            study=self.study.replace(schemes=schemes).settled(self.rank, self.truncation),
            request=self.request,
            candidates=found,
            limit_gain=best.gain * float(every_step),
            misplacements=moves,
            reference_spectra=self.reference,
            activity=self.acquisition.activity,
            spectrum=self.acquisition.spectrum,
            engine=current_engine().describe(),
            notes=(*notes, *model_caveats(self.system, {name: best.windows})),
        )

    def _most_snr(self, count: int) -> Candidate:
        (layout,) = best_layouts(self.scores + self.barred, count)
        snr = float(np.sqrt(total_score(self.scores, layout)))
        return Candidate(self._windows(layout), (snr / self.reference_snr) ** 2, snr=snr)

    def _least_variance(self, count: int) -> Candidate:
        """Alternate between the linearized objective and exact evaluations of what it favours."""
        small = self.acquisition.matrices.primary.eigen.symmetry.n_pixels <= _SMALL_PIXELS
        most_trials, least_gain = _SMALL_EFFORT if small else _LARGE_EFFORT
        tried: dict[Layout, Candidate] = {}
        leader: Layout = ()
        while len(tried) < most_trials:
            ranked = best_layouts(self.scores + self.barred, count, len(tried) + 1)
            layout = next((layout for layout in ranked if layout not in tried), None)
            bar = total_score(self.scores, leader) * (1 + least_gain)
            if layout is None or (tried and total_score(self.scores, layout) < bar):
                break
            tried[layout], evaluation = self._evaluate(self._windows(layout))
            if not leader or tried[layout].gain > tried[leader].gain:
                leader = layout
                if tried[leader].gain > self._best_gain:
                    self._best_gain = tried[leader].gain
                    self._aim_at(Objective.variance(evaluation, self.reference, self.truncation))
            del evaluation  # before the next one takes its memory
        return tried[leader]

    def _evaluate(self, windows: tuple[Window, ...]) -> tuple[Candidate, Evaluation]:
        readout = Scheme(windows=tuple(map(str, windows))).readout(self.system.isotope)
        evaluation = Evaluation(self.acquisition, readout, self.rank)
        ratio = evaluation.spectra.variance_ratio_to(self.reference, self.truncation)
        return Candidate(windows, 1 / ratio, ratio, spectra=evaluation.spectra), evaluation

    def _aim_at(self, objective: Objective) -> None:
        self.objective, self.scores = objective, objective.scores(self.system, self.edges)

    def _windows(self, layout: Layout) -> tuple[Window, ...]:
        return tuple(Window(((float(self.edges[a]), float(self.edges[b])),)) for a, b in layout)

    def _barred_windows(self) -> FloatArray:
        """``-inf`` for each pair of edges whose window has no counts, and 0 for the others."""
        spectrum, request = self.acquisition.spectrum, self.request
        if not request.fixed_edges_kev:
            with located("range"):
                spectrum.require_counts(request.window, request.range)
        counts = np.append(0, spectrum.histogram(self.edges))  # NaN where a matrix is lacking
        below, gaps = np.nancumsum(counts), np.cumsum(np.isnan(counts))
        usable = (below - below[:, None] > 1.001 * spectrum.least_counts) & (gaps == gaps[:, None])
        barred = np.where(usable, 0, -np.inf)
        if not best_layouts(barred, request.n_windows):
            problem = f"is too many: not so many windows in {request.window} keV have counts."
            raise InputError(problem, ("n_windows",), request.n_windows)
        return barred
