"""The slices of a measurement as independent tasks, one for each different body."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from svdspect.arrays import FloatArray
from svdspect.linalg.engines import current_engine
from svdspect.physics.slab import adopt_tables, slab_tables
from svdspect.progress import track
from svdspect.reconstruction.estimation import Estimate, estimate
from svdspect.regularizers import Regularizer
from svdspect.studies.matrices import Matrices
from svdspect.studies.measured.bodies import NO_BODY
from svdspect.studies.measured.setup import Setup
from svdspect.systems.projector import Photons
from svdspect.systems.system import System
from svdspect.systems.windows import Window

Outcome = tuple[Estimate, FloatArray]  # with the reprojection


@dataclass(frozen=True, eq=False)
class Job:
    """The slices that share a body, and so a decomposition."""

    system: System
    windows: tuple[Window, ...]
    photons: Photons
    slices: list[int]
    counts: FloatArray  # (slice, row of the matrix)


def jobs_of(setup: Setup, counts: FloatArray, photons: Photons) -> list[Job]:
    """For counts of shape (slice, window, view, bin)."""
    return [
        Job(
            setup.system.replace(body=body),
            setup.windows,
            "primary" if body is NO_BODY else photons,
            slices,
            counts[slices].reshape(len(slices), -1),
        )
        for body, slices in setup.bodies
    ]


def run_jobs(jobs: Sequence[Job], regularizer: Regularizer, bytes_each: float) -> Iterable[Outcome]:
    """On the current engine, in order."""
    materials = {job.system.slab_material for job in jobs if job.photons == "all"}
    slabs = {name: slab_tables(jobs[0].system.isotope, name) for name in materials}
    outcomes = current_engine().jobs(_run, jobs, regularizer, slabs, bytes_each=bytes_each)
    return track(outcomes, "Slices", len(jobs))


def _run(job: Job, regularizer: Regularizer, slabs: Mapping[str, Any]) -> Outcome:
    for name, tables in slabs.items():  # so that a worker does not simulate them again
        adopt_tables(job.system.isotope, name, tables)
    problem = Matrices(job.system, job.windows[0]).problem(job.windows, job.photons)
    found = estimate(problem, regularizer, job.counts)
    return found, (problem.matrix @ found.images[:, job.system.support].T).T
