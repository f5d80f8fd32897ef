"""A system is of one of two kinds: a modelled camera, or the user's matrices."""

from collections.abc import Mapping
from typing import Any

from svdspect.errors import InputError
from svdspect.systems.supplied.system import MatrixSystem
from svdspect.systems.system import System

AnySystem = System | MatrixSystem


def require_geometry(system: AnySystem, purpose: str) -> System:
    """Refuse a system of matrices, for a purpose that needs the camera itself."""
    if isinstance(system, MatrixSystem):
        raise InputError(
            f"{purpose} needs the geometry of a parallel-hole camera, and a system that is given "
            "as matrices has none."
        )
    return system


def any_system(value: Any) -> AnySystem:
    """A system, or the one that a table of keys describes."""
    if isinstance(value, System | MatrixSystem):
        return value
    if isinstance(value, str):
        raise InputError("must be a system: pass it through load_system first.", value=value)
    if not isinstance(value, Mapping):
        raise InputError("must be a table of keys.", value=value)
    return MatrixSystem(**value) if names_matrices(value) else System(**value)


def names_matrices(keys: Mapping[str, Any]) -> bool:
    """Whether a system's keys are those of a `MatrixSystem`."""
    return any(str(key).strip().lower() in ("matrices", "image_shape") for key in keys)
