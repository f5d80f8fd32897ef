"""Projections from Interfile 3.3, as the standard, STIR and SIMIND each write it."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.errors import InputError
from svdspect.io.interfile_data import frame_shape, pixel_cm, read_values, stored_frames
from svdspect.io.interfile_header import Header, choice, count, number, numbers, within
from svdspect.io.text import quoted, read_text
from svdspect.physics.isotopes import isotope_in
from svdspect.recipe_arrays import MOST_IN_FILE, require_size
from svdspect.systems.measured import (
    Projections,
    checked_radii,
    head_offsets_deg,
    require_heads_apart,
)
from svdspect.systems.windows import Window

_Value = TypeVar("_Value")

STIR, SIMIND, MEDCON, STANDARD = "STIR", "SIMIND", "MedCon", "standard"
MOST_WINDOWS = MOST_HEADS = 64

_ANGLES = {
    STIR: "as STIR does: 0° is below the patient, and it grows counter-clockwise",
    SIMIND: "as SIMIND's: 0° is above the patient, and it grows counter-clockwise",
    MEDCON: "as MedCon's: 0° is above the patient, and it grows clockwise",
    STANDARD: "as in Interfile 3.3: 0° is above the patient, and it grows with the rotation",
}
_DIRECTIONS = {"CW": -1, "CCW": 1, "clockwise": -1, "counter-clockwise": 1, "CC": 1}
_FIRST_ANGLE = "first projection angle in data set"
_LEVELS = ("energy window lower level", "energy window upper level")
_ORBIT_FILE = "Non-Uniform Orbit File"
_RESPONSE = {
    "Collimator hole diameter": ("collimator", "hole_cm"),
    "Collimator thickness": ("collimator", "length_cm"),
    "Intrinsic FWHM for the camera": ("camera", "intrinsic_fwhm_cm"),
}
_LINE = "SIMIND: Photon Energy"


def dialect_of(header: Header) -> str:
    """Whose conventions the header follows."""
    system = header.word("originating system")
    if "stir" in header.word("version of keys"):
        return STIR
    if "simind" in system:
        # Converting it for STIR turns the angle, and makes comments of SIMIND's own keys.
        own = ("program author", "program version")
        is_converted = any(map(header.has_comment, own)) and not any(map(header.has, own))
        return STIR if is_converted else SIMIND
    if "ljungberg" in header.word("program author"):
        return SIMIND
    if "medcon" in system + header.word("conversion program"):
        return MEDCON
    if header.has(_FIRST_ANGLE) or (system and header.has("total number of images")):
        return STANDARD
    return STIR


def holds_projections(header: Header) -> bool:
    """As against an image."""
    status = header.word("process status")
    return status == "acquired" or (not status and bool(header.texts("number of projections")))


def read_projections(header: Header) -> Projections:
    """The counts and the geometry, in our conventions."""
    return _Reader(header).projections()


class _Reader:
    def __init__(self, header: Header) -> None:
        _require_tomographic(header)
        self.header, self.dialect = header, dialect_of(header)
        self.notes: list[str] = []
        self.assumed: list[str] = []
        header.adopt_comments(_ORBIT_FILE)
        if self.dialect == SIMIND:
            header.adopt_comments(*_LEVELS, *_RESPONSE, _LINE)
            header.adopt_comments("Radius", "Radionuclide", "X_offset")
        self.windows = self._windows()
        self.heads = header.one("number of detector heads", count) or 1
        if self.heads > MOST_HEADS:
            raise InputError(f"has {self.heads} heads, and the limit is {MOST_HEADS}.")
        self.views = header.required("number of projections", count)
        require_size((len(self.windows), self.views, *frame_shape(header)), MOST_IN_FILE)
        self.sweeps = self._sweeps()

    def projections(self) -> Projections:
        header, shape = self.header, (len(self.windows), self.sweeps * self.views)
        require_size((*shape, *frame_shape(header)), MOST_IN_FILE)
        self._check_totals(*shape)
        angles, radii = self._angles(), self._radii()
        bin_cm, row_cm, equipment = pixel_cm(header, 1), pixel_cm(header, 2), self._equipment()
        self._note_offset()
        values = read_values(header, (*shape, *frame_shape(header)), self.notes)
        return Projections(
            values[..., ::-1],  # a frame is stored as seen from the camera, against our bins
            angles,
            bin_cm,
            row_cm,
            radii,
            self.windows,
            format=f"Interfile, {self.dialect} dialect",
            heads=self.heads,
            equipment=equipment,
            assumed_orbit=tuple(self.assumed),
            notes=tuple(dict.fromkeys(self.notes)),
            file=str(header.path),
        )

    def _windows(self) -> tuple[Window | None, ...]:
        lows, highs = (self.header.each(key, within(0, 10_000)) for key in _LEVELS)
        if len(lows) != len(highs):
            raise InputError(f"has {len(lows)} lower window levels, but {len(highs)} upper ones.")
        pairs = list(dict.fromkeys(zip(lows, highs, strict=True)))
        n_windows = self.header.one("number of energy windows", count) or len(pairs) or 1
        if n_windows > MOST_WINDOWS:
            raise InputError(f"has {n_windows} energy windows, and the limit is {MOST_WINDOWS}.")
        if not any(highs):
            return (None,) * n_windows
        if len(pairs) != n_windows:
            raise InputError(
                f'contradicts itself: "number of energy windows" is {n_windows}, but it gives '
                f"the levels of {len(pairs)}."
            )
        return tuple(Window.between([pair]) for pair in pairs)

    def _sweeps(self) -> int:
        """Each head has "number of projections", unless the exporter has merged the heads."""
        if self.heads == 1 or len(self.header.texts("start angle")) > 1:
            return self.heads
        if round(stored_frames(self.header) / len(self.windows)) != self.views:
            return self.heads
        self.notes.append(f"The views of the {self.heads} heads are taken as one rotation.")
        return 1

    def _check_totals(self, n_windows: int, n_views: int) -> None:
        allowed = {
            "total number of images": {n_windows * n_views},
            "number of images/energy window": {n_views, self.views},
        }
        for key, values in allowed.items():
            if (given := self.header.one(key, count)) and given not in values:
                raise InputError(
                    f'contradicts itself: "{key}" is {given}, but it has {n_windows} × '
                    f"{self.sweeps} × {self.views} windows, heads and projections."
                )

    def _by_head(self, key: str, convert: Callable[[str], _Value]) -> list[_Value]:
        """Keys are repeated for each head, and all of that for each window. None gives []."""
        values = self.header.each(key, convert)
        if len(set(values)) <= 1:
            return values[:1] * self.sweeps
        first = values[: self.sweeps]
        if len(first) < self.sweeps or values not in (first, first * len(self.windows)):
            raise InputError(
                f'contradicts itself: "{key}" has {len(set(values))} different values, for '
                f"{self.sweeps} head{'s' * (self.sweeps > 1)}."
            )
        return first

    def _or_default(self, values: list[Any], default: Any, key: str, words: str) -> list[Any]:
        if not values:
            self.assumed.append(key)
            self.notes.append(f"The header gives no {words}.")
        return values or [default] * self.sweeps

    def _angles(self) -> FloatArray:
        signs = self._by_head("direction of rotation", choice(_DIRECTIONS))
        signs = self._or_default(signs, -1, "direction", "direction of rotation. The default is CW")
        extents = self._by_head("extent of rotation", within(1e-3, 720))
        extents = self._or_default(extents, 360, "extent_deg", "extent. The default is 360°")
        key = _FIRST_ANGLE if self.header.texts(_FIRST_ANGLE) else "start angle"
        given = self._by_head(key, within(-720, 720))
        given = self._or_default(given, 0, "start_deg", "start angle. The default is 0°")
        starts = np.array([self._our_angle(a, sign) for a, sign in zip(given, signs, strict=True)])
        if self.sweeps > 1 and len(self.header.texts(key)) <= 1:
            starts += signs[0] * head_offsets_deg(self.sweeps, extents[0])
            self.notes.append("The header gives one start angle. The heads are spread evenly.")
        require_heads_apart(starts.tolist())
        self.notes.append(
            f"The start angle is read {_ANGLES[self.dialect]}, seen from the feet. A wrong "
            "reading would turn the image."
        )
        steps = np.multiply(signs, extents) / self.views
        return np.asarray((starts[:, None] + steps[:, None] * np.arange(self.views)).ravel() % 360)

    def _our_angle(self, start: float, sign: int) -> float:
        if self.dialect in (SIMIND, STANDARD) and sign > 0 and start % 180:
            self.notes.append(
                "Programs disagree on the sense of this start angle in a CCW rotation. "
                "Check the image against a known side."
            )
        sense = {MEDCON: -1, STANDARD: sign}.get(self.dialect, 1)
        return sense * start + (-90 if self.dialect == STIR else 90)

    def _radii(self) -> FloatArray | None:
        header = self.header
        is_circular = header.one("orbit", choice({"circular": True, "non-circular": False}))
        # SIMIND names an orbit file even where it has not used one.
        name = None if is_circular or header.texts("radii") else header.one(_ORBIT_FILE, str)
        if name and name.lower() != "none":
            return checked_radii(self._orbit_file(name), "radius in its orbit file")
        key = "radii" if header.texts("radii") else "radius"
        lists = self._by_head(key, numbers)
        if not any(map(any, lists)):
            return None
        allowed = {self.views, self.sweeps * self.views} | ({1} if key == "radius" else set())
        for values in lists:
            if len(values) not in allowed:
                raise InputError(
                    f'contradicts itself: "{key}" has {len(values)} values, for {self.views} '
                    'projections. Decimals take a point, and ";" starts a comment.'
                )
        radii = np.concatenate(
            [np.resize(values, max(len(values), self.views)) for values in lists]
        )
        if is_circular and any(np.ptp(values) > 0.01 * max(values) for values in lists):
            raise InputError(f'contradicts itself: the orbit is circular, but "{key}" varies.')
        if is_circular is False and len(lists[0]) == 1:
            self.notes.append("The orbit is not circular, but the header gives only one radius.")
        return checked_radii(radii[: self.sweeps * self.views] / self._per_cm(radii[0]), key)

    def _per_cm(self, radius: float | None) -> float:
        """The header's unit of length. SIMIND changed it from cm to mm with version 8."""
        if self.dialect != SIMIND:
            return 10.0
        if version := re.search(r"\d{1,3}", self.header.word("program version")):
            per_cm, reason = (10.0 if int(version[0]) >= 8 else 1.0), f"version {version[0]}"
        elif radius is None:
            return float("nan")
        else:
            per_cm, reason = (10.0 if radius > 60 else 1.0), "the radius, since it has no version"
        self.notes.append(
            f"SIMIND's lengths are read in {'mm' if per_cm > 1 else 'cm'}, by {reason}."
        )
        return per_cm

    def _orbit_file(self, name: str) -> FloatArray:
        """Its first column is the radius in cm. A second is the centre of rotation."""
        path, radii = self.header.file_named(name), []
        for index, line in enumerate(read_text(path).split("\n"), 1):
            if line.strip():
                try:
                    radii.append(number(line.split()[0]))
                except InputError as error:
                    problem = f'line {index}: "{quoted(line.strip())}" {error.problem}'
                    raise InputError(problem, file=str(path)) from None
        if len(radii) != self.sweeps * self.views:
            problem = f"has {len(radii)} radii, for {self.sweeps * self.views} projections."
            raise InputError(problem, file=str(path))
        return np.array(radii)

    def _equipment(self) -> dict[str, Any]:
        header, tables = self.header, dict[str, Any]()
        names = [*header.texts("isotope name"), *header.texts("Radionuclide")]
        if name := isotope_in(" ".join(names)):
            tables["isotope"] = {"name": name}
        elif 20 <= (line := abs(header.one(_LINE, number) or 0)) <= 800:
            tables["isotope"] = {"lines_kev": [line]}
        radii = header.each("Radius", numbers)
        per_cm = self._per_cm(next((r[0] for r in radii if r), None))
        for key, (table, name) in _RESPONSE.items():
            if (value := (header.one(key, within(0, 1000)) or 0) / per_cm) > 0:
                tables.setdefault(table, {})[name] = round(value, 12)
        if len(tables.get("collimator", "")) == 1:
            del tables["collimator"]
        return tables

    def _note_offset(self) -> None:
        offsets = [value for values in self.header.each("X_offset", numbers) for value in values]
        if any(offsets) and "corrected" not in self.header.each("centre of rotation", str.lower):
            self.notes.append("The header's X_offset of the centre of rotation is not applied.")


def _require_tomographic(header: Header) -> None:
    kind = header.word("type of data")
    if kind not in ("", "tomographic", "spect"):
        what = {"gspect": "gated SPECT", "pet": "PET"}.get(kind, quoted(kind))
        raise InputError(f"holds {what} data, not the projections of one SPECT acquisition.")
    if not holds_projections(header):
        raise InputError(
            'holds a reconstructed image, not projections: its "process status" is not "acquired".'
            if header.word("process status") or header.has("matrix size [3]")
            else 'lacks the key "number of projections".'
        )
    if (header.one("number of time frames", count) or 1) > 1:
        raise InputError("holds several time frames, not the projections of one acquisition.")
