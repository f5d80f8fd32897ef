"""Systems that are nothing but the user's own transfer matrices."""

from svdspect.systems.supplied.kinds import (
    AnySystem,
    any_system,
    names_matrices,
    require_geometry,
)
from svdspect.systems.supplied.system import MatrixSystem

__all__ = ["AnySystem", "MatrixSystem", "any_system", "names_matrices", "require_geometry"]
