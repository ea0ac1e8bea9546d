"""Weighted Sobolev norms, summed over shells that close in on each end and singularity."""

from collections.abc import Callable
from itertools import combinations, pairwise, product
from math import prod
from typing import Any, Literal, NamedTuple

import numpy as np

from toolkit._checks import Array, affordable, real
from toolkit.density._bell import log_weights
from toolkit.density._besov import MAX_SMOOTHNESS, fourier_sobolev_norm
from toolkit.density._derivatives import (
    EPS,
    MAX_ORDER,
    Integrand,
    centre_and_spread,
    find_singularities,
    fit_panels,
    gauss_rule,
    log_density,
    panel_nodes,
    refuse_nan,
)

_LOG_LEAST_PROBABILITY = np.log(1e-30)
# A shell counts as evidence while noise changes its norm by less than this fraction.
_TRUSTED_NOISE = 1e-4
# Contributions that shrink more slowly than this power of the distance are taken to diverge.
_LEAST_DECAY = 0.004
_ACCEPTED_ERROR = 0.01
_MAX_PANELS = 4096


class _Effort(NamedTuple):
    nodes: int  # per panel
    tolerance: float  # of the fit on a panel
    shells: int  # across a light tail
    dropped_share: float  # of an axis's norm that the tensor grid leaves to extrapolation
    octaves: int  # of distance that the tensor grid covers at most


_EFFORT = {
    1: _Effort(16, 1e-14, 24, 0.0, 0),
    2: _Effort(16, 1e-12, 24, 1e-9, 11),
    3: _Effort(12, 1e-8, 12, 1e-3, 6),
}


class _Run(NamedTuple):
    """Adjacent shells. If `step` is positive, they stop short of an end that they approach."""

    edges: Array
    step: float = 0.0  # logarithm of the ratio of successive distances
    blurred: bool = False  # whether the place of that end is known only roughly


def _limit_of_slopes(slopes: Array, blurred: bool) -> float:
    """Return where the logarithmic slopes of a series are heading."""
    changes = np.diff(slopes[-4:])
    if len(changes) == 3 and (np.abs(changes) > 10 * _TRUSTED_NOISE).all():
        earlier, later = changes[1:] / changes[:-1]
        # Misplacing the end adds a drift that grows geometrically; the same formula removes it.
        if (0 < later < 0.9 and abs(later - earlier) < 0.1) or (blurred and later > 1.2):
            return float(slopes[-1] + changes[-1] * later / (1 - later))
        if changes[-1] < 0 < slopes[-1] and min(earlier, later) >= 0.9:
            return np.nan  # still growing, but about to turn where it cannot be followed
        if (changes > 0).all():
            return float(slopes[-1])
        if (changes < 0).all() and slopes[-1] < 0:
            return float(slopes[-1] + changes[-1])
    return float(slopes[-3:].mean())


def _add_geometric_tails(partial_sums: Array) -> Array:
    """Apply Aitken's extrapolation; an entry is NaN where the steps do not shrink."""
    steps = np.diff(partial_sums)
    ratios = steps[1:] / steps[:-1]
    return np.where(
        np.abs(ratios) < 1, partial_sums[2:] + steps[1:] * ratios / (1 - ratios), np.nan
    )


def _sum_shells(terms: Array, noise: Array, run: _Run) -> tuple[float, float, int]:
    """Return the sum of the endless series `terms`, its error, and how many terms are sound."""
    trusted = np.isfinite(terms) & (noise < _TRUSTED_NOISE**2 * terms)
    if not trusted.any():
        return float(terms[0]), float(noise[0]), len(terms)
    first = int(trusted.argmax())
    count = first + int(np.append(trusted[first:], False).argmin())
    total, last = terms[:count].sum(), terms[count - 1]
    error = noise[:count].sum()
    if count < len(terms) and terms[count] + noise[count] < 1e-6 * last:
        return total + terms[count], error, count
    if count - first < 3:
        return total, error + last, count

    slope = _limit_of_slopes(np.diff(np.log(terms[first:count])), run.blurred)
    if np.isnan(slope):
        return total, np.inf, count
    if slope > -_LEAST_DECAY * run.step:
        return np.inf, 0.0, count
    ratio = np.exp(slope)
    tail = last * ratio / (1 - ratio)
    best, least_change = total + tail, tail
    # Early estimates are biased and late ones noisy: take the steadiest that covers what was seen.
    estimates = np.cumsum(terms[:count])
    for _ in range(3):
        estimates = _add_geometric_tails(estimates)
        changes = np.abs(np.diff(estimates))
        for estimate, change in zip(estimates[2:], changes[1:] + changes[:-1], strict=True):
            if change < least_change and abs(estimate - total - tail) < tail / 2:
                best, least_change = estimate, change
    return best, error + least_change, count


