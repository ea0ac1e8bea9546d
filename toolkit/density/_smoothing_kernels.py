"""The kernels of a density estimate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.interpolate import BSpline

from toolkit._checks import Array


@dataclass(frozen=True)
class Kernel:
    pdf: Callable[[Array], Array]
    cdf: Callable[[Array], Array]
    reach: float
    squared_norm: float
    variance: float


def gaussian(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


_QUADRATIC = BSpline.basis_element([-1.5, -0.5, 0.5, 1.5])
_KERNELS = {
    "gaussian": Kernel(gaussian, special.ndtr, 8.0, 0.5 / np.sqrt(np.pi), 1.0),
    "bspline": Kernel(_QUADRATIC, _QUADRATIC.antiderivative(), 1.5, 11 / 20, 1 / 4),
}


def kernel_named(name: str) -> Kernel:
    if name not in _KERNELS:
        raise ValueError(f"kernel must be 'gaussian' or 'bspline', not {name!r}")
    return _KERNELS[name]
