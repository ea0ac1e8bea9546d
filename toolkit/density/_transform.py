"""The transform of an input to the torus."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toolkit._checks import Array, finite_array, integer, point_table
from toolkit.density._descriptions import (
    Categorical,
    Interval,
    Periodic,
    Real,
    checked_extension,
    described,
    domain,
)
from toolkit.density._distributions import Law
from toolkit.density._kde import KernelDensity


def extension_for(order: int, level: int, n_variables: int = 1) -> float:
    """Return the extension η = (m − 1) / 2**(⌈n / d⌉ + 1), but at most ½.

    It leaves m − 1 spline cells free, which is just enough to join the ends smoothly.
    """
    level, n_variables = integer(level, "level", 0, 1000), integer(n_variables, "n_variables", 1)
    return min((integer(order, "order", 1) - 1) / 2 ** (-(-level // n_variables) + 1), 0.5)


class Transform:
    """The map R(y) = η + (1 − η) F(y) − ½ that makes an input uniform on [η − ½, ½].

    Parameters
    ----------
    description : Real, Interval, Periodic or SciPy distribution
        F is its distribution function, truncated to its domain.
    samples : array_like, optional
        Needed, and allowed, only without a distribution: F is then a `KernelDensity`. On an
        interval that estimate spills over the ends, which itself acts as an extension.
    weights : array_like, optional
        How often each sample occurs.
    extension : float, optional
        η. By default the description's, or else 0.

    Attributes
    ----------
    distribution : SciPy distribution or KernelDensity
    extension : float
    domain : (low, high)

    Examples
    --------
    >>> from scipy import stats
    >>> from toolkit.density import Transform
    >>> R = Transform(stats.cauchy())
    >>> R([-1.0, 0.0, 1.0])
    array([-0.25,  0.  ,  0.25])
    """

    def __init__(
        self,
        description: Any,
        samples: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        extension: float | None = None,
    ) -> None:
        known = described(description)
        if isinstance(known, Categorical):
            raise TypeError("description must be numeric: categories have no transform")
        self._periodic = isinstance(known, Periodic)
        self.domain = domain(known)
        if extension is None:
            extension = getattr(known, "extension", None) or 0.0
        self.extension = checked_extension(extension)
        if self._periodic and self.extension:
            raise ValueError("extension must be 0 for a periodic input")

        if known.distribution is not None:
            if samples is not None or weights is not None:
                raise ValueError("samples have no use when the distribution is known; drop them")
            self.distribution = known.distribution
            self._law: Law | KernelDensity = Law(known.distribution)
            low, high = self._law.cdf(self.domain)
            self._below, self._mass = low, high - low
        else:
            self.distribution = self._law = self._estimate(known, samples, weights)
            self._below, self._mass = 0.0, 1.0

    def _estimate(
        self, known: Real | Interval | Periodic, samples: ArrayLike | None, weights: Any
    ) -> KernelDensity:
        if samples is None:
            raise ValueError("samples are needed, since description has no distribution")
        return KernelDensity(
            self._in_domain(samples, "samples"),
            known.bandwidth,
            "bspline" if isinstance(known, Interval) else "gaussian",
            weights=weights,
            period=self.domain if self._periodic else None,
        )

    def _in_domain(self, y: ArrayLike, name: str) -> Array:
        values = finite_array(y, name)
        low, high = self.domain
        outside = (values < low) | (values > high)
        if self._periodic:
            return np.where(outside, low + (values - low) % (high - low), values)
        if outside.any():
            raise ValueError(
                f"{name} holds {values[outside].flat[0]:g}, outside the domain "
                f"[{low:g}, {high:g}]; widen the domain or clip the values"
            )
        return values

    def __call__(self, y: ArrayLike) -> Array:
        """Map values of the input to the torus."""
        share = (self._law.cdf(self._in_domain(y, "y")) - self._below) / self._mass
        return self.extension + (1 - self.extension) * share - 0.5

    def derivative(self, y: ArrayLike) -> Array:
        """Evaluate R′, the density times 1 − η."""
        return (1 - self.extension) * self._law.pdf(self._in_domain(y, "y")) / self._mass

    def inverse(self, x: ArrayLike) -> Array:
        """Map points of [η − ½, ½] back to the input's domain."""
        share = (finite_array(x, "x") + 0.5 - self.extension) / (1 - self.extension)
        if (np.abs(share - 0.5) > 0.5 + 1e-12).any():
            raise ValueError(f"x must lie in [{self.extension - 0.5:g}, 0.5]")
        quantiles = self._law.ppf(np.clip(self._below + self._mass * share, 0, 1))
        return np.clip(quantiles, *self.domain)


def to_torus(points: ArrayLike, transforms: Sequence[Transform]) -> Array:
    """Apply one `Transform` to each column of `points`, of shape (M, d)."""
    table = point_table(points)
    if len(transforms) != table.shape[1]:
        raise ValueError(f"transforms must have {table.shape[1]} entries, one for each column")
    mapped = np.empty(table.shape, order="F")
    for column, transform in enumerate(transforms):
        mapped[:, column] = transform(table[:, column])
    return mapped
