"""``reconstruct``: measured projections to images and their variance, slice by slice."""

import re
import timeit
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast, get_args

import numpy as np

from svdspect.arrays import FloatArray, ratio_or_zero
from svdspect.errors import InputError, located
from svdspect.linalg.engines import current_engine
from svdspect.physics.slab import adopt_tables, slab_tables
from svdspect.progress import track
from svdspect.recipe import Positive, Recipe, choose
from svdspect.reconstruction.estimation import Estimate, estimate
from svdspect.regularizers import Mlem, Regularizer
from svdspect.regularizers.kinds import as_regularizer
from svdspect.studies.caveats import model_caveats
from svdspect.studies.matrices import Matrices
from svdspect.studies.measured_bodies import NO_BODY
from svdspect.studies.measured_checks import fit_notes, noise_notes, noise_ratio
from svdspect.studies.measured_setup import Completion, Setup
from svdspect.systems.measured import Projections
from svdspect.systems.mirrors import find_mirrors
from svdspect.systems.projector import Photons
from svdspect.systems.system import System
from svdspect.systems.windows import Window

_SLICE_PROBES = 100


_PASSES = 5  # over the matrix: FᵀF, the coefficients, two for the noise, and the reprojection


@dataclass(frozen=True, eq=False)
class ReconstructionResult:
    """Images, in counts for each view from the same source in air.

    Attributes
    ----------
    image, variance_image, attenuation_map : ndarray of shape (slice, y, x)
    counts, reprojection : ndarray of shape (slice, window, view, bin)
    slices : range
        The detector rows.
    regularizers : list
        For each slice, the fixed regularizer that made it.
    noise_ratio : float
        The variance of the counts, as their finest detail shows it, over that of Poisson data.
    """

    image: FloatArray
    variance_image: FloatArray
    attenuation_map: FloatArray
    counts: FloatArray
    reprojection: FloatArray
    slices: range
    system: System
    data: Projections
    regularizers: list[Regularizer]
    noise_ratio: float | None
    settings: dict[str, Any]
    engine: str
    notes: tuple[str, ...]

    @property
    def slice_cm(self) -> float:
        """The rows' height, or else the bins' width."""
        return self.data.row_cm or self.system.camera.bin_cm

    @cached_property
    def slice_misfits(self) -> FloatArray:
        """For each slice, the reprojection's squared error over what Poisson noise alone gives."""
        squares = ((self.counts - self.reprojection) ** 2).sum(axis=(1, 2, 3))
        return ratio_or_zero(squares, self.counts.sum(axis=(1, 2, 3)))

    @property
    def misfit(self) -> float:
        """The same, of all slices together. It is near 1 where the images fit."""
        return _misfit(self.counts, self.reprojection)


class _Scale(Recipe):
    scale: Positive


@dataclass(frozen=True, eq=False)
class _Job:
    """The slices that share a body, and so a decomposition."""

    system: System
    photons: Photons
    slices: list[int]
    counts: FloatArray


