"""The explicit matrix, which is also the slow twin of the operator."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from toolkit._checks import Array, Block, affordable
from toolkit.spectral._bases import phases, value_table
from toolkit.spectral._layout import checked_design


def spectral_matrix(
    points: ArrayLike, blocks: Iterable[Block], basis: str | Sequence[str]
) -> Array:
    """Evaluate tensor products of basis functions as a dense matrix.

    Parameters
    ----------
    points : array_like of shape (M, d) or (M,)
        At least one point. Columns that a cosine or Chebyshev factor uses must lie in [0, 1].
    blocks : iterable of (term, levels)
        Each block holds the products of one function of level ``levels[i]`` in variable
        ``term[i]``, for all i. ``((), ())`` is the constant.
    basis : str or sequence of str
        "fourier", "cosine" or "chebyshev": one name, or one per column of `points`.

    Returns
    -------
    ndarray of shape (M, N)
        The blocks side by side in the given order, each in C order over its variables.

    Examples
    --------
    >>> from toolkit.spectral import spectral_matrix
    >>> spectral_matrix([[1.0, 0.75]], [((), ()), ((0, 1), (0, 1))], "chebyshev").round(12)
    array([[ 1., -1., -2.]])
    """
    table, terms = checked_design(points, blocks, basis)
    n_points, n_columns = len(table), sum(term.size for term in terms)
    affordable(n_points * n_columns, "the dense matrix, which SpectralOperator avoids,")
    transposed = np.empty((n_columns, n_points))
    for term in terms:
        functions = [
            value_table(name, phases(name, table[:, variable]), count)
            for variable, name, count in zip(term.variables, term.bases, term.counts, strict=True)
        ]
        for levels, columns in term.columns.items():
            products = np.ones((1, n_points))
            for values, part in zip(functions, term.window(levels), strict=True):
                products = (products[:, None] * values[part]).reshape(-1, n_points)
            transposed[columns] = products
    return transposed.T
