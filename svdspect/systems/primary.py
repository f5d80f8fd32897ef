"""Primary photons: a Gaussian response, integrated over the bin and the pixel's footprint."""

import math

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.compiled import kernel
from svdspect.physics.camera import Camera
from svdspect.systems.sightlines import View

REACH_SIGMAS = 7.5  # 3e-14 of a Gaussian lies beyond this, on each side


def add_primary(rows: FloatArray, view: View, amplitudes: FloatArray) -> None:
    """Add to rows of shape (window, bin, pixel), given each (window, pixel)'s total counts."""
    camera, pixel_cm = view.sightlines.scene.camera, view.sightlines.scene.grid.pixel_cm
    add_response(
        rows, camera, pixel_cm, view.angle_deg, view.offsets_cm, view.sigmas_cm, amplitudes
    )


def add_response(
    rows: FloatArray,
    camera: Camera,
    pixel_cm: float,
    angle_deg: float,
    offsets_cm: FloatArray,
    sigmas_cm: FloatArray,
    amplitudes: FloatArray,
) -> None:
    """`add_primary` for any square pixels."""
    # Seen from an angle, a square is two boxes convolved.
    angle = math.radians(angle_deg)
    narrow, wide = sorted(pixel_cm * abs(side(angle)) for side in (math.sin, math.cos))
    from_first_edge = offsets_cm + camera.bins * camera.bin_cm / 2
    _spread(rows, from_first_edge, sigmas_cm, wide, narrow, camera.bin_cm, amplitudes)


def bin_shares(
    offsets_cm: FloatArray, sigma_cm: float, pixel_cm: float, bin_cm: float
) -> FloatArray:
    """The share of a pixel's response that a bin receives at each offset, seen square on."""
    rows = np.zeros((1, 1, len(offsets_cm)))
    sigmas, amplitudes = np.full(len(offsets_cm), sigma_cm), np.ones((1, len(offsets_cm)))
    _spread(rows, offsets_cm + bin_cm / 2, sigmas, pixel_cm, 0.0, bin_cm, amplitudes)
    return rows.ravel()


@kernel
def _spread(
    rows: FloatArray,
    positions: FloatArray,
    sigmas: FloatArray,
    wide: float,
    narrow: float,
    bin_cm: float,
    amplitudes: FloatArray,
) -> None:
    for pixel in range(positions.size):
        position, sigma = positions[pixel], sigmas[pixel]
        reach = REACH_SIGMAS * sigma + (wide + narrow) / 2
        first = max(math.floor((position - reach) / bin_cm), 0)
        stop = min(math.ceil((position + reach) / bin_cm), rows.shape[1])
        lower = first * bin_cm - position
        lower_tail = _tail(abs(lower), sigma, wide, narrow)
        for bin_index in range(first, stop):
            upper = (bin_index + 1) * bin_cm - position
            upper_tail = _tail(abs(upper), sigma, wide, narrow)
            if lower < 0 < upper:
                share = 1 - lower_tail - upper_tail
            else:
                share = abs(upper_tail - lower_tail)
            for window in range(rows.shape[0]):
                rows[window, bin_index, pixel] += share * amplitudes[window, pixel]
            lower, lower_tail = upper, upper_tail


@kernel
def _tail(distance: float, sigma: float, wide: float, narrow: float) -> float:
    """The share of a Gaussian convolved with two boxes that lies beyond a distance."""
    near, far = wide / 2 - distance, -wide / 2 - distance
    if narrow < 1e-4 * max(sigma, wide):
        # The difference below would lose its digits, and so thin a box only adds its variance.
        sigma = math.sqrt(sigma * sigma + narrow * narrow / 12)
        return (_cdf_integrals(near, sigma)[0] - _cdf_integrals(far, sigma)[0]) / wide
    half = narrow / 2
    at_near = _cdf_integrals(near + half, sigma)[1] - _cdf_integrals(near - half, sigma)[1]
    at_far = _cdf_integrals(far + half, sigma)[1] - _cdf_integrals(far - half, sigma)[1]
    return (at_near - at_far) / (wide * narrow)


@kernel
def _cdf_integrals(x: float, sigma: float) -> tuple[float, float]:
    """The Gaussian distribution function, integrated once and twice."""
    z = x / sigma
    if z < -REACH_SIGMAS:
        return 0.0, 0.0
    cdf = math.erfc(-z / math.sqrt(2)) / 2
    density = sigma * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return x * cdf + density, ((x * x + sigma * sigma) * cdf + x * density) / 2
