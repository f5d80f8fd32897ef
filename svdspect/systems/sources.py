"""The source: a background that fills the body, with rods in it."""

from typing import Self

import numpy as np
from pydantic import model_validator

from svdspect.arrays import FloatArray
from svdspect.errors import InputError
from svdspect.recipe import Length, NonNegative, Point, Recipe
from svdspect.systems.ellipses import Ellipse
from svdspect.systems.scene import Scene

_ALL_AROUND_DEG = np.arange(0, 360, 0.25)
_ROUNDING_CM = 1e-9


class Rod(Recipe):
    """A round region whose activity per area is ``level``, in place of what lies under it."""

    center_cm: Point
    diameter_cm: Length
    level: NonNegative

    @property
    def outline(self) -> Ellipse:
        """The rod's cross section."""
        radius = self.diameter_cm / 2
        return Ellipse.model_construct(semi_axes_cm=(radius, radius), center_cm=self.center_cm)


class Phantom(Recipe):
    """The shape of a source. Levels are relative, and later rods cover earlier ones."""

    background: NonNegative = 1.0
    rods: tuple[Rod, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.background or any(rod.level for rod in self.rods)):
            problem = "leaves the source empty, because no rod has any activity either."
            raise InputError(problem, ("background",), self.background)
        return self

    def check_fits(self, scene: Scene) -> None:
        """Refuse a source that the unknowns cannot hold, or that the camera would hit."""
        if self.background and (problem := _misfit(scene.body, scene)):
            raise InputError(f"fills the body, which {problem}", ("background",), self.background)
        for index, rod in enumerate(self.rods):
            if problem := _misfit(rod.outline, scene):
                problem = f"places a rod of {rod.diameter_cm:g} cm so that it {problem}"
                raise InputError(problem, ("rods", index, "center_cm"), rod.center_cm)

    def image(self, scene: Scene) -> FloatArray:
        """The levels on a scene's grid, with area-weighted edge pixels, of shape (y, x)."""
        image = self.background * scene.body.coverage(scene.grid)
        for rod in self.rods:
            covered = rod.outline.coverage(scene.grid)
            image = image * (1 - covered) + rod.level * covered
        return np.where(scene.support, image, 0.0)


def _misfit(shape: Ellipse, scene: Scene) -> str | None:
    reach = shape.reach_cm(_ALL_AROUND_DEG).max()
    if reach > scene.support_radius_cm + _ROUNDING_CM:
        return (
            f"reaches {reach:.4g} cm from the axis. That is outside the support, whose radius is "
            f"{scene.support_radius_cm:g} cm."
        )
    if shape.reach_cm(np.arange(0.0, 360, 90)).max() > scene.grid.half_width_cm + _ROUNDING_CM:
        return f"reaches outside the support: the grid ends at ±{scene.grid.half_width_cm:g} cm."
    angles = scene.clearance_angles_deg
    if (shape.reach_cm(angles) > scene.orbit.radii_cm(angles) + _ROUNDING_CM).any():
        return "reaches into the camera."
    return None
