"""Shares of an output's variance, with intervals for the fit's and the marginals' uncertainty."""

from collections import defaultdict

import numpy as np
from scipy import sparse, special

from toolkit._checks import Array
from toolkit.model._analysis.decomposition import Decomposition
from toolkit.model._fitted import Fitted
from toolkit.model._surface import Expansion

# Noise hides an effect of about this many degrees of freedom.
_HIDDEN_DEGREES = 2.0


def term_variances(fitted: Fitted, output: int) -> Array:
    """Return the variances of `fitted.terms`, in units of the output's own variance."""
    variances = np.zeros(len(fitted.terms))
    for k, share in zip(fitted.outputs.parts(output), fitted.outputs.shares(output), strict=True):
        own = fitted.decompositions[k].variances
        variances += share * np.array([own[term][0] if term in own else 0 for term in fitted.terms])
    return variances


def _drawn_variances(fitted: Fitted, output: int) -> Array:
    """As `term_variances`, for each draw from the coefficients' posterior: (terms, draws)."""
    position = {term: number for number, term in enumerate(fitted.terms)}
    variances = np.zeros((len(position), fitted.surfaces[0].deviations.shape[1]))
    for k, share in zip(fitted.outputs.parts(output), fitted.outputs.shares(output), strict=True):
        surface = fitted.surfaces[k]
        draws = surface.expansion.coefficients[:, None] + surface.deviations
        drawn = Decomposition(Expansion(surface.expansion.design, draws), fitted.marginals)
        for term, variance in drawn.variances.items():
            variances[position[term]] += share * variance
    return variances


def _marginal_variances(
    fitted: Fitted, output: int, members: sparse.csc_array, shares: Array, total: float
) -> Array:
    """The delta method, for marginals that are samples and are independent of each other."""
    position = {term: number for number, term in enumerate(fitted.terms)}
    variances = np.zeros(len(shares))
    for i in fitted.used_inputs:
        marginal = fitted.marginals[i]
        responses: dict[int, Array | float] = defaultdict(float)
        if not marginal.n_samples:
            continue
        for k, share in zip(
            fitted.outputs.parts(output), fitted.outputs.shares(output), strict=True
        ):
            for term, response in fitted.decompositions[k].influences(i):
                responses[position[term]] += share * response
        if responses:
            table = np.array(list(responses.values()))
            table = (table.T - table @ marginal.weights).T * np.sqrt(marginal.weights)
            slopes = (members[:, list(responses)].toarray() - shares[:, None]) / total
            variances += np.sum(slopes @ (table @ table.T) * slopes, axis=1) / marginal.n_samples
    return np.maximum(variances, 0)


def _angle(shares: Array) -> Array:
    return np.arcsin(np.sqrt(np.clip(shares, 0, 1)))


def _hidden_variance(fitted: Fitted, output: int, quantile: float) -> float:
    """The paper's method also prunes a term that does not pay for all its coefficients."""
    degrees = _HIDDEN_DEGREES * quantile**2
    if fitted.method == "lsqr":
        degrees += 2 * min((fitted.n_coefficients - 1) / len(fitted.terms), fitted.n_rows / 4)
    return degrees * fitted.unexplained(output) / fitted.n_rows


def share_intervals(
    fitted: Fitted, output: int, members: sparse.csc_array, confidence: float
) -> Array:
    """Return (low, high) for the share of each row's terms, where `members` is (rows, terms).

    The arcsine of a share's root has about the same error at every size, so intervals are made
    on that scale. They reach from the estimate to the posterior's mean, which undoes shrinkage,
    and allow for a little variance that the noise may hide.
    """
    if not fitted.outputs.shares(output).any():
        return np.zeros((members.shape[0], 2))
    variances, drawn = term_variances(fitted, output), _drawn_variances(fitted, output)
    if not (total := variances.sum()):
        return np.tile([0.0, 1.0], (members.shape[0], 1))
    shares = np.clip(members @ variances / total, 0, 1)
    angles = _angle(members @ drawn / np.maximum(drawn.sum(axis=0), 1e-300))
    from_marginals = _marginal_variances(fitted, output, members, shares, total)
    spread = angles.var(axis=1, ddof=1) + from_marginals / np.maximum(
        4 * shares * (1 - shares), 1e-14
    )
    quantile = special.ndtri((1 + confidence) / 2)
    ends = np.sort([_angle(shares), angles.mean(axis=1)], axis=0)
    low, high = np.sin(np.clip(ends + quantile * np.sqrt(spread) * [[-1], [1]], 0, np.pi / 2)) ** 2
    hidden = _hidden_variance(fitted, output, quantile) / total
    low, high = low / (1 + hidden), (high + hidden) / (1 + hidden)
    return np.column_stack([np.minimum(low, shares), np.maximum(high, shares)])
