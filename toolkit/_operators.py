"""A base for real linear operators that also take complex vectors and matrices."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from toolkit._checks import Array, numeric_array


def _by_real_columns(product: Callable[[Array], Array], columns: Array, n_rows: int) -> Array:
    columns = numeric_array(columns, "the operand")
    if columns.dtype.kind == "c":
        real, imaginary = (
            _by_real_columns(product, part, n_rows) for part in (columns.real, columns.imag)
        )
        return real + 1j * imaginary
    results = [product(np.ascontiguousarray(column)) for column in columns.T]
    if len(results) == 1:
        return results[0][:, None]
    return np.array(results).reshape(len(results), n_rows).T


class RealOperator(LinearOperator):
    """Subclasses multiply one contiguous float64 vector; every other operand is split into such."""

    def _forward(self, coefficients: Array) -> Array:
        raise NotImplementedError

    def _backward(self, values: Array) -> Array:
        raise NotImplementedError

    def _matmat(self, columns: Array) -> Array:
        return _by_real_columns(self._forward, columns, self.shape[0])

    def _rmatmat(self, columns: Array) -> Array:
        return _by_real_columns(self._backward, columns, self.shape[1])

    def _rmatvec(self, values: Array) -> Array:
        return self._rmatmat(values.reshape(-1, 1))
