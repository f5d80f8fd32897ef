"""The memory and the time that a reconstruction will take."""

import timeit
from dataclasses import dataclass
from functools import partial
from statistics import fmean

import numpy as np

from svdspect.errors import InputError
from svdspect.linalg.engines import current_engine
from svdspect.studies.measured.jobs import Job
from svdspect.studies.measured.setup import Setup
from svdspect.systems.mirrors import find_mirrors

_PASSES = 5  # over the matrix: FᵀF, the coefficients, two for the noise, and the reprojection


@dataclass(frozen=True, eq=False)
class Cost:
    """Of some jobs. Only a spectral regularizer needs decompositions."""

    setup: Setup
    jobs: list[Job]
    is_spectral: bool

    def require_room(self) -> None:
        """Refuse jobs that do not fit in memory."""
        system, n_windows = self.setup.system, len(self.setup.windows)
        try:
            # The best case first, because looking for symmetry itself takes memory.
            system.require_room(n_windows, self._square_bytes(4))
            system.require_room(n_windows, self._square_bytes(self._n_blocks))
        except InputError as error:
            advice = "Give --system a coarser grid, or a smaller grid.support_radius_cm."
            error.problem = error.problem.replace("Make the study smaller.", advice)
            raise

    @property
    def job_bytes(self) -> float:
        """What one job needs."""
        working = self.setup.system.working_bytes(len(self.setup.windows))
        return working + self._square_bytes(self._n_blocks)

    def forecast(self) -> str:
        """In words."""
        n_slices, n_jobs = len(self.setup.counts), len(self.jobs)
        words = f"{n_slices} slice{'s' * (n_slices > 1)} of {self._n_pixels:,} pixels"
        if not self.is_spectral:
            return f"{words}, with {n_jobs} matri{'ces' if n_jobs > 1 else 'x'}."
        seconds = n_jobs * fmean(self._seconds(self.jobs[index]) for index in {0, n_jobs // 2})
        duration = f"{seconds / 60:,.0f} minutes" if seconds > 100 else f"{max(seconds, 1):.0f} s"
        return (
            f"{words}, with {n_jobs} decomposition{'s' * (n_jobs > 1)}: about {duration} on this "
            "machine, or less if they are stored."
        )

    @property
    def _n_pixels(self) -> int:
        return int(self.setup.system.plane_support.sum())

    @property
    def _n_blocks(self) -> int:
        return find_mirrors(self.setup.system).symmetry.order if len(self.jobs) == 1 else 1

    def _square_bytes(self, n_blocks: int) -> float:
        """The vectors, the Gram matrix and LAPACK's work space."""
        squares = 5 / n_blocks if self.is_spectral else 0
        return 8 * squares * self.setup.system.estimated_pixels**2 + 4 * self.setup.counts.nbytes

    def _seconds(self, job: Job) -> float:
        """From the operations that it takes, and this machine's speed at each kind."""
        n_blocks = find_mirrors(job.system).symmetry.order
        matrix = job.system.matrix_of(job.windows, job.photons)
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
