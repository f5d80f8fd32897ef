"""The pixel grid and the camera's orbit."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from svdspect.arrays import FloatArray
from svdspect.recipe import Angle, Count, Length, Number, Recipe, one_of


class Grid(Recipe):
    """Square pixels, centred on the axis of rotation."""

    size: Count
    pixel_cm: Length
    support_radius_cm: Length | None = None

    @property
    def half_width_cm(self) -> float:
        """From the axis to the grid's side."""
        return self.size * self.pixel_cm / 2

    @property
    def centers_cm(self) -> FloatArray:
        """Coordinate of each column's centre, and equally of each row's."""
        return (np.arange(self.size, dtype=np.float64) - (self.size - 1) / 2) * self.pixel_cm

    @property
    def edges_cm(self) -> FloatArray:
        """Coordinates of the lines between the pixels."""
        return (np.arange(self.size + 1, dtype=np.float64) - self.size / 2) * self.pixel_cm


class Orbit(Recipe):
    """Evenly spaced views."""

    views: Count
    radius_cm: Length
    extent_deg: Annotated[Number, Field(gt=0, le=360)] = 360.0
    start_deg: Angle = 0.0
    direction: Annotated[Literal["ccw", "cw"], one_of(["ccw", "cw"], "direction")] = "ccw"

    @property
    def step_deg(self) -> float:
        """From one view to the next; negative if clockwise."""
        return self.extent_deg / self.views * (1 if self.direction == "ccw" else -1)

    @property
    def angles_deg(self) -> FloatArray:
        """The direction from the axis to the detector in each view."""
        return self.start_deg + self.step_deg * np.arange(self.views, dtype=np.float64)

    def radii_cm(self, angles_deg: FloatArray) -> FloatArray:
        """Distance from the axis to the collimator's face, at each angle."""
        return np.full_like(angles_deg, self.radius_cm)


def camera_frame(x: FloatArray, y: FloatArray, angle_deg: float) -> tuple[FloatArray, FloatArray]:
    """A point's *offset* along the bins, and its *height* towards the detector."""
    cosine, sine = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    return y * cosine - x * sine, x * cosine + y * sine
