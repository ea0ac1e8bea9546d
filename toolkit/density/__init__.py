"""Input descriptions, transforms to the torus, density estimates and weighted norms."""

from toolkit.density._bandwidth import dpi_bandwidth, rot_bandwidth
from toolkit.density._descriptions import Categorical, Interval, Periodic, Real
from toolkit.density._kde import KernelDensity
from toolkit.density._transform import Transform, extension_for, to_torus

__all__ = [
    "Categorical",
    "Interval",
    "KernelDensity",
    "Periodic",
    "Real",
    "Transform",
    "dpi_bandwidth",
    "extension_for",
    "rot_bandwidth",
    "to_torus",
]