class Reconstruction:
    """A checked request. See ``svdspect.reconstruct`` for its parameters."""

    def __init__(
        self,
        data: Projections,
        system: Mapping[str, Any],
        system_file: str | None = None,
        *,
        regularizer: Any = "wiener",
        slices: str | int | range | None = None,
        windows: str | Sequence[str] = (),
        photons: str | None = None,
        scale: float = 1.0,
    ) -> None:
        with located("regularizer"):
            self._regularizer = as_regularizer(regularizer)
            if self._regularizer.knows_source:
                problem = 'needs the true source. Give a number, or a rule such as "gcv".'
                raise InputError(problem, value=regularizer)
        self._data, self._scale = data, _Scale(scale=scale).scale
        self._rows = _rows(slices, data.counts.shape[2])
        self._regularizer, self._probe_notes = _with_probes(self._regularizer, len(self._rows))
        completion = Completion(data, system, system_file)
        with located("photons"):
            usual = "all" if completion.has_body else "primary"
            self._photons = cast(Photons, choose(photons or usual, get_args(Photons)[:2], "choice"))
            if self._photons == "all" and not completion.has_body:
                raise InputError("needs a body from --system, to scatter in.", value=photons)
        asked = [windows] if isinstance(windows, str) else list(windows)
        self._setup = completion.setup(self._rows, asked, self._photons == "all")
        self._counts = self._scale * self._setup.counts
        if not 0 < self._counts.sum() < 1e30:
            what = "no" if not self._counts.any() else "over 1e30"
            raise InputError(f"has {what} counts in these slices and windows.", file=data.file)
        self._jobs = [
            _Job(
                self._setup.system.replace(body=body),
                "primary" if body is NO_BODY else self._photons,
                same,
                self._counts[same].reshape(len(same), -1),
            )
            for body, same in self._setup.bodies
        ]
        self._require_room()

    def forecast(self) -> str:
        """What is about to be done, and how long that will take."""
        n_slices, n_jobs = len(self._rows), len(self._jobs)
        words = f"{n_slices} slice{'s' * (n_slices > 1)} of {self._n_pixels:,} pixels"
        if not self._regularizer.is_spectral:
            return f"{words}, with {n_jobs} matri{'ces' if n_jobs > 1 else 'x'}."
        seconds = sum(self._seconds(job) for job in (self._jobs[0], self._jobs[n_jobs // 2]))
        seconds *= n_jobs / 2
        duration = f"{seconds / 60:,.0f} minutes" if seconds > 100 else f"{max(seconds, 1):.0f} s"
        return (
            f"{words}, with {n_jobs} decomposition{'s' * (n_jobs > 1)}: about {duration} on this "
            "machine, or less if they are stored."
        )

    def run(self) -> ReconstructionResult:
        """Do it."""
        setup, jobs, engine, n_slices = self._setup, self._jobs, current_engine(), len(self._rows)
        system, materials = (
            setup.system,
            {j.system.slab_material for j in jobs if j.photons == "all"},
        )
        slabs = {name: slab_tables(system.isotope, name) for name in materials}
        shared = setup.windows, self._regularizer, slabs
        outcomes = engine.jobs(_run_job, jobs, *shared, bytes_each=self._job_bytes)
        image, variance, attenuation = np.zeros((3, n_slices, *system.grid.shape))
        reprojection, settled = np.zeros_like(self._counts), [self._regularizer] * n_slices
        notes = [*setup.notes, *self._probe_notes]
        for (found, seen), job in zip(track(outcomes, "Slices", len(jobs)), jobs, strict=True):
            image[job.slices], variance[job.slices] = found.images, found.variance_images
            reprojection[job.slices] = seen.reshape(-1, *reprojection.shape[1:])
            attenuation[job.slices] = job.system.attenuation_map * (job.system.body is not NO_BODY)
            for index in job.slices:
                settled[index] = found.regularizer
            notes += found.notes
        ratio = noise_ratio(self._counts)
        notes += self._method_notes() + noise_notes(self._counts, ratio, self._scale)
        notes += fit_notes(_misfit(self._counts, reprojection), ratio)
        return ReconstructionResult(
            *(image, variance, attenuation, self._counts, reprojection, self._rows, system),
            data=self._data,
            regularizers=settled,
            noise_ratio=ratio,
            settings=self._settings(setup),
            engine=engine.describe(),
            notes=tuple(dict.fromkeys(notes)),
        )

    def _settings(self, setup: Setup) -> dict[str, Any]:
        system = setup.system.to_dict()
        if len(self._jobs) > 1 or setup.system.body is NO_BODY:
            del system["body"]
        return {
            "slices": f"{self._rows[0]}-{self._rows[-1]}",
            "windows": list(map(str, setup.windows)),
            "photons": self._photons,
            "scale": self._scale,
            "regularizer": self._regularizer.to_dict(),
            "system": system,
        }

    def _method_notes(self) -> list[str]:
        notes = ["Each slice comes from its own detector row, so blur along the axis remains."]
        if len(self._jobs) > 1 and not self._regularizer.is_settled:
            notes.append(
                "Slices with different maps get a filter each, so their resolution may differ. A "
                "regularizer with fixed numbers is the same for all."
            )
        if self._photons == "all":
            windows = {str(window): [window] for window in self._setup.windows}
            caveats = model_caveats(self._setup.system, windows)
            notes += [note.partition(" A [model_error]")[0] for note in caveats]
        return notes

    @property
    def _n_pixels(self) -> int:
        return int(self._setup.system.plane_support.sum())

    def _require_room(self) -> None:
        system, n_windows = self._setup.system, len(self._setup.windows)
        try:
            # The best case first, because looking for symmetry itself takes memory.
            system.require_room(n_windows, self._square_bytes(4))
            system.require_room(n_windows, self._square_bytes(self._n_blocks))
        except InputError as error:
            advice = "Give --system a coarser grid, or a smaller grid.support_radius_cm."
            error.problem = error.problem.replace("Make the study smaller.", advice)
            raise

    @property
    def _n_blocks(self) -> int:
        return find_mirrors(self._setup.system).symmetry.order if len(self._jobs) == 1 else 1

    def _square_bytes(self, n_blocks: int) -> float:
        """The vectors, the Gram matrix and LAPACK's work space."""
        squares = 5 / n_blocks if self._regularizer.is_spectral else 0
        return 8 * squares * self._setup.system.estimated_pixels**2 + 4 * self._counts.nbytes

    @property
    def _job_bytes(self) -> float:
        working = self._setup.system.working_bytes(len(self._setup.windows))
        return working + self._square_bytes(self._n_blocks)

    def _seconds(self, job: _Job) -> float:
        """From the operations that it takes, and this machine's speed at each kind."""
        n_blocks = find_mirrors(job.system).symmetry.order
        matrix = job.system.matrix_of(self._setup.windows, job.photons)
        matrix.view_rows(0)  # compiles, and makes the tables
        square = np.ones((1024, 1024))
        views = np.linspace(1, job.system.orbit.views - 1, 4).astype(int).tolist()
        view_seconds = np.median(
            [timeit.timeit(partial(matrix.view_rows, v), number=1) for v in views]
        )
        product_seconds = min(timeit.repeat(lambda: square @ square, number=1, repeat=3))
        n_rows, size = matrix.shape[0], self._n_pixels / n_blocks
        # FᵀF and two passes for the noise; the eigenvectors, at about a fifth of that speed.
        operations = 5 * n_rows * size**2 + 25 * n_blocks * size**3
        kept = min(current_engine().retained_bytes() / (8 * n_rows * size), 1)
        passes = 1 + (_PASSES - 1) * (1 - kept)  # rows that are not kept are built again
        building = passes * view_seconds * job.system.orbit.views / n_blocks
        return float(building + operations * product_seconds / (2 * 1024**3))


def _run_job(
    job: _Job, windows: tuple[Window, ...], regularizer: Regularizer, slabs: Mapping[str, Any]
) -> tuple[Estimate, FloatArray]:
    for name, tables in slabs.items():  # so that a worker does not simulate them again
        adopt_tables(job.system.isotope, name, tables)
    problem = Matrices(job.system, windows[0]).problem(windows, job.photons)
    found = estimate(problem, regularizer, job.counts)
    return found, (problem.matrix @ found.images[:, job.system.support].T).T


def _with_probes(regularizer: Regularizer, n_slices: int) -> tuple[Regularizer, list[str]]:
    """MLEM's exact variance takes a pass for every pixel of every slice, so estimate it."""
    is_exact = isinstance(regularizer, Mlem) and not regularizer.realizations
    if n_slices == 1 or not is_exact or dict(regularizer)["noise"] != "analytic":
        return regularizer, []
    note = (
        f"Each slice's variance is from {_SLICE_PROBES} random probes, which leave an error of "
        f"about {(2 / _SLICE_PROBES) ** 0.5:.0%} in each pixel. The key realizations sets how many."
    )
    return regularizer.replace(realizations=_SLICE_PROBES), [note]


def _misfit(counts: FloatArray, reprojection: FloatArray) -> float:
    return float(((counts - reprojection) ** 2).sum() / counts.sum())


def _rows(slices: str | int | range | None, n_rows: int) -> range:
    if slices is None:
        return range(n_rows)
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-\u2013]\s*(\d{1,9})\s*)?", str(slices))
    rows = range(int(match[1]), int(match[2] or match[1]) + 1) if match else slices
    if not (isinstance(rows, range) and rows.step == 1 and 0 <= rows.start < rows.stop <= n_rows):
        problem = f'must be one row, or the first and the last, within "0-{n_rows - 1}".'
        raise InputError(problem, ("slices",), slices)
    return rows
