"""Problems on a two-dimensional grid."""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from .._arrays import Matrix, Vector, finite_array
from ._problem import Problem, box, require


def obstacle(side: int = 50, seed: int = 0) -> Problem:
    """A loaded membrane, clamped at the edge of the unit square and resting on random bumps.

    x holds its heights on a side × side grid; f is its energy by the five-point stencil.
    """
    require(side >= 1, "obstacle needs side >= 1.")
    rng = np.random.default_rng(seed)
    h = 1 / (side + 1)
    grid = h * np.arange(1, side + 1)
    floor = np.full((side, side), -0.1)
    for a, b, height in rng.uniform(0.2, 0.8, (4, 3)):
        bump = np.exp(-40 * np.add.outer((grid - a) ** 2, (grid - b) ** 2))
        floor = np.maximum(floor, height * bump - 0.1)
    load = 5 * h * h

    def fun(x: Vector) -> tuple[float, Vector]:
        u = x.reshape(side, side)
        Ku = 4 * u
        Ku[1:] -= u[:-1]
        Ku[:-1] -= u[1:]
        Ku[:, 1:] -= u[:, :-1]
        Ku[:, :-1] -= u[:, 1:]
        force = Ku.ravel()
        return float(x @ force / 2 + load * x.sum()), force + load

    x0, mu = np.maximum(floor.ravel(), 0), 8 * float(np.sin(np.pi * h / 2)) ** 2
    return Problem("obstacle", fun, x0, box(side * side, floor.ravel()), 8.0, mu)


def deblurring(
    image: Any = None,
    *,
    blur: float = 2.0,
    noise: float = 0.01,
    weight: float = 1e-3,
    side: int = 64,
    seed: int = 0,
) -> Problem:
    """Restore a blurred, noisy copy b of a grey `image` with values in [0, 1].

    f = ‖Gx − b‖²/2 + weight·Σ√(d² + 0.05²) on 0 ≤ x ≤ 1, where G is a periodic Gaussian blur
    and d runs over the differences of neighbours. x0 is b, clipped and flattened. Without an
    image, the picture is side × side and shows random discs.
    """
    rng = np.random.default_rng(seed)
    image = _discs(side, rng) if image is None else finite_array(image, "image")
    require(image.ndim == 2, f"`image` must be two-dimensional, not of shape {image.shape}.")
    observed = gaussian_filter(image, blur, mode="wrap") + noise * rng.standard_normal(image.shape)
    smoothing = 0.05

    def fun(x: Vector) -> tuple[float, Vector]:
        u = x.reshape(image.shape)
        residual = gaussian_filter(u, blur, mode="wrap") - observed
        f, g = np.vdot(residual, residual) / 2, gaussian_filter(residual, blur, mode="wrap")
        for axis in (0, 1):
            d = np.roll(u, -1, axis) - u
            length = np.sqrt(d * d + smoothing**2)
            f += weight * length.sum()
            pull = weight * d / length
            g += np.roll(pull, 1, axis) - pull
        return float(f), g.ravel()

    x0 = np.clip(observed, 0, 1).ravel()
    return Problem("deblurring", fun, x0, box(x0.size, 0, 1), 1 + 8 * weight / smoothing)


def _discs(side: int, rng: np.random.Generator) -> Matrix:
    grid, image = np.linspace(0, 1, side), np.zeros((side, side))
    for a, b, size, shade in rng.uniform(size=(12, 4)):
        inside = np.add.outer((grid - a) ** 2, (grid - b) ** 2) < (0.03 + 0.17 * size) ** 2
        image[inside] = min(0.3 + shade, 1.0)
    return image
