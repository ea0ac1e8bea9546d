"""Monotone maps of an input onto [0, 1], held as tables so that they are fast and can be saved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from toolkit._checks import Array
from toolkit.density import Interval, KernelDensity, Periodic, Real
from toolkit.density._descriptions import domain
from toolkit.density._distributions import Law
from toolkit.model._basis import _kernels
from toolkit.model._data.marginals import Marginal, declared_quantiles, graded_shares

Numeric = Real | Interval | Periodic

_ESTIMATED_KNOTS = 256
_DECLARED_KNOTS = 2048
# Beyond this many core widths a map is as good as flat, and its arithmetic would overflow.
_FARTHEST = 1e30


@dataclass(frozen=True)
class InputMap:
    """A monotone cubic spline in z = (x − shift) / scale that rises from 0 to 1 over its knots.

    Outside it goes on in straight lines, or repeats if it is periodic.
    """

    shift: float
    scale: float
    knots: Array
    values: Array
    slopes: Array
    is_periodic: bool

    @cached_property
    def _lookup(self) -> tuple[Array, int, Array, Array]:
        knots, widths, rises = self.knots, np.diff(self.knots), np.diff(self.values)
        left, right = self.slopes[:-1] * widths, self.slopes[1:] * widths
        cubics = [left, 3 * rises - 2 * left - right, left + right - 2 * rises]
        inner = np.column_stack([knots[:-1], 1 / widths, self.values[:-1], *cubics])
        below, above = ([knots[k], 1, self.values[k], self.slopes[k], 0, 0] for k in (0, -1))
        counts = np.bincount(_kernels.buckets(knots), minlength=_kernels.N_BUCKETS)
        reach = 1 << (int(counts.max()).bit_length() - 1)
        starts = np.r_[-np.inf, knots, np.full(2 * reach, np.nan)]
        guide = (np.cumsum(counts) - counts).astype(np.int32)
        return guide, reach, starts, np.vstack([below, inner, above])

    def squeeze(self, x: Array, low: float, width: float, out: Array) -> None:
        """Write the values, clipped to [0, 1] with NaN at 0, times `width` plus `low`."""
        if self.is_periodic:
            first, last = self.shift + self.scale * self.knots[[0, -1]]
            x = first + (x - first) % (last - first)
        points = np.ascontiguousarray(x, dtype=float)
        _kernels.piecewise_cubic(points, self.shift, self.scale, *self._lookup, low, width, out)

    def __call__(self, x: Array) -> Array:
        self.squeeze(x, 0, 0, out := np.empty(len(x)))  # Width 0 leaves the values as they are.
        return out


def _monotone_slopes(knots: Array, values: Array) -> Array:
    """The slopes of the smooth cubic spline, cut back where it would overshoot (Hyman's filter)."""
    secants = np.diff(values) / np.diff(knots)
    bounds = 3 * np.minimum(np.r_[secants[0], secants], np.r_[secants, secants[-1]])
    return np.clip(CubicSpline(knots, values, bc_type="natural")(knots, 1), 0, bounds)


@dataclass(frozen=True)
class Profile:
    """An input's distribution function at a few knots, from which its maps are made."""

    shift: float
    scale: float
    knots: Array
    shares: Array
    is_periodic: bool

    def map(self, power: float, linear_share: float = 0.0) -> InputMap:
        """Return the map whose slope is the density to the given power, blended with a line.

        Power 1 gives the distribution function, and 0 a straight line. In between, tails get more
        room than their mass alone would earn, and empty stretches still get little.
        """
        knots, shares = self.knots, self.shares
        if power == 0 or linear_share == 1:
            knots, shares = knots[[0, -1]], np.array([0.0, 1.0])
        rises = np.diff(shares) ** power * np.diff(knots) ** (1 - power)
        values = np.r_[0, np.cumsum(rises)] / rises.sum()
        values += linear_share * ((knots - knots[0]) / np.ptp(knots) - values)
        slopes = _monotone_slopes(knots, values)
        return InputMap(self.shift, self.scale, knots, values, slopes, self.is_periodic)


def _spaced(knots: Array, gap: float) -> Array:
    """Return the positions of knots that are at least `gap` apart, the two ends among them."""
    kept = [0]
    for position in range(1, len(knots) - 1):
        if min(knots[position] - knots[kept[-1]], knots[-1] - knots[position]) >= gap:
            kept.append(position)
    return np.array([*kept, len(knots) - 1])


def profile_of(description: Numeric, observed: Marginal, whole_support: bool) -> Profile:
    """Tabulate the declared distribution, or else a kernel density estimate.

    The knots span the data, and a declared bound too if the data come near it. With
    `whole_support` they span all of a declared distribution.
    """
    nodes, weights = observed.observed
    periodic = isinstance(description, Periodic)
    bounds, ends = np.array(domain(description)), nodes[[0, -1]]
    ends = np.where(periodic | (np.abs(bounds - ends) < 0.1 * np.ptp(ends)), bounds, ends)
    low, middle, high = observed.quantile([0.25, 0.5, 0.75])
    shift, scale = float(middle), float(high - low or np.ptp(ends))
    reach = min(_FARTHEST * scale, 1e306)
    nodes, ends = (np.clip(x, shift - reach, shift + reach) for x in (nodes, ends))

    if description.distribution is not None:
        law = Law(description.distribution)
        first, last = bounds if whole_support else ends
        quantiles = declared_quantiles(law, first, last, graded_shares(_DECLARED_KNOTS))
        points = np.r_[ends, quantiles[np.abs(quantiles - shift) < reach]]
        knots = (np.unique(points) - shift) / scale
        knots = knots[_spaced(knots, 1e-13)]
        shares = law.cdf(shift + scale * knots)
    else:
        rule = description.bandwidth
        period = tuple((ends - shift) / scale) if periodic else None
        estimate = KernelDensity(
            (nodes - shift) / scale,
            rule
            if isinstance(rule, str)
            else min(rule, np.ptp(ends)) / scale
            if periodic
            else rule / scale,
            "bspline" if isinstance(description, Interval) else "gaussian",
            weights=weights * max(observed.n_samples, 2),
            period=period,
            exact=False,
        )
        points = np.r_[ends, observed.quantile(graded_shares(_ESTIMATED_KNOTS)).clip(*ends)]
        knots = (np.unique(points) - shift) / scale
        knots = knots[_spaced(knots, min(estimate.bandwidth / 8, 0.05))]
        shares = estimate.cdf(knots)
    # A trace of a straight line keeps the map rising where a declared density has no mass.
    shares = np.maximum.accumulate(shares) - shares[0] + 1e-14 * (knots - knots[0]) / np.ptp(knots)
    return Profile(shift, scale, knots, shares / shares[-1], periodic)
