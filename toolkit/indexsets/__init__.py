"""Hyperbolic crosses, sets of ANOVA terms, and rules for the level.

A *term* is a sorted tuple of variables. A *block* ``(term, levels)`` gives each of them a
level j ≥ 0 and holds 2**sum(levels) coefficients; ``((), ())`` is the constant.
"""

from toolkit.indexsets._crosses import IndexSet, hyperbolic_cross, tensor_set
from toolkit.indexsets._sizes import cross_size, level_for_samples, term_size
from toolkit.indexsets._terms import subterms, term_levels, terms_up_to

__all__ = [
    "IndexSet",
    "cross_size",
    "hyperbolic_cross",
    "level_for_samples",
    "subterms",
    "tensor_set",
    "term_levels",
    "term_size",
    "terms_up_to",
]
