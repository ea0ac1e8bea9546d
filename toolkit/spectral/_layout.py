"""Where the coefficients of each block lie, and the checks of blocks and points against bases."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from toolkit._checks import Array, Block, Term, affordable, block_list, point_table
from toolkit.spectral._bases import basis_name, check_domain, level_size, level_slice


class TermLayout(NamedTuple):
    """The blocks of one term: `columns` maps their levels to their place among the coefficients."""

    variables: Term
    bases: tuple[str, ...]
    columns: dict[tuple[int, ...], slice]

    def window(self, levels: tuple[int, ...]) -> tuple[slice, ...]:
        """Locate a block among the functions of each variable."""
        return tuple(map(level_slice, self.bases, levels))

    def shape(self, levels: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of a block's coefficients."""
        return tuple(map(level_size, self.bases, levels))

    @property
    def deepest(self) -> tuple[int, ...]:
        """The highest level of each variable."""
        return tuple(map(max, zip(*self.columns, strict=True)))

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of functions of each variable, up to its highest level."""
        return tuple(part.stop for part in self.window(self.deepest))

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return sum(part.stop - part.start for part in self.columns.values())


def basis_names(basis: str | Sequence[str]) -> str | list[str]:
    """Return `basis` as one valid name, or as a list of them."""
    if isinstance(basis, str) or not isinstance(basis, Iterable):
        return basis_name(basis)
    return [basis_name(name) for name in basis]


def term_layouts(blocks: Sequence[Block], names: str | list[str]) -> list[TermLayout]:
    """Group checked blocks by term."""
    terms: dict[Term, TermLayout] = {}
    start = 0
    for variables, levels in blocks:
        bases = tuple(names if isinstance(names, str) else names[i] for i in variables)
        term = terms.setdefault(variables, TermLayout(variables, bases, {}))
        stop = start + math.prod(term.shape(levels))
        # Python integers can outgrow the floats in which the message is written.
        affordable(min(stop, 1e308), "the coefficients of blocks")
        term.columns[levels] = slice(start, stop)
        start = stop
    return list(terms.values())


def checked_design(
    points: ArrayLike, blocks: Iterable[Block], basis: str | Sequence[str]
) -> tuple[Array, list[TermLayout]]:
    """Return the (M, d) points and the terms of a matrix, or say what is wrong with them."""
    table = point_table(points)
    if not table.size:
        raise ValueError(f"points is empty, of shape {table.shape}; pass at least one point")
    d = table.shape[1]
    names = basis_names(basis)
    if not isinstance(names, str) and len(names) != d:
        raise ValueError(
            f"basis has {len(names)} name(s) but points has {d} column(s); "
            "pass one name, or one per column"
        )
    terms = term_layouts(block_list(blocks, d), names)
    if not terms:
        raise ValueError("blocks is empty; pass at least one, such as the constant ((), ())")
    for variable, name in bases_in_use(terms).items():
        check_domain(name, table[:, variable], f"column {variable} of points")
    return table, terms


def bases_in_use(terms: Iterable[TermLayout]) -> dict[int, str]:
    """Map each variable of `terms` to its basis."""
    return {i: name for term in terms for i, name in zip(term.variables, term.bases, strict=True)}
