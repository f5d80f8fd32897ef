"""What stands where: the checked description of a system, and each view's geometry."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from pydantic import model_validator

from svdspect.arrays import BoolArray, FloatArray, read_only
from svdspect.errors import InputError
from svdspect.machine import require_memory
from svdspect.physics.camera import Camera, Collimator
from svdspect.physics.isotopes import Isotope
from svdspect.physics.materials import material
from svdspect.physics.slab import DEEPEST_CM
from svdspect.recipe import Recipe
from svdspect.systems.bodies import Body
from svdspect.systems.geometry import Grid, Orbit, camera_frame

_MOST_CHECKED_VIEWS = 3600


class Scene(Recipe):
    """An isotope in a body, a camera on its orbit, and the grid of unknowns."""

    isotope: Isotope
    camera: Camera
    collimator: Collimator
    orbit: Orbit
    grid: Grid
    body: Body

    @model_validator(mode="after")
    def _check(self) -> Self:
        angles = self.clearance_angles_deg
        reach = self.body.reach_cm(angles)
        intrusion = reach - self.orbit.radii_cm(angles)
        if intrusion.max() > 1e-9:
            raise InputError(
                "puts the camera inside the body, which reaches "
                f"{reach[intrusion.argmax()]:.4g} cm from the axis.",
                ("orbit", "radius_cm"),
                self.orbit.radius_cm,
            )
        if self.deepest_cm > DEEPEST_CM:
            raise InputError(
                f"is as thick as {self.deepest_cm:.4g} cm of water, and the scatter model ends "
                f"at {DEEPEST_CM:g} cm.",
                ("body",),
                self.body.to_dict(),
            )
        innermost = 0 if self.grid.size % 2 else self.grid.pixel_cm / math.sqrt(2)
        if self.support_radius_cm < innermost:
            problem = f"leaves no pixel in the support, of radius {self.support_radius_cm:g} cm."
            raise InputError(problem, ("grid",), self.grid.to_dict())
        return self

    @property
    def clearance_angles_deg(self) -> FloatArray:
        """The views' angles, thinned out if there are very many."""
        return self.orbit.model_copy(
            update={"views": min(self.orbit.views, _MOST_CHECKED_VIEWS)}
        ).angles_deg

    @property
    def support_radius_cm(self) -> float:
        """As given, or else the grid's inscribed circle, cut to the orbit."""
        farthest = float(self.orbit.radii_cm(self.clearance_angles_deg).max())
        return self.grid.support_radius_cm or min(self.grid.half_width_cm, farthest)

    @property
    def support(self) -> BoolArray:
        """The pixels that are unknowns, of shape (y, x). They are the columns, in C order."""
        return _support(self.grid, self.support_radius_cm)

    @property
    def estimated_pixels(self) -> float:
        """About how many pixels the support has, found without drawing it."""
        radius, half = self.support_radius_cm / self.grid.pixel_cm, self.grid.size / 2
        if radius <= half:
            return math.pi * radius**2
        if radius >= half * math.sqrt(2):
            return 4 * half**2
        cap = radius**2 * math.acos(half / radius) - half * math.sqrt(radius**2 - half**2)
        return math.pi * radius**2 - 4 * cap

    @property
    def water_equivalence(self) -> FloatArray:
        """Each region's attenuation over that of water, at the line of highest yield."""
        peak = np.array([self.isotope.peak_kev])
        return np.asarray(self.body.attenuation(peak)[0] / material("water").attenuation(peak))

    @property
    def deepest_cm(self) -> float:
        """An upper bound on the water-equivalent depth of any point."""
        return self.body.longest_path(self.water_equivalence)

    @property
    def attenuation_map(self) -> FloatArray:
        """Attenuation in 1/cm at the line of highest yield, of shape (y, x)."""
        return self.body.attenuation_map(self.grid, self.isotope.peak_kev)


@lru_cache(maxsize=8)
def _support(grid: Grid, radius_cm: float) -> BoolArray:
    require_memory(9.0 * grid.size**2, "Use a coarser grid.", ("grid", "size"), grid.size)
    squares = grid.centers_cm**2
    return read_only(squares[:, None] + squares <= radius_cm**2 * (1 + 1e-12))


class Sightlines:
    """Where the support's pixels lie in each view, and how much of the body hides them."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.angles_deg = scene.orbit.angles_deg
        self.radii_cm = scene.orbit.radii_cm(self.angles_deg)
        rows, columns = np.nonzero(scene.support)
        self.x_cm, self.y_cm = scene.grid.centers_cm[columns], scene.grid.centers_cm[rows]
        self.attenuation = scene.body.attenuation(scene.isotope.energies_kev)
        self.water_equivalence = scene.water_equivalence

    def view(self, index: int) -> "View":
        """One view's geometry."""
        angle = float(self.angles_deg[index])
        offsets, heights = camera_frame(self.x_cm, self.y_cm, angle)
        return View(self, angle, offsets, heights, self.radii_cm[index] - heights)


@dataclass(frozen=True, eq=False)
class View:
    """The support's pixels as the camera sees them from one angle. Arrays have shape (pixel,)."""

    sightlines: Sightlines
    angle_deg: float
    offsets_cm: FloatArray
    heights_cm: FloatArray
    distances_cm: FloatArray

    @cached_property
    def sigmas_cm(self) -> FloatArray:
        """Width of the detector's response to each pixel."""
        scene = self.sightlines.scene
        return scene.camera.sigma_cm(scene.collimator, self.distances_cm)

    @cached_property
    def transmission(self) -> FloatArray:
        """The chance of reaching the detector unscattered, of shape (line, pixel)."""
        rays = self.sightlines.scene.body.rays(self.angle_deg, self.offsets_cm)
        return np.exp(-rays.integrals_from(self.heights_cm, self.sightlines.attenuation))

    def depths_cm(self, pixels: slice = slice(None)) -> FloatArray:
        """Water-equivalent depth of a pixel's plane along a bin's ray, of shape (bin, pixel)."""
        scene = self.sightlines.scene
        rays = scene.body.rays(self.angle_deg, scene.camera.bin_centers_cm)
        return rays.integrals_from_planes(
            self.heights_cm[pixels], self.sightlines.water_equivalence
        )