def _first_discarded(series: Array) -> Array:
    """Return the degree after the last nonzero coefficient of each [panel, degree, curve]."""
    degrees = np.arange(series.shape[1])[:, None]
    return np.minimum(np.where(series != 0, degrees, 0).max(axis=1) + 1, series.shape[1] - 1)


class _Axis:
    """The norm along one variable, and the panels that resolve it."""

    def __init__(self, integrand: Integrand, variable: int, order: int, graded: bool) -> None:
        self.law, self.curves = integrand.laws[variable], integrand.along(variable)
        self.order, self.effort = order, _EFFORT[len(integrand.laws)]
        self.median, self.spread = centre_and_spread(self.law)
        self.total, self.error = np.inf, 0.0
        cuts = self._cuts()
        if cuts is not None:
            self.runs = [run for ends in pairwise(cuts) for run in self._runs(*ends, graded)]
            self._refine()
            self._integrate()

    def _cuts(self) -> list[tuple[float, float]] | None:
        """Return ends and singularities with their uncertainty, or None if one is too strong."""
        tail = 0.1031 * 2.0 ** -np.arange(0, 17, 0.5)
        bulk = np.linspace(0.1031, 0.8969, 32)[1:-1]
        grid = np.unique(np.concatenate([self.law.ppf(np.append(tail, bulk)), self.law.isf(tail)]))
        low, high = self.law.support
        grid = grid[np.minimum(grid - low, high - grid) > 1e-7 * np.abs(grid)]
        if len(grid) < 8:
            raise ValueError("distribution is too narrow for its location; shift it towards zero")
        values = self.curves((grid[1:] + grid[:-1]) / 2)
        refuse_nan(values)
        if np.isinf(values).any():
            return None
        typical = np.abs(self.curves(self.law.ppf(bulk))).max()
        found = find_singularities(self.curves, grid, typical)
        # Shells cannot see a jump in a derivative, which leaves both of its sides harmless.
        if any(point.exponent < self.order - 0.7 for point in found):
            return None
        found += find_singularities(log_density(self.law), grid, 1.0)
        cuts = [(low, 0.0), (high, 0.0)]
        for location, uncertainty, _ in sorted(found, key=lambda point: point.uncertainty):
            if all(abs(location - known) > 8 * uncertainty for known, _ in cuts):
                cuts.append((location, uncertainty))
        return sorted(cuts)

    def _runs(
        self, lower: tuple[float, float], upper: tuple[float, float], graded: bool
    ) -> list[_Run]:
        """Cover the stretch between two cuts, from a pivot outwards."""
        low, high = lower[0], upper[0]
        inset = min(self.spread, (high - low) / 2)
        pivot = float(np.clip(self.median, low + inset, high - inset))
        runs = []
        for (end, uncertainty), sign in ((lower, -1), (upper, 1)):
            if np.isinf(end):
                start = max(sign * (pivot - self.median), 0) + self.spread
                runs.append(_Run(np.array([pivot, self.median + sign * start])))
                runs.append(self._shells(self.median, sign * start, 2.0**40))
            elif not graded and self._smooth_up_to(end, pivot):
                runs.append(_Run(np.array([pivot, end])))
            else:
                length = abs(pivot - end)
                nearest = max(np.sqrt(uncertainty / length), 1e-10 * abs(end) / length)
                run = self._shells(end, pivot - end, np.clip(nearest, 2.0**-40, 0.25))
                runs.append(run._replace(blurred=uncertainty > 0))
        return runs

    def _smooth_up_to(self, end: float, pivot: float) -> bool:
        """Tell whether plain panels will do; narrow shells would only amplify rounding errors."""
        left, right = np.sort([[end], [end + (pivot - end) / 4]], axis=0)
        fits = (fit_panels(g, left, right, 16) for g in (self.curves, log_density(self.law)))
        return all(np.isfinite(fit.remainder).all() and not fit.rough(1e-14)[0] for fit in fits)

    def _shells(self, origin: float, offset: float, factor: float) -> _Run:
        """Scale `offset` geometrically by up to `factor`, or until the probability runs out."""
        exponents = np.linspace(0, np.log(factor), 1281)
        offsets = offset * np.exp(exponents)
        alive = self.law.logpdf(origin + offsets) + np.log(np.abs(offsets)) > _LOG_LEAST_PROBABILITY
        reach = exponents[np.flatnonzero(alive).max(initial=1)]
        light = not alive[-1] and abs(reach) < 8
        count = max(self.effort.shells if light else 8, round(abs(reach) / np.log(2)))
        return _Run(origin + offset * np.exp(np.linspace(0, reach, count + 1)), abs(reach) / count)

    def _refine(self) -> None:
        """Halve the shells into panels on which the curves and the weights are polynomials."""
        left, right = np.sort([pair for run in self.runs for pair in pairwise(run.edges)]).T
        shell = np.arange(len(left))
        previous = np.full(len(left), np.inf)
        accepted = []
        for depth in range(17):
            fit = fit_panels(self.curves, left, right, self.effort.nodes)
            density = fit_panels(log_density(self.law), left, right, self.effort.nodes)
            remainder = np.nan_to_num(fit.remainder / fit.magnitude).max(axis=1)
            # A small remainder that halving does not reduce is the function's own noise.
            stalled = (remainder > previous / 2) & (remainder < 1e-7)
            steepness = max(2 * self.order - 1, 1) * np.abs(density.coefficients[:, 1, 0])
            split = fit.rough(self.effort.tolerance) & ~stalled
            split |= density.remainder[:, 0] > np.maximum(
                100 * self.effort.tolerance, 4 * density.rounding[:, 0]
            )
            split |= steepness > self.effort.nodes / 2
            split &= (np.bincount(shell)[shell] < _MAX_PANELS / 32) & (depth < 16)
            accepted.append((left[~split], right[~split], shell[~split]))
            if not split.any():
                break
            middle = (left + right)[split] / 2
            left, right = np.append(left[split], middle), np.append(middle, right[split])
            shell, previous = np.tile(shell[split], 2), np.tile(remainder[split], 2)
        self.left, self.right, self.shell = map(np.concatenate, zip(*accepted, strict=True))

    def _weighted_derivatives(self, log_series: Array) -> Array:
        """Return maps [k, panel] from coefficients to vectors whose squares add up to the norm."""
        rule = gauss_rule(self.effort.nodes)
        half = (self.right - self.left)[:, None] / 2
        scales = half ** -np.arange(self.order + 1.0)[:, None, None]
        jet = np.einsum("knc,pc->kpn", rule.derivatives[: self.order + 1], log_series[..., 0])
        log_pdf = self.law.logpdf(panel_nodes(self.left, self.right, self.effort.nodes))
        roots = np.exp(log_weights(self.order, log_pdf, (scales * jet)[1:-1]) / 2)
        factors = roots * scales * np.sqrt(half * rule.weights)
        return factors[..., None] * rule.derivatives[: self.order + 1, None]

    def _integrate(self) -> None:
        density = fit_panels(log_density(self.law), self.left, self.right, self.effort.nodes)
        log_series = density.denoised()
        self.maps = self._weighted_derivatives(log_series)
        fit = fit_panels(self.curves, self.left, self.right, self.effort.nodes)
        series = fit.denoised()
        squares = (np.abs(self.maps @ series) ** 2).sum(axis=(2, 3))
        squares[:, ~np.isfinite(fit.magnitude).all(axis=1)] = np.nan
        # The first discarded coefficient of a series could have been as large as its noise.
        # That of the density counts too, as the terms of a Bell polynomial may nearly cancel.
        degrees = np.arange(self.effort.nodes)[:, None]
        doubt = density.noise[:, None] * (degrees == _first_discarded(log_series)[:, None])
        shift = self._weighted_derivatives(log_series + doubt) - self.maps
        noise = (np.abs(shift @ series) ** 2).sum(axis=(2, 3))
        discarded = _first_discarded(series)
        for k, maps in enumerate(self.maps):
            gains = np.take_along_axis(np.linalg.norm(maps, axis=1), discarded.clip(k), axis=1)
            noise[k] += ((gains * fit.noise) ** 2).sum(axis=1)
        terms, noise = (
            np.array([np.bincount(self.shell, row) for row in table]) for table in (squares, noise)
        )

        self.terms = terms.sum(axis=0)
        self.sums: list[tuple[Array, float]] = []  # per run: its sound shells, and its whole sum
        start = 0
        for run in self.runs:
            shells = start + np.arange(len(run.edges) - 1)
            start += len(shells)
            parts = [
                _sum_shells(row, row_noise, run)
                if run.step
                else (row.sum(), row_noise.sum(), len(row))
                for row, row_noise in zip(terms[:, shells], noise[:, shells], strict=True)
            ]
            sums, errors, counts = zip(*parts, strict=True)
            self.sums.append((shells[: min(counts)], sum(sums)))
            self.error += sum(errors)
        sums = tuple(value for _, value in self.sums)
        self.total = np.inf if np.isinf(sums).any() else sum(sums)

    def kept_shells(self) -> list[Array]:
        """Return, for each run, the shells that matter enough to enter a tensor grid."""
        kept = []
        for run, (shells, whole) in zip(self.runs, self.sums, strict=True):
            if run.step:
                rest = whole - np.cumsum(self.terms[shells])
                needed = 1 + np.count_nonzero(rest > self.effort.dropped_share * self.total)
                most = round(self.effort.octaves * np.log(2) / run.step)
                shells = shells[: max(min(needed, most), 4)]
            kept.append(shells)
        return kept

    def multiplicities(self, shorten: int) -> Array:
        """Return shell weights in which the last shell of a run stands for all that follow it."""
        weights = np.zeros(len(self.terms))
        for run, kept, (_, whole) in zip(self.runs, self.kept_shells(), self.sums, strict=True):
            shells = kept[: max(len(kept) - shorten, 1)]
            weights[shells] = 1
            if run.step and self.terms[shells[-1]] > EPS * whole:
                weights[shells[-1]] = (whole - self.terms[shells[:-1]].sum()) / self.terms[
                    shells[-1]
                ]
        return weights


