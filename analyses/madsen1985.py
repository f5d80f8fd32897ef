"""The comparison of Madsen and Park (1985), on a simulated head and a simulated spine.

The paper shows patients' images and gives no figures. It states that its filter gives more
contrast and less noise than the usual windows, and that a bone scan's spectrum reaches higher
frequencies than a brain scan's with the same counts. With --quick, the grid is coarse.
"""

import sys

import numpy as np
from scipy.ndimage import distance_transform_edt

import svdspect
from svdspect.noise.metrics import contrast
from svdspect.regularizers import Hann, Madsen, Ramp, SheppLogan

SIZE = 24 if "--quick" in sys.argv else 64
PIXEL_CM = 38.4 / SIZE
COUNTS_PER_FRAME = 30_000
ACQUISITIONS = 10

FBP = {"domain": "projections", "mu_per_cm": 0.12}
FILTERS = {
    "Ramp": Ramp(**FBP),
    "Shepp-Logan": SheppLogan(axial=False, **FBP),
    "Hann": Hann(axial=False, **FBP),
    "Madsen": Madsen(**FBP),
    "Madsen, spectral": Madsen(),
}

# The body's semi-axes, the orbit's radius, and spheres in a background of 1: place, size, level.
SCANS = {
    "Brain": ((7.5, 9.5), 13, [((-2.5, 1, 0), 3, 2.5), ((2.5, 1, 0), 3, 2.5), ((0, -4, 0), 3, 0)]),
    "Bone": ((15, 10), 18, [((0, -4, z), 3, 12) for z in (0, -8, -4, 4, 8)]),
}


def simulate(semi_axes_cm, radius_cm, spheres):
    """The system, the source and some acquisitions."""
    system = svdspect.System(
        isotope="Tc-99m",
        camera={
            "bins": SIZE,
            "bin_cm": PIXEL_CM,
            "intrinsic_fwhm_cm": 0.4,
            "energy_resolution": 0.11,
        },
        collimator="LEGP",
        orbit={"views": SIZE, "radius_cm": radius_cm},
        grid={
            "size": SIZE,
            "slices": SIZE,
            "pixel_cm": PIXEL_CM,
            "support_radius_cm": radius_cm - 2,
        },
        body={"semi_axes_cm": semi_axes_cm},
    )
    shapes = [{"center_cm": c, "diameter_cm": d, "level": level} for c, d, level in spheres]
    keys = {"background_length_cm": 20, "spheres": shapes, "counts": 1}
    source = svdspect.Study(system=system, source=keys).source
    matrix, activity = system.transfer_matrix("20%"), source.levels(system)
    mean = matrix @ activity[system.support]
    mean *= COUNTS_PER_FRAME * SIZE / mean.sum()
    counts = np.random.default_rng(1985).poisson(mean, (ACQUISITIONS, len(mean)))
    return svdspect.decompose(matrix), source.spheres[0].voxel_shares(system.grid), activity, counts


def show(scan, svd, lesion, activity, counts):
    """The first sphere against the background that lies within 2 cm of it."""
    background = np.isclose(activity, 1) & (distance_transform_edt(lesion == 0) * PIXEL_CM < 2)
    cutoff = svd.settle(FILTERS["Madsen"], counts[0]).cutoff
    print(f"\n{scan}: the cut-off is {cutoff:.3f} cycles per pixel")
    print(f"{'':<18}{'Contrast':>10}{'Noise, %':>10}{'Ratio':>10}")
    for name, chosen in FILTERS.items():
        images = svd.reconstruct(counts, chosen)
        mean = images.mean(axis=0)
        level = mean[background].mean()
        seen = contrast(np.average(mean, weights=lesion), level)
        noise = np.sqrt(images[:, background].var(axis=0, ddof=1).mean()) / level
        print(f"{name:<18}{seen:>10.2f}{100 * noise:>10.1f}{seen / noise:>10.1f}")


if __name__ == "__main__":
    with svdspect.progress_bars():
        for scan, keys in SCANS.items():
            show(scan, *simulate(*keys))
