"""The memory that a study needs, known before it starts."""

from svdspect.errors import InputError
from svdspect.studies.study import Study
from svdspect.systems.mirrors import find_mirrors
from svdspect.systems.transfer import retained_bytes

_LIBRARIES_BYTES = 300e6


def require_room(study: Study) -> None:
    """Refuse a study that is too large for this machine, or whose rank exceeds its pixels."""
    system = study.system
    n_windows = max(len(scheme.windows) for scheme in study.named_schemes.values())
    # The best case first, because looking for symmetry itself takes memory.
    system.require_room(n_windows, analysis_bytes(study, n_blocks=4))
    system.require_room(n_windows, analysis_bytes(study, find_mirrors(system).symmetry.order))
    n_pixels = int(system.support.sum())
    for key, value in (("rank", study.analysis.rank), ("truncation", study.analysis.truncation)):
        if value and value > n_pixels:
            problem = f"is more than the {n_pixels} pixels of the support."
            raise InputError(problem, ("analysis", key), value)


def analysis_bytes(study: Study, n_blocks: int) -> float:
    """Peak memory, apart from what applying one matrix takes."""
    system = study.system
    # Counted in matrices of pixels by pixels: V_p, V, H, and the products that join them.
    squares = 2.5 if n_blocks > 1 and not study.analysis.weighted else 7.5
    n_windows = sum(len(scheme.windows) for scheme in study.named_schemes.values()) + 1
    sinograms = 8.0 * n_windows * system.orbit.views * system.camera.bins
    retained = min(2 * retained_bytes(), sinograms * system.estimated_pixels / n_blocks)
    return 8 * squares * system.estimated_pixels**2 + retained + 2 * sinograms + _LIBRARIES_BYTES