def _apply_along(matrices: Array, cells: Array, variable: int) -> Array:
    """Multiply `cells`, indexed [panel, node, panel, node, …], by a matrix for each panel."""
    leading = prod(cells.shape[: 2 * variable])
    blocks = cells.reshape(leading, *cells.shape[2 * variable : 2 * variable + 2], -1)
    if blocks.shape[-1] == 1:
        return (blocks[..., 0].swapaxes(0, 1) @ matrices.mT).swapaxes(0, 1).reshape(cells.shape)
    return np.asarray(matrices @ blocks).reshape(cells.shape)


def _shell_tables(integrand: Integrand, axes: list[_Axis]) -> Array:
    """Return the squared norm of each product of shells, and a cruder copy to judge it by."""
    d, size = len(axes), axes[0].effort.nodes
    nodes, shells = [], []
    roots: list[Array] = []
    for axis in axes:
        panels = np.isin(axis.shell, np.concatenate(axis.kept_shells()))
        nodes.append(panel_nodes(axis.left[panels], axis.right[panels], size))
        # One triangular factor per panel carries all the derivatives of a variable at once.
        stacked = np.concatenate(axis.maps[:, panels], axis=1)
        roots.append(np.asarray(np.linalg.qr(stacked, mode="r")))
        shells.append(axis.shell[panels])
    affordable(prod(points.size for points in nodes), "the grid that resolves function")

    tables = np.zeros((2, *(len(axis.terms) for axis in axes)))
    node_axes = tuple(range(1, 2 * d, 2))
    for panel in range(len(nodes[0])):
        slab = slice(panel, panel + 1)
        grids = [nodes[0][slab], *nodes[1:]]
        series = integrand.on_grid([grid.ravel() for grid in grids])
        refuse_nan(series)
        series = series.reshape([length for grid in grids for length in grid.shape])
        for i in range(d):
            series = _apply_along(gauss_rule(size).analysis, series, i)
        sizes = np.abs(series)
        noise = np.maximum(
            8 * EPS * sizes[(slice(None), slice(3)) * d].max(axis=node_axes, keepdims=True),
            4 * sizes[(slice(None), slice(-2, None)) * d].max(axis=node_axes, keepdims=True),
        )
        for table, margin, degrees in ((tables[0], 1, size), (tables[1], 8, size - 2)):
            weighted = series * (sizes > margin * noise)
            for i, root in enumerate([roots[0][slab], *roots[1:]]):
                weighted = _apply_along(root * (np.arange(size) < degrees), weighted, i)
            squares = np.abs(weighted) ** 2
            for node_axis in range(1, d + 1):
                squares = squares.sum(axis=node_axis)
            np.add.at(table, np.ix_(shells[0][slab], *shells[1:]), squares)
    return tables


