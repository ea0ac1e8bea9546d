"""Weighted one-dimensional samples, and a grid that follows them."""

import numpy as np
from numpy.typing import ArrayLike

from toolkit._checks import Array, affordable, finite_array


def sorted_sample(samples: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array]:
    """Return the samples in order, with positive frequency weights."""
    values = finite_array(samples, "samples", ndim=1)
    if weights is None:
        values, counts = np.sort(values), np.ones(len(values))
    else:
        counts = finite_array(weights, "weights", ndim=1)
        if counts.shape != values.shape or (counts < 0).any():
            raise ValueError("weights must hold one non-negative number for each of the samples")
        order = np.argsort(values)
        order = order[counts[order] > 0]
        values, counts = values[order], counts[order]
    if not len(values):
        raise ValueError("samples is empty; give at least one value with a positive weight")
    if np.abs(values[[0, -1]]).max() > 1e300:
        raise ValueError("samples holds values beyond 1e300; rescale them")
    return values, counts


class FollowingGrid:
    """A uniform grid with the empty stretches between sorted samples cut out.

    Samples further apart than twice the kernel's reach never meet in a convolution, so the gap
    between them can shrink to that. The grid's size is then linear in the number of samples,
    however heavy their tails.
    """

    def __init__(self, values: Array, step: float, reach: int) -> None:
        self.step, self._margin = step, reach + 3
        breaks = np.flatnonzero(np.diff(values) > 2 * self._margin * step)
        self._lows, self._highs = values[np.r_[0, breaks + 1]], values[np.r_[breaks, -1]]
        lengths = np.ceil((self._highs - self._lows) / step) + 2 * self._margin + 1
        affordable(lengths.sum(), "a density estimate with so small a bandwidth")
        self._starts = np.cumsum(lengths) - lengths + self._margin
        self.size = int(lengths.sum())

    def position(self, x: Array) -> Array:
        """Return the fractional grid index of each point."""
        run = np.searchsorted(self._highs[:-1] / 2 + self._lows[1:] / 2, x)
        low, slack = self._lows[run], self._margin * self.step
        with np.errstate(over="ignore"):
            offset = np.clip(x - low, -slack, self._highs[run] - low + slack)
        return self._starts[run] + offset / self.step

    def bin(self, values: Array, weights: Array) -> Array:
        """Share each weight between the two nearest nodes."""
        position = self.position(values)
        left = position.astype(np.intp)
        right_share = (position - left) * weights
        masses = np.bincount(left, weights - right_share, self.size)
        return masses + np.bincount(left + 1, right_share, self.size)
