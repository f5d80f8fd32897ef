"""Tomographic projections from a DICOM NM file. Nothing about the patient is read."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels import get_decoder  # type: ignore[attr-defined]

from svdspect.arrays import FloatArray, IntArray
from svdspect.errors import InputError
from svdspect.physics.collimators import Collimator
from svdspect.physics.isotopes import isotope_in
from svdspect.recipe_arrays import MOST_IN_FILE, require_size
from svdspect.systems.measured import (
    PARALLEL,
    Projections,
    checked_radii,
    head_offsets_deg,
    require_heads_apart,
)
from svdspect.systems.windows import Window

_OTHER_KINDS = {
    "STATIC": "a static planar image",
    "DYNAMIC": "a dynamic planar series",
    "WHOLE BODY": "a whole-body planar scan",
    "GATED": "a gated planar series",
    "GATED TOMO": "gated SPECT projections",
    "RECON TOMO": "an already reconstructed volume",
    "RECON GATED TOMO": "an already reconstructed, gated volume",
}
_HOLES = {
    "PARA": PARALLEL,
    "PINH": "pinhole",
    "FANB": "fan-beam",
    "CONE": "cone-beam",
    "SLNT": "slant-hole",
    "ASTG": "astigmatic",
    "DIVG": "diverging",
}
_VECTORS = ("EnergyWindowVector", "DetectorVector", "RotationVector", "AngularViewVector")


def read_projections(path: Path) -> Projections:
    """The counts and the geometry, in our conventions."""
    # pydicom's warnings and errors quote values, which may be the patient's.
    with warnings.catch_warnings(action="ignore"):
        try:
            return _Reader(pydicom.dcmread(path, defer_size=65_536, force=True)).projections(path)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # noqa: BLE001  (it has no one error for damage)
            raise InputError(f"is a damaged DICOM file ({type(error).__name__}).") from None


class _Reader:
    def __init__(self, dataset: Any) -> None:
        _require_tomographic(dataset)
        self.dataset = dataset
        self.notes: list[str] = []
        self.shape = tuple(
            int(_number(dataset, key)) for key in ("NumberOfFrames", "Rows", "Columns")
        )
        require_size(self.shape, MOST_IN_FILE)
        self.detectors = list(dataset.get("DetectorInformationSequence") or [])
        self.rotations = list(dataset.get("RotationInformationSequence") or [])

    def projections(self, path: Path) -> Projections:
        vectors = np.array([self._vector(name) for name in _VECTORS]).T
        order = np.lexsort(vectors.T[::-1])
        numbers, views = np.unique(vectors[:, 0]), np.unique(vectors[:, 1:], axis=0)
        if len(np.unique(vectors, axis=0)) < len(vectors):
            raise InputError("contradicts itself: two frames have the same window, head and view.")
        if len(numbers) * len(views) != len(vectors):
            raise InputError("lacks frames: its energy windows do not all have the same views.")
        angles, radii = self._geometry(views)
        row_cm, bin_cm = self._pixel_cm()
        windows = tuple(self._window(number) for number in numbers)
        counts = self._frames()[order].reshape(len(numbers), len(views), *self.shape[1:])
        self._turn_upright(counts, views[:, 0], angles)
        holes = {_HOLES.get(str(item.get("CollimatorType"))) for item in self.detectors} - {None}
        return Projections(
            counts[..., ::-1],  # a frame is stored as seen from the camera, against our bins
            angles,
            bin_cm,
            row_cm,
            radii,
            windows,
            format="DICOM NM",
            heads=len(set(views[:, 0])),
            holes=next(iter(holes - {PARALLEL} or holes), None),
            equipment=self._equipment(),
            notes=tuple(dict.fromkeys(self.notes)),
            file=str(path),
        )

    def _vector(self, name: str) -> IntArray:
        values, n_frames = _numbers(self.dataset, name), self.shape[0]
        if not values and name == "AngularViewVector":
            raise InputError(f"has no {name}, so the order of its frames is unknown.")
        if values and len(values) != n_frames:
            raise InputError(f"contradicts itself: {name} has {len(values)} of {n_frames} frames.")
        if values and min(values) < 1:
            raise InputError(f"has a 0 in its {name}, which counts from 1.")
        return np.array(values or [1] * n_frames, dtype=np.int64)

    def _geometry(self, views: IntArray) -> tuple[FloatArray, FloatArray | None]:
        """For views, which are sorted rows of (head, rotation, view), each counted from 1."""
        if views[:, 1].max() > len(self.rotations):
            raise InputError("has frames of a rotation that RotationInformationSequence lacks.")
        if len({tuple(_numbers(item, "TableTraverse")) for item in self.rotations}) > 1:
            raise InputError("has several table positions. Export each as its own file.")
        starts, angles, radii = self._starts(np.unique(views[:, 0]).tolist()), [], []
        for head, number in np.unique(views[:, :2], axis=0).tolist():
            rotation = self.rotations[number - 1]
            found = views[(views[:, 0] == head) & (views[:, 1] == number), 2]
            claimed = _numbers(rotation, "NumberOfFramesInRotation") or [len(found)]
            if found[-1] != len(found) or claimed[0] not in (len(found), len(found) * len(starts)):
                raise InputError(
                    f"contradicts itself: head {head} has {len(found)} views, numbered up to "
                    f"{found[-1]}, and NumberOfFramesInRotation is {claimed[0]:g}."
                )
            start = starts[head]
            if number > 1:
                start += _number(rotation, "StartAngle") - _number(self.rotations[0], "StartAngle")
            # DICOM's 0° is the patient's back, which is our −90°. Both grow the same way.
            angles.append(start - 90 + _step_deg(rotation, len(found)) * (found - 1))
            radii.append(self._radii(head, rotation, len(found)))
        known = [part for part in radii if part is not None]
        return np.concatenate(angles) % 360, (
            checked_radii(np.concatenate(known), "RadialPosition")
            if len(known) == len(radii)
            else None
        )

    def _detector(self, head: int) -> Any:
        return self.detectors[head - 1] if head <= len(self.detectors) else pydicom.Dataset()

    def _starts(self, heads: list[int]) -> dict[int, float]:
        own = [_numbers(self._detector(head), "StartAngle") for head in heads]
        if all(own):
            starts = [values[0] for values in own]
        else:
            rotation = self.rotations[0]
            n_views = int(self._vector("AngularViewVector").max())
            step = _step_deg(rotation, n_views)
            offsets = head_offsets_deg(len(heads), abs(step) * n_views) * np.sign(step)
            first = _number(rotation, "StartAngle")
            starts = [(values or [first + by])[0] for values, by in zip(own, offsets, strict=True)]
            if len(heads) > 1:
                self.notes.append("Not every head has a start angle. They are spread evenly.")
        require_heads_apart(starts)
        return dict(zip(heads, starts, strict=True))

    def _radii(self, head: int, rotation: Any, n_views: int) -> FloatArray | None:
        for item in (self._detector(head), rotation):
            values = np.array(_numbers(item, "RadialPosition")) / 10
            if not values.any():  # some cameras write 0 for unknown
                continue
            if len(values) in (1, n_views):
                return np.resize(values, n_views)
            if item is rotation and len(values) == n_views * len(self.detectors):
                return np.asarray(values.reshape(-1, n_views)[head - 1])
            raise InputError(
                f"contradicts itself: RadialPosition has {len(values)} values for {n_views} views."
            )
        return None

    def _pixel_cm(self) -> tuple[float | None, float | None]:
        sizes = _numbers(self.dataset, "PixelSpacing")
        if not sizes:
            return None, None
        if len(sizes) != 2 or not all(0.001 <= size <= 1000 for size in sizes):
            raise InputError("must be two sizes in mm.", ("PixelSpacing",), sizes)
        return round(sizes[0] / 10, 12), round(sizes[1] / 10, 12)

    def _window(self, number: int) -> Window | None:
        items = self.dataset.get("EnergyWindowInformationSequence") or []
        if items and number > len(items):
            raise InputError(f"contradicts itself: it has no information on window {number}.")
        parts = (items[number - 1].get("EnergyWindowRangeSequence") or []) if items else []
        ranges = [
            (*_numbers(part, "EnergyWindowLowerLimit"), *_numbers(part, "EnergyWindowUpperLimit"))
            for part in parts
        ]
        used = [(edges[0], edges[1]) for edges in ranges if len(edges) == 2 and any(edges)]
        return Window.between(used) if used else None

    def _frames(self) -> FloatArray:
        dataset = self.dataset
        syntax = dataset.file_meta.get("TransferSyntaxUID")
        if syntax is None:
            syntax = dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
        if "PixelData" not in dataset:
            raise InputError("has no pixel data. It is truncated.")
        if not syntax.is_compressed:
            size = len(dataset.PixelData)
            needed = math.prod(self.shape) * int(_number(dataset, "BitsAllocated")) // 8
            if not 0 <= size - needed <= 1:
                raise InputError(
                    f"has {size:,} bytes of pixel data, but its frames take {needed:,}. It is "
                    "truncated, or its header is wrong."
                )
        elif not get_decoder(syntax).is_available:
            raise InputError(
                f"is compressed as {syntax.name}. Export it uncompressed, or install a decoder "
                "for pydicom."
            )
        slope = (_numbers(dataset, "RescaleSlope") or [1.0])[0]
        intercept = (_numbers(dataset, "RescaleIntercept") or [0.0])[0]
        return np.asarray(dataset.pixel_array.reshape(self.shape) * slope + intercept)

    def _turn_upright(self, counts: FloatArray, heads: IntArray, angles: FloatArray) -> None:
        """Put the head at the top of each frame, and say so where its sides are in doubt."""
        for head in np.unique(heads):
            item, views = self._detector(head), heads == head
            cosines, angle = _numbers(item, "ImageOrientationPatient"), np.radians(angles[views][0])
            if len(cosines) == 6 and abs(cosines[5]) > 0.5:
                if cosines[5] > 0:
                    counts[:, views] = counts[:, views, ::-1, ::-1]
                    self.notes.append("Frames with the feet at the top are turned upright.")
                # DICOM's y points to the back, and an upright frame's columns along (sin θ, cos θ).
                along = cosines[0] * np.sin(angle) + cosines[1] * np.cos(angle)
                if along * cosines[5] > 0.5:
                    self.notes.append(
                        f"The image orientation of head {head} does not fit its start angle. The "
                        "angle is trusted; check the image's left and right."
                    )
            is_corrected = "COR" in (self.dataset.get("CorrectedImage") or [])
            if any(_numbers(item, "CenterOfRotationOffset")) and not is_corrected:
                self.notes.append("The file's centre of rotation offset is not applied.")

    def _equipment(self) -> dict[str, Any]:
        tables: dict[str, Any] = {}
        meanings = [
            str(code.get("CodeMeaning", ""))
            for drug in self.dataset.get("RadiopharmaceuticalInformationSequence") or []
            for code in drug.get("RadionuclideCodeSequence") or []
        ]
        if name := isotope_in(" ".join(meanings)):
            tables["isotope"] = {"name": name}
        with suppress(InputError):
            collimator = Collimator(name=str(self._detector(1).get("CollimatorGridName")))
            tables["collimator"] = collimator.to_dict()
        return tables


def _require_tomographic(dataset: Any) -> None:
    modality, kinds = dataset.get("Modality"), dataset.get("ImageType") or []
    if modality not in ("NM", None):
        what = {"CT": "a CT image", "PT": "a PET image"}.get(modality, "another modality than NM")
        raise InputError(f"holds {what}, not SPECT projections. Convert a map to NIfTI to use it.")
    kinds = [kinds] if isinstance(kinds, str) else [str(kind).strip().upper() for kind in kinds]
    kind = kinds[2] if len(kinds) > 2 else ""
    if max(_numbers(dataset, "TimeSlotVector"), default=1) > 1 and kind == "TOMO":
        kind = "GATED TOMO"
    if kind in _OTHER_KINDS:
        raise InputError(f"holds {_OTHER_KINDS[kind]}, not the projections of one SPECT scan.")
    if kind != "TOMO":
        raise InputError("is damaged, or holds no SPECT projections: its ImageType is not TOMO.")
    if "TRANSMISSION" in kinds:
        raise InputError("holds a transmission scan, not emission projections.")


def _step_deg(rotation: Any, n_views: int) -> float:
    """Signed. The standard calls AngularStep nominal, so ScanArc refines it."""
    sign = {"CC": 1, "CCW": 1, "CW": -1}.get(str(rotation.get("RotationDirection")).upper())
    if sign is None:
        raise InputError("has no RotationDirection of CW or CC.")
    arcs, steps = _numbers(rotation, "ScanArc"), _numbers(rotation, "AngularStep")
    step = abs(steps[0]) if any(steps) else _number(rotation, "ScanArc") / n_views
    if not 0 < step * n_views <= 730:
        raise InputError(f"contradicts itself: it has {n_views} views that are {step:g}° apart.")
    if arcs and abs(arcs[0] / n_views - step) < min(0.051, 0.5 * step / n_views + 0.006):
        step = arcs[0] / n_views
    elif any(arcs) and not _is_arc_of(arcs[0], step, n_views):
        raise InputError(
            f"contradicts itself: {n_views} views that are {step:g}° apart do not make its "
            f"ScanArc of {arcs[0]:g}°."
        )
    return sign * step


def _is_arc_of(arc: float, step: float, n_views: int) -> bool:
    """Cameras give the arc from the first view to the last, or that of all heads together."""
    return any(abs(arc / step - heads * n_views) < 1.5 * heads for heads in (1, 2, 3, 4))


def _numbers(item: Any, keyword: str) -> list[float]:
    value = item.get(keyword)
    listed = value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
    try:
        values = [float(entry) for entry in listed if entry not in (None, "")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise InputError(f"has a {keyword} that is not a number.")
    return values


def _number(item: Any, keyword: str) -> float:
    if not (values := _numbers(item, keyword)):
        raise InputError(f"has no {keyword}.")
    return values[0]
