"""The source: an image or a background that fills the body, with rods in it."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from svdspect.arrays import FloatArray
from svdspect.errors import InputError, located
from svdspect.recipe import Angle, Length, LengthPair, Number, Point, Recipe
from svdspect.recipe_arrays import Image
from svdspect.systems.ellipses import Ellipse
from svdspect.systems.geometry import Grid
from svdspect.systems.rasters import Raster
from svdspect.systems.scene import Scene

_ALL_AROUND_DEG = np.arange(0, 360, 0.25)
_ROUNDING_CM = 1e-9

Level = Annotated[Number, Field(ge=0, le=1e12)]


class Spot(Recipe):
    """A circle, or an ellipse."""

    center_cm: Point
    diameter_cm: Length | None = None
    semi_axes_cm: LengthPair | None = None
    rotation_deg: Angle = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one_of("diameter_cm", "semi_axes_cm")
        return self

    @property
    def outline(self) -> Ellipse:
        """The cross section."""
        radius = (self.diameter_cm or 0) / 2
        return Ellipse.model_construct(
            semi_axes_cm=self.semi_axes_cm or (radius, radius),
            center_cm=self.center_cm,
            rotation_deg=self.rotation_deg,
        )

    def scaled(self, factor: float) -> Self:
        """The spot enlarged about the axis."""
        keys = ("center_cm", "diameter_cm" if self.diameter_cm else "semi_axes_cm")
        return self.replace(**{key: np.multiply(factor, getattr(self, key)) for key in keys})

    def check_fits(self, scene: Scene) -> None:
        """Refuse a spot that the unknowns cannot hold."""
        if problem := _misfit(self.outline.reach_cm, scene):
            problem = (
                f"puts a shape {2 * max(self.outline.semi_axes_cm):g} cm wide where it {problem}"
            )
            raise InputError(problem, ("center_cm",), self.center_cm)


class Rod(Spot):
    """A spot whose activity per area is ``level``, in place of what lies under it."""

    level: Level


class Phantom(Recipe):
    """The shape of a source. Levels are relative, and later rods cover earlier ones."""

    background: Level | None = None
    image: Image | None = None
    image_pixel_cm: Length | None = None
    rods: tuple[Rod, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        has_image = self.image is not None and self.image.values.any()
        if not (has_image or self.background_level or any(rod.level for rod in self.rods)):
            problem = "leaves the source empty, because nothing else has any activity either."
            raise InputError(problem, ("background",), self.background_level)
        return self

    @property
    def background_level(self) -> float:
        """As given, or else 1, unless there is an image."""
        return float(self.image is None) if self.background is None else self.background

    def scaled(self, factor: float, grid: Grid) -> Self:
        """The source enlarged about the axis."""
        pixel_cm = None if self.image is None else factor * self._raster(grid).pixel_cm
        return self.replace(rods=[rod.scaled(factor) for rod in self.rods], image_pixel_cm=pixel_cm)

    def check_fits(self, scene: Scene) -> None:
        """Refuse a source that the unknowns cannot hold, or that the camera would hit."""
        level = self.background_level
        if level and (problem := _misfit(scene.body.reach_cm, scene)):
            raise InputError(f"fills the body, which {problem}", ("background",), level)
        if self.image is not None and self.image.values.any():
            self._check_image(self.image.values, scene)
        for index, rod in enumerate(self.rods):
            with located("rods", index):
                rod.check_fits(scene)

    def levels(self, scene: Scene) -> FloatArray:
        """The mean level in each pixel of the support, of shape (y, x)."""
        return np.where(scene.support, scene.grid.averaged(self.fine_levels(scene)), 0.0)

    def fine_levels(self, scene: Scene) -> FloatArray:
        """The levels on the grid's fine pixels."""
        grid = scene.grid.fine
        image = self.background_level * scene.body.coverage(grid)
        if self.image is not None:
            image += self._raster(scene.grid).resample(self.image.values, grid)
        for rod in self.rods:
            image = rod.outline.painted_over(image, rod.level, grid)
        return image

    def _raster(self, grid: Grid) -> Raster:
        assert self.image is not None
        return Raster(self.image.values.shape, self.image_pixel_cm or grid.pixel_cm)

    def _check_image(self, values: FloatArray, scene: Scene) -> None:
        raster, size = self._raster(scene.grid), scene.grid.size
        if self.image_pixel_cm is None and values.shape != (size, size):
            problem = f"is not {size} by {size}, as the grid is. Give its image_pixel_cm."
            raise InputError(problem, ("image",), self.image)
        held = raster.resample(values, scene.grid)[scene.support].sum() * scene.grid.pixel_cm**2
        lost = 1 - held / (values.sum() * raster.pixel_cm**2)
        misfit = _misfit(partial(raster.reach_cm, values > 0), scene)
        if lost > 1e-9 and misfit:
            problem = f"has {lost:.2g} of its activity outside the support: it {misfit}"
            raise InputError(problem, ("image",), self.image)


def _misfit(reach_cm: Callable[[FloatArray], FloatArray], scene: Scene) -> str | None:
    reach = reach_cm(_ALL_AROUND_DEG).max()
    if reach > scene.support_radius_cm + _ROUNDING_CM:
        return (
            f"reaches {reach:.4g} cm from the axis. That is outside the support, whose radius is "
            f"{scene.support_radius_cm:g} cm."
        )
    if reach_cm(np.arange(0.0, 360, 90)).max() > scene.grid.half_width_cm + _ROUNDING_CM:
        return f"reaches outside the support: the grid ends at ±{scene.grid.half_width_cm:g} cm."
    angles, radii = scene.sampled_orbit()
    if (reach_cm(angles) > radii + _ROUNDING_CM).any():
        return "reaches into the camera."
    return None
