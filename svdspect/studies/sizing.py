"""The memory that a study needs, known before it starts."""

from svdspect.errors import InputError
from svdspect.studies.study import Study
from svdspect.systems.mirrors import find_mirrors
from svdspect.systems.transfer import retained_bytes
from svdspect.systems.transport import transport_bytes

_LIBRARIES_BYTES = 300e6
_PROBE_COLUMNS = 256


def require_room(study: Study, n_windows: int = 1, more_bytes: float = 0.0) -> None:
    """Refuse a study that is too large for this machine, or whose rank exceeds its pixels."""
    system = study.system
    n_windows = max(n_windows, *(len(readout.acquired) for readout in study.readouts.values()))
    # The best case first, because looking for symmetry itself takes memory.
    system.require_room(n_windows, more_bytes + analysis_bytes(study, n_windows, n_blocks=4))
    n_blocks = find_mirrors(system).symmetry.order
    system.require_room(n_windows, more_bytes + analysis_bytes(study, n_windows, n_blocks))
    n_pixels = int(system.support.sum())
    for key, value in (("rank", study.analysis.rank), ("truncation", study.analysis.truncation)):
        if value and value > n_pixels:
            problem = f"is more than the {n_pixels} pixels of the support."
            raise InputError(problem, ("analysis", key), value)


def analysis_bytes(study: Study, n_windows: int, n_blocks: int) -> float:
    """Peak memory, apart from what applying one matrix takes."""
    system, readouts = study.system, study.readouts.values()
    # Counted in matrices of pixels by pixels: V_p, V, H, and the products that join them.
    squares = 2.5 if n_blocks > 1 and not (study.analysis.weighted or study.lesion) else 7.5
    if study.sweep and not study.analysis.weighted:
        squares += 2 * len(readouts) / n_blocks
    sinogram = 8.0 * system.orbit.views * system.camera.bins
    sinograms = sinogram * (sum(len(readout.acquired) for readout in readouts) + n_windows)
    total = 8 * squares * system.estimated_pixels**2 + 2 * sinograms + _LIBRARIES_BYTES
    total += min(2 * retained_bytes(), sinograms * system.estimated_pixels / n_blocks)
    if study.analysis.points_cm or study.lesion:
        total += 2 * _PROBE_COLUMNS * n_windows * sinogram
    if study.model_error and not study.model_error.projections:
        total += transport_bytes(system)
    return total
