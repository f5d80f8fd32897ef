"""What a user's own matrices tell of the energy spectrum: the counts in their windows."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.errors import InputError
from svdspect.systems.projector import Photons
from svdspect.systems.spectrum import LEAST_SHARE, EnergySpectrum
from svdspect.systems.supplied.rows import parts_of
from svdspect.systems.windows import Window


@dataclass(frozen=True, eq=False)
class WindowCounts:
    """Stands in for an `EnergySpectrum`."""

    total: dict[Window, float]
    primary: dict[Window, float]

    def counts(self, window: Window, photons: Photons = "all") -> float:
        """Mean counts in a window; NaN where the matrices do not tell."""
        if photons == "scatter":
            return self.counts(window) - self.counts(window, "primary")
        known = self.total if photons == "all" else self.primary
        parts = parts_of(window, known)
        return sum(known[part] for part in parts) if parts else math.nan

    def histogram(self, edges_kev: FloatArray, photons: Photons = "all") -> FloatArray:
        """Mean counts between each pair of edges."""
        return np.array([self.counts(Window((pair,)), photons) for pair in pairwise(edges_kev)])

    def scaled(self, factor: float) -> "WindowCounts":
        """The counts of a stronger or weaker source."""
        tables = self.total, self.primary
        return WindowCounts(*({w: factor * n for w, n in table.items()} for table in tables))

    @property
    def least_counts(self) -> float:
        """What a window must exceed, so as not to be empty."""
        return LEAST_SHARE * max(self.total.values())

    def is_empty(self, window: Window, photons: Photons = "all") -> bool:
        """Whether a window has next to no counts."""
        return not self.counts(window, photons) > self.least_counts

    def require_counts(self, window: Window, text: str) -> None:
        """Refuse a window that has next to no counts, quoting it as it was typed."""
        if self.is_empty(window):
            raise InputError("has no counts in the system's matrices.", value=text)


AnySpectrum = EnergySpectrum | WindowCounts


def narrowest(windows: list[Window]) -> list[Window]:
    """Single ranges that do not overlap, rising. Of two that overlap, the narrower stays."""
    kept: list[Window] = []
    for window in sorted(windows, key=lambda window: (window.width_kev, window.span_kev)):
        if len(window.ranges_kev) == 1 and not any(window.shared_kev(other) for other in kept):
            kept.append(window)
    return sorted(kept, key=lambda window: window.span_kev)
