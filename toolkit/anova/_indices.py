"""Sensitivity indices from the variances of ANOVA terms."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from toolkit._checks import Array, Term, finite_array, integer, real


def _table(by_term: Mapping[Term, Any], name: str) -> tuple[list[Term], Array]:
    terms = [term for term in by_term if term]
    values = finite_array([by_term[term] for term in terms], name)
    if (values < 0).any():
        raise ValueError(f"{name} must not be negative")
    return terms, values


def sensitivity_indices(variances: Mapping[Term, Any]) -> dict[Term, Any]:
    """Divide each term's variance by their sum. Without any variance, all indices are 0.

    Examples
    --------
    >>> from toolkit import anova
    >>> gsi = anova.sensitivity_indices({(0,): 1.0, (1,): 2.0, (0, 1): 1.0})
    >>> anova.first_order(gsi, 2), anova.total_order(gsi, 2), anova.shapley_values(gsi, 2)
    (array([0.25, 0.5 ]), array([0.5 , 0.75]), array([0.375, 0.625]))
    """
    terms, values = _table(variances, "variances")
    total = values.sum(axis=0)
    shares = values / np.where(total > 0, total, 1)
    return dict(zip(terms, shares.tolist() if shares.ndim == 1 else shares, strict=True))


def _per_variable(gsi: Mapping[Term, Any], d: int, credit: Callable[[int], float]) -> Array:
    terms, shares = _table(gsi, "gsi")
    sums = np.zeros((integer(d, "d"), *shares.shape[1:]))
    for term, share in zip(terms, shares, strict=True):
        if min(term) < 0 or max(term) >= d:
            raise ValueError(f"gsi holds the term {term}, which needs a larger d than {d}")
        sums[list(term)] += credit(len(term)) * share
    return np.moveaxis(np.minimum(sums, 1), 0, -1)


def first_order(gsi: Mapping[Term, Any], d: int) -> Array:
    """Return the share that each of `d` variables explains alone; variables on the last axis."""
    return _per_variable(gsi, d, lambda order: order == 1)


def total_order(gsi: Mapping[Term, Any], d: int) -> Array:
    """Return the share of all terms that each of `d` variables takes part in."""
    return _per_variable(gsi, d, lambda order: 1)


def shapley_values(gsi: Mapping[Term, Any], d: int) -> Array:
    """Return each variable's Shapley value: every term's share, split evenly over its members."""
    return _per_variable(gsi, d, lambda order: 1 / order)


def grouped(gsi: Mapping[Term, Any], groups: Iterable[Iterable[int]]) -> dict[Term, Any]:
    """Treat disjoint groups of variables as single ones; the new terms index `groups`."""
    owner: dict[int, int] = {}
    for position, group in enumerate(groups):
        for variable in group:
            if owner.setdefault(variable, position) != position:
                raise ValueError(f"groups holds variable {variable} twice; make them disjoint")
    merged: dict[Term, Any] = {}
    for term, share in gsi.items():
        if stray := set(term) - owner.keys():
            raise ValueError(f"groups lacks variable {min(stray)}; put every variable in one")
        key = tuple(sorted({owner[variable] for variable in term}))
        merged[key] = merged.get(key, 0.0) + share
    return merged


def effective_dimension(gsi: Mapping[Term, Any], share: float = 0.99) -> Any:
    """Return the lowest order whose terms, with all lower ones, hold `share` of the variance."""
    share = real(share, "share", 0, 1)
    terms, values = _table(gsi, "gsi")
    by_order = np.zeros((max(map(len, terms), default=0) + 1, *values.shape[1:]))
    np.add.at(by_order, np.array([len(term) for term in terms], dtype=int), values)
    running = np.cumsum(by_order, axis=0)
    order = (running >= (share - 1e-12) * running[-1]).argmax(axis=0)
    return int(order) if order.ndim == 0 else order


def prune(gsi: Mapping[Term, Any], threshold: float) -> list[Term]:
    """List the terms whose index, for at least one output, is above `threshold`."""
    threshold = real(threshold, "threshold", 0, 1)
    return [
        term for term, share in zip(*_table(gsi, "gsi"), strict=True) if share.max() > threshold
    ]
