"""Exact ANOVA terms of sums of products, and the sensitivity indices that follow from them.

A *term* is a sorted tuple of variables. Functions that take `variances` or `gsi` take a dict
from term to a number, or to an array with one entry per output.
"""

from toolkit.anova._decomposition import ProductSum, decompose, term_variances
from toolkit.anova._indices import (
    effective_dimension,
    first_order,
    grouped,
    prune,
    sensitivity_indices,
    shapley_values,
    total_order,
)

__all__ = [
    "ProductSum",
    "decompose",
    "effective_dimension",
    "first_order",
    "grouped",
    "prune",
    "sensitivity_indices",
    "shapley_values",
    "term_variances",
    "total_order",
]
