"""The quadrature of one variable, on shells towards each end and singularity."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from toolkit._checks import Array
from toolkit.density._bell import log_weights
from toolkit.density._derivatives import (
    EPS,
    Integrand,
    centre_and_spread,
    find_singularities,
    fit_panels,
    gauss_rule,
    log_density,
    panel_nodes,
    refuse_nan,
)
from toolkit.density._shell_sums import Run, sum_shells

_LOG_LEAST_PROBABILITY = np.log(1e-30)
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


def _first_discarded(series: Array) -> Array:
    """Return the degree after the last nonzero coefficient of each [panel, degree, curve]."""
    degrees = np.arange(series.shape[1])[:, None]
    return np.minimum(np.where(series != 0, degrees, 0).max(axis=1) + 1, series.shape[1] - 1)


class ShellAxis:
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
    ) -> list[Run]:
        """Cover the stretch between two cuts, from a pivot outwards."""
        low, high = lower[0], upper[0]
        inset = min(self.spread, (high - low) / 2)
        pivot = float(np.clip(self.median, low + inset, high - inset))
        runs = []
        for (end, uncertainty), sign in ((lower, -1), (upper, 1)):
            if np.isinf(end):
                start = max(sign * (pivot - self.median), 0) + self.spread
                runs.append(Run(np.array([pivot, self.median + sign * start])))
                runs.append(self._shells(self.median, sign * start, 2.0**40))
            elif not graded and self._smooth_up_to(end, pivot):
                runs.append(Run(np.array([pivot, end])))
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

    def _shells(self, origin: float, offset: float, factor: float) -> Run:
        """Scale `offset` geometrically by up to `factor`, or until the probability runs out."""
        exponents = np.linspace(0, np.log(factor), 1281)
        offsets = offset * np.exp(exponents)
        alive = self.law.logpdf(origin + offsets) + np.log(np.abs(offsets)) > _LOG_LEAST_PROBABILITY
        reach = exponents[np.flatnonzero(alive).max(initial=1)]
        light = not alive[-1] and abs(reach) < 8
        count = max(self.effort.shells if light else 8, round(abs(reach) / np.log(2)))
        return Run(origin + offset * np.exp(np.linspace(0, reach, count + 1)), abs(reach) / count)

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
                sum_shells(row, row_noise, run)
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
