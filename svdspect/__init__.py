"""Noise propagation in SPECT, from the SVD of explicit transfer matrices."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from svdspect.errors import InputError as InputError
    from svdspect.io.data_files import load_projections as load_projections
    from svdspect.io.inspection import inspect as inspect
    from svdspect.io.matrices import save_matrices as save_matrices
    from svdspect.io.measurements import reconstruct as reconstruct
    from svdspect.io.recipes import load_study as load_study
    from svdspect.io.recipes import load_system as load_system
    from svdspect.io.stored_results import load_results as load_results
    from svdspect.linalg.choice import engine as engine
    from svdspect.noise.covariance import ImageCovariance as ImageCovariance
    from svdspect.noise.iterative import Iterative as Iterative
    from svdspect.reconstruction.decomposing import decompose as decompose
    from svdspect.reconstruction.decomposition import Decomposition as Decomposition
    from svdspect.reconstruction.regressor import SpectralReconstructor as SpectralReconstructor
    from svdspect.report.publish import save as save
    from svdspect.report.terminal import progress_bars as progress_bars
    from svdspect.studies.analysis import analyze as analyze
    from svdspect.studies.comparison import compare as compare
    from svdspect.studies.optimization import optimize as optimize
    from svdspect.studies.study import Study as Study
    from svdspect.systems.supplied import MatrixSystem as MatrixSystem
    from svdspect.systems.system import System as System

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "Decomposition": "reconstruction.decomposition",
    "ImageCovariance": "noise.covariance",
    "InputError": "errors",
    "Iterative": "noise.iterative",
    "MatrixSystem": "systems.supplied",
    "SpectralReconstructor": "reconstruction.regressor",
    "Study": "studies.study",
    "System": "systems.system",
    "analyze": "studies.analysis",
    "compare": "studies.comparison",
    "decompose": "reconstruction.decomposing",
    "engine": "linalg.choice",
    "inspect": "io.inspection",
    "load_projections": "io.data_files",
    "load_results": "io.stored_results",
    "load_study": "io.recipes",
    "load_system": "io.recipes",
    "optimize": "studies.optimization",
    "progress_bars": "report.terminal",
    "reconstruct": "io.measurements",
    "save": "report.publish",
    "save_matrices": "io.matrices",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "regularizers":
        return import_module("svdspect.regularizers")
    if name not in _HOMES:
        raise AttributeError(f"module 'svdspect' has no attribute {name!r}")
    return getattr(import_module(f"svdspect.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "regularizers"]
