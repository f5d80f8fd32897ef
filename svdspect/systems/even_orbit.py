"""Measured views, of any heads and in any order, as one orbit of even steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from svdspect.arrays import FloatArray, IntArray
from svdspect.errors import InputError

_MOST_MOVE_DEG = 0.5
_MOST_TURN_DEG = 0.1


@dataclass(frozen=True, eq=False)
class EvenOrbit:
    """The keys of an orbit, and for each of its views the measured ones that were taken there."""

    keys: dict[str, Any]
    members: IntArray  # (view, repeat)
    notes: tuple[str, ...]

    def distance_keys(self, radii_cm: FloatArray) -> dict[str, Any]:
        """From the radius of each measured view."""
        radii = radii_cm[self.members].mean(axis=1).round(4)
        return {"radii_cm": radii.tolist()} if np.ptp(radii) else {"radius_cm": float(radii[0])}


def even_orbit(angles_deg: FloatArray) -> EvenOrbit:
    """It keeps the direction of the first views.

    Examples
    --------
    >>> orbit = even_orbit(np.array([0.0, 330, 60, 30]))
    >>> orbit.keys
    {'views': 4, 'start_deg': 60.0, 'extent_deg': 120.0, 'direction': 'cw'}
    >>> orbit.members.ravel()
    array([2, 3, 0, 1])
    """
    first_step = _signed(np.diff(angles_deg[:2])).sum()
    if not first_step:
        raise InputError("has too few angles for a reconstruction.")
    sign, tolerance = np.sign(first_step), min(_MOST_MOVE_DEG, abs(first_step) / 4)
    turned = (sign * (angles_deg - angles_deg[0]) + tolerance) % 360 - tolerance
    order = np.argsort(turned, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(turned[order]) > tolerance) + 1)
    repeats = min(map(len, groups))
    members = np.array([np.sort(group)[:repeats] for group in groups])

    places = turned[members].mean(axis=1)
    gaps, step = np.diff(places, append=places[0] + 360), 360 / len(places)
    if np.abs(gaps - step).max() > tolerance:
        members = np.roll(members, -1 - gaps.argmax(), axis=0)
        step = (360 - gaps.max()) / (len(places) - 1)
    steps = sign * step * np.arange(len(places))
    errors = _signed(angles_deg[members] - steps[:, None] - angles_deg[members[0, 0]])
    start = float(angles_deg[members[0, 0]] + errors.mean())
    # A start that is a hair off a mirror axis would cost the four blocks.
    if abs(start - (mirrored := round(2 * start / step) * step / 2)) <= _MOST_TURN_DEG:
        start = mirrored
    move = np.abs(_signed(angles_deg[members] - steps[:, None] - start)).max()
    if move > tolerance:
        raise InputError(
            f"has views that are not evenly spaced: they are from {gaps.min():.4g}° to "
            f"{gaps.max():.4g}° apart. The heads together must cover one arc in even steps."
        )
    notes = {
        f"Views are moved by up to {move:.2g}°, onto even steps.": move > 1e-3,
        f"Each angle was seen {repeats} times. The counts are added, at the mean radius.": repeats
        > 1,
        f"{len(order) - members.size} views that repeat only some of the angles are left out.": (
            members.size < len(order)
        ),
    }
    keys = {
        "views": len(places),
        "start_deg": round(float(start % 360), 10),
        "extent_deg": min(round(float(step * len(places)), 10), 360.0),
        "direction": "ccw" if sign > 0 else "cw",
    }
    return EvenOrbit(keys, members, tuple(note for note, holds in notes.items() if holds))


def _signed(angles_deg: FloatArray) -> FloatArray:
    return (angles_deg + 180) % 360 - 180
