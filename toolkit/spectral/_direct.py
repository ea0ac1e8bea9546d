"""Products by direct sums, over chunks of rows."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from toolkit._checks import Array
from toolkit.spectral._bases import phases, value_table
from toolkit.spectral._layout import TermLayout, bases_in_use

_CHUNK_ENTRIES = 2**20
_CHUNK_ROWS = 2**12


class _Slab(NamedTuple):
    """Blocks that differ only in consecutive levels of one variable, and so share a BLAS call.

    A factor is a variable and a range of its functions. `columns` has a row for each product of
    the `short` factors, and a column for each function of the `long` one.
    """

    long: tuple[int, slice]
    short: list[tuple[int, slice]]
    columns: Array


def _slabs(term: TermLayout) -> Iterator[_Slab]:
    """Give each block's deepest variable to BLAS, which leaves NumPy only the short factors."""
    slabs: dict[tuple[int, tuple[int, ...]], list[_Slab]] = {}
    for levels, place in sorted(term.columns.items()):
        axis = levels.index(max(levels))
        short = list(zip(term.variables, term.window(levels), strict=True))
        variable, functions = short.pop(axis)
        shape = term.shape(levels)
        columns = np.arange(place.start, place.stop).reshape(shape)
        columns = np.moveaxis(columns, axis, -1).reshape(-1, shape[axis])
        line = slabs.setdefault((axis, levels[:axis] + levels[axis + 1 :]), [])
        if line and line[-1].long[1].stop == functions.start:
            previous = line.pop()
            functions = slice(previous.long[1].start, functions.stop)
            columns = np.hstack([previous.columns, columns])
        line.append(_Slab((variable, functions), short, columns))
    for line in slabs.values():
        yield from line


class DirectSums:
    """The columns of any non-constant terms, which share their one-dimensional values.

    Operands and results have one row per right-hand side. `chunks` lists the ranges of points
    to pass as `rows`, and `columns` the coefficients that the products take and return.
    """

    def __init__(self, points: Array, terms: Sequence[TermLayout]) -> None:
        self._bases = bases_in_use(terms)
        self._phases = {i: phases(name, points[:, i]) for i, name in self._bases.items()}
        self._counts = dict.fromkeys(self._bases, 0)
        for term in terms:
            for variable, count in zip(term.variables, term.counts, strict=True):
                self._counts[variable] = max(self._counts[variable], count)
        self._slabs = [slab for term in terms for slab in _slabs(term)]
        self.columns = np.concatenate([slab.columns.ravel() for slab in self._slabs])
        width = sum(self._counts.values()) + max(len(slab.columns) for slab in self._slabs)
        height = min(max(_CHUNK_ENTRIES // width, 1), _CHUNK_ROWS)
        self.chunks = [slice(start, start + height) for start in range(0, len(points), height)]

    def forward(self, coefficients: Array, rows: slice) -> Array:
        """Sum the series at the points `rows`."""
        tables = self._tables(rows)
        n_sides, n_rows = len(coefficients), next(iter(tables.values())).shape[1]
        values = np.zeros((n_sides, n_rows))
        start = 0
        for (variable, functions), short, columns in self._slabs:
            weights = coefficients[:, start : start + columns.size].reshape(-1, columns.shape[1])
            start += columns.size
            partial = weights @ tables[variable][functions]
            for variable, functions in reversed(short):
                factor = tables[variable][functions]
                partial = np.einsum("pkm,km->pm", partial.reshape(-1, *factor.shape), factor)
            values += partial
        return values

    def backward(self, values: Array, rows: slice) -> Array:
        """Multiply the `values` at the points `rows` by the transpose."""
        tables = self._tables(rows)
        sums = []
        for (long_variable, long_functions), short, _ in self._slabs:
            partial = values
            for variable, functions in short:
                partial = partial[:, None] * tables[variable][functions]
                partial = partial.reshape(-1, values.shape[1])
            products = partial @ tables[long_variable][long_functions].T
            sums.append(products.reshape(len(values), -1))
        return np.hstack(sums)

    def _tables(self, rows: slice) -> dict[int, Array]:
        return {
            i: value_table(name, self._phases[i][rows], self._counts[i])
            for i, name in self._bases.items()
        }
