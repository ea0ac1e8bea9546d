"""Summing contributions of shells that close in on a point, or finding that they diverge."""

from typing import NamedTuple

import numpy as np

from toolkit._checks import Array

# A shell counts as evidence while noise changes its norm by less than this fraction.
_TRUSTED_NOISE = 1e-4
# Contributions that shrink more slowly than this power of the distance are taken to diverge.
LEAST_DECAY = 0.004


class Run(NamedTuple):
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


def sum_shells(terms: Array, noise: Array, run: Run) -> tuple[float, float, int]:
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
    if slope > -LEAST_DECAY * run.step:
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
