"""Figures of what was acquired: the phantom, its sinogram and its energy spectrum."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from svdspect.arrays import FloatArray
from svdspect.report.content import Plate
from svdspect.report.drawing import GREY, Styles, literal, new_figure, show_image
from svdspect.systems.scene import Scene
from svdspect.systems.spectrum import EnergySpectrum
from svdspect.systems.windows import Window

ACTIVITY_LABEL = "Activity (counts per view in air)"


def phantom_plate(scene: Scene, activity: FloatArray) -> Plate:
    """The source beside the attenuation map."""
    caption = "The source, at the study's strength, and the body that attenuates it."
    return Plate("phantom", "The phantom", caption, partial(_phantom, scene, activity))


def _phantom(scene: Scene, activity: FloatArray) -> Figure:
    figure = new_figure(3.1)
    panels = [
        ("Source", activity, ACTIVITY_LABEL),
        (f"Attenuation at {scene.isotope.peak_kev:g} keV", scene.attenuation_map, "μ (1/cm)"),
    ]
    for axes, (title, image, label) in zip(figure.subplots(1, 2), panels, strict=True):
        figure.colorbar(show_image(axes, image, scene.grid, vmin=0), label=label)
        axes.set_title(title)
    return figure


def sinogram_figure(scene: Scene, mean: FloatArray, noisy: FloatArray) -> Figure:
    """Noise-free and noisy sinograms, and the first view of each."""
    figure = new_figure(3.6)
    left, right, profile = figure.subplots(1, 3, width_ratios=[1, 1, 1.5])
    half, bins = scene.camera.bins * scene.camera.bin_cm / 2, scene.camera.bin_centers_cm
    angles, step = scene.orbit.angles_deg, scene.orbit.step_deg
    extent = (-half, half, angles[0] - step / 2, angles[-1] + step / 2)
    top = max(mean.max(), noisy.max())
    for axes, title, sinogram in ((left, "Noise-free", mean), (right, "Poisson", noisy)):
        shown = axes.imshow(sinogram, cmap="gray", vmin=0, vmax=top, extent=extent, aspect="auto")
        axes.set(title=title, xlabel="Bin position (cm)")
    left.set_ylabel("View angle (degrees)")
    right.tick_params(labelleft=False)
    figure.colorbar(shown, ax=right, label="Counts")
    profile.step(bins, noisy[0], where="mid", color=GREY, linewidth=0.9, label="Poisson")
    profile.plot(bins, mean[0], color="black", label="Noise-free")
    profile.set(title=f"View at {angles[0]:g}°", xlabel="Bin position (cm)", ylabel="Counts")
    profile.set_ylim(0, 1.3 * max(noisy[0].max(), mean[0].max(), 1e-9))
    profile.legend(ncols=2, loc="upper center", columnspacing=1, handlelength=1.2)
    return figure


def energy_figure(
    spectrum: EnergySpectrum,
    schemes: Mapping[str, Sequence[Window]],
    styles: Styles,
) -> Figure:
    """The recorded spectrum, and under it each scheme's windows."""
    lines = spectrum.energies_kev[spectrum.primary > 0]
    used = [edge for ws in schemes.values() for w in ws for pair in w.ranges_kev for edge in pair]
    low = np.floor(0.7 * min(*used, lines.min()))
    edges = np.arange(low, 1.25 * min(max(*used, lines.max()) / 1.1, 1.2 * lines.max()) + 5, 0.5)
    centers = edges[:-1] + 0.25
    primary, scatter = (2 * spectrum.histogram(edges, kind) for kind in ("primary", "scatter"))

    rows_height = 0.3 * len(schemes) + 0.2
    figure = new_figure(3.2 + rows_height)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=[2.7, rows_height])
    top.fill_between(centers, scatter, color="#cccccc", label="Scatter")
    top.plot(centers, primary, color="black", linestyle="--", linewidth=1, label="Primary")
    top.plot(centers, primary + scatter, color="black", label="Total")
    top.set(ylabel="Counts per keV", xlim=(edges[0], edges[-1]), ylim=(0, None))
    top.legend()
    for row, (name, windows) in enumerate(schemes.items()):
        for number, window in enumerate(windows, 1):
            for start, stop in window.ranges_kev:
                colour = styles[name]["color"]
                bottom.barh(row, stop - start, 0.75, start, color=colour, edgecolor="white")
                if len(windows) > 1 and stop - start > 0.02 * (edges[-1] - edges[0]):
                    middle = (start + min(stop, edges[-1])) / 2
                    bottom.text(middle, row, number, ha="center", va="center", color="white")
    bottom.set_yticks(range(len(schemes)), [literal(name) for name in schemes])
    bottom.set(xlabel="Recorded energy (keV)", ylim=(len(schemes) - 0.4, -0.6))
    return figure