def _corner_diverges(table: Array, axes: list[_Axis]) -> bool:
    """Tell whether the shells grow towards a corner, although they shrink along each axis."""
    ends = [[shells[-4:] for shells in axis.kept_shells() if len(shells) >= 4] for axis in axes]
    for size in range(2, len(axes) + 1):
        for variables in combinations(range(len(axes)), size):
            face = table.sum(axis=tuple(set(range(len(axes))) - set(variables)))
            for corner in product(*(ends[i] for i in variables)):
                slopes = np.diff(np.log(face[corner]))
                separable = sum(
                    np.diff(np.log(axes[i].terms[shells]))
                    for i, shells in zip(variables, corner, strict=True)
                )
                steady = np.isfinite(slopes).all() and slopes[-1] > slopes[0] - _ACCEPTED_ERROR
                if steady and (slopes > np.maximum(separable + 0.1, -_LEAST_DECAY)).all():
                    return True
    return False


def _squared_norm(integrand: Integrand, order: int, graded: bool) -> tuple[float, float]:
    """Return the squared norm and an estimate of its error."""
    axes = []
    for variable in range(len(integrand.laws)):
        axes.append(_Axis(integrand, variable, order, graded))
        if axes[-1].total == np.inf:
            return np.inf, 0.0
    if len(axes) == 1:
        return axes[0].total, axes[0].error
    if not all(axis.error <= _ACCEPTED_ERROR * axis.total for axis in axes):
        return np.nan, np.nan
    fine, crude = _shell_tables(integrand, axes)
    if _corner_diverges(fine, axes):
        return np.inf, 0.0

    def total(table: Array, shorten: int = 0) -> float:
        for axis in axes:
            table = np.tensordot(axis.multiplicities(shorten), table, 1)
        return float(table)

    value = total(fine)
    return value, abs(value - total(crude)) + abs(value - total(fine, shorten=1))


def sobolev_norm(
    function: Callable[[Array], Any],
    distribution: Any,
    order: float,
    *,
    method: Literal["derivatives", "fourier"] = "derivatives",
) -> float:
    """Return the weighted Sobolev norm of mixed smoothness, or ``inf`` if it diverges.

    Parameters
    ----------
    function : callable
        Maps shape (M,) to (M,), or (M, d) to (M,) if `distribution` is a list. Its derivatives
        are found numerically.
    distribution : SciPy continuous distribution, or list of them
        One for each of up to three independent variables.
    order : float
        A whole number from 0 to 4; with ``method="fourier"``, any number from 0 to 6.
    method : {"derivatives", "fourier"}
        "derivatives" integrates the squared derivatives, up to `order` in each variable, against
        the weights of `sobolev_weight`. "fourier" sums the squared Fourier coefficients of the
        transformed function times Π (1 + k²)^order. The two norms differ in value, and only the
        second asks that the transformed function be periodic.

    Returns
    -------
    float
        The norm, not its square.

    Raises
    ------
    ValueError
        If double precision cannot settle the squared norm to about 1%.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from toolkit import density
    >>> f = lambda y: np.exp(-y**2)
    >>> [round(density.sobolev_norm(f, stats.norm(), m), 3) for m in (1, 2, 3)]
    [2.299, 43.592, inf]
    """
    integrand = Integrand(function, distribution)
    if method not in ("derivatives", "fourier"):
        raise ValueError(f"method must be 'derivatives' or 'fourier', not {method!r}")
    order = real(order, "order", 0, MAX_SMOOTHNESS)
    if method == "derivatives" and not (order.is_integer() and order <= MAX_ORDER):
        raise ValueError(
            f"order must be a whole number up to {MAX_ORDER}, not {order:g}; "
            "pass method='fourier' for other orders"
        )
    # Overflow far out in a tail is expected, and the shells where it happens are set aside.
    with np.errstate(all="ignore"):
        if method == "fourier":
            return fourier_sobolev_norm(integrand, order)
        # A singular corner hides from the single axes, so a second attempt grades every end.
        for graded in (False, True):
            value, error = _squared_norm(integrand, int(order), graded)
            if error <= _ACCEPTED_ERROR * value:
                return float(np.sqrt(value))
    raise ValueError(
        f"function cannot be resolved well enough for a norm of order {order:g}: it may be noisy, "
        "kinked along an oblique line or dominated by a far tail, or the density may have a gap; "
        "lower order or pass method='fourier'"
    )
