"""The exact ANOVA terms of an expansion, under the product of the marginals."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from toolkit._checks import Array, Term
from toolkit.anova import ProductSum, decompose, term_variances
from toolkit.anova._decomposition import kernel_times
from toolkit.model._data.marginals import Marginal, second_moments
from toolkit.model._surface import Expansion

_CHUNK_ENTRIES = 2**21


class Decomposition:
    """Coefficients may have several columns; so then have variances and values."""

    def __init__(self, expansion: Expansion, marginals: Sequence[Marginal]) -> None:
        design, self._marginals = expansion.design, marginals
        self._dictionary = dictionary = design.dictionary
        bands, functions = design.functions()
        inputs = dictionary.column[bands]
        is_centred = dictionary.of_axes([a.centre is not None for a in dictionary.axes], False)
        numbers = np.zeros_like(functions)
        self._functions, self._at_nodes, self._means = {}, {}, {}
        for i in np.setdiff1d(inputs, [-1]).tolist():
            self._functions[i], _, numbers[inputs == i] = dictionary.input_functions(
                i, bands, functions
            )
            self._at_nodes[i] = dictionary.evaluate(self._functions[i], marginals[i].nodes)
            own = self._functions[i][:, 0]
            exactly_zero = is_centred[own] & dictionary.is_dense[own]
            self._means[i] = np.where(exactly_zero, 0, marginals[i].weights @ self._at_nodes[i])

        by_input = np.argsort(inputs, axis=1)
        inputs, numbers = (np.take_along_axis(a, by_input, axis=1) for a in (inputs, numbers))
        padded_terms, owners = np.unique(inputs[design.starts], axis=0, return_inverse=True)
        owners = owners.ravel()[design.owners]
        members = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
        coefficients = expansion.coefficients.reshape(design.size, -1)
        parts = {
            tuple(padded[padded >= 0].tolist()): ProductSum(
                numbers[rows][:, padded >= 0], coefficients[rows]
            )
            for padded, rows in zip(padded_terms, members, strict=True)
        }
        self.terms = decompose(parts, self._means)
        self.mean = self.terms.pop(()).coefficients[0]

    def _centred(self, i: int, at_points: Any, functions: Array) -> Array:
        return at_points[:, functions].toarray() - self._means[i][functions]

    def _main_effect(self, i: int, at_points: Any) -> Array:
        part = self.terms[i,]
        functions = part.functions[:, 0]
        return (
            at_points[:, functions] @ part.coefficients
            - self._means[i][functions] @ part.coefficients
        )

    @cached_property
    def _interactions(self) -> tuple[dict[Term, ProductSum], dict[int, Array], dict[int, Array]]:
        """Interactions, renumbered over the functions they use; those, and their covariances."""
        joint = {term: part for term, part in self.terms.items() if len(term) > 1}
        flags = {i: np.zeros(len(self._means[i]), bool) for term in joint for i in term}
        for term, part in joint.items():
            for i, functions in zip(term, part.functions.T, strict=True):
                flags[i][functions] = True
        ranks = {i: np.cumsum(flag) - 1 for i, flag in flags.items()}
        renumbered = {
            term: ProductSum(
                np.column_stack([ranks[i][f] for i, f in zip(term, part.functions.T, strict=True)]),
                part.coefficients,
            )
            for term, part in joint.items()
        }
        used = {i: np.flatnonzero(flag) for i, flag in flags.items()}
        covariances = {
            i: second_moments(self._at_nodes[i][:, own], self._marginals[i].weights)
            - np.outer(self._means[i][own], self._means[i][own])
            for i, own in used.items()
        }
        return renumbered, used, covariances

    @cached_property
    def variances(self) -> dict[Term, Array]:
        joint, _, covariances = self._interactions
        # A main effect may have too many functions for a covariance matrix, and needs none.
        mains = {
            term: self._marginals[term[0]].weights
            @ self._main_effect(term[0], self._at_nodes[term[0]]) ** 2
            for term in self.terms
            if len(term) == 1
        }
        return mains | term_variances(joint, covariances)

    def values(self, inputs: Array, terms: Iterable[Term]) -> dict[Term, Array]:
        """Evaluate terms, as (rows, columns). One with an input of unknown value is 0."""
        wanted = [term for term in terms if term in self.terms]
        joint, used, _ = self._interactions
        values = {term: np.empty((inputs.shape[1], len(self.mean))) for term in wanted}
        widest = max((len(joint[term].functions) for term in wanted if term in joint), default=1)
        step = int(np.clip(_CHUNK_ENTRIES // widest, 32, 8192))
        for start in range(0, inputs.shape[1], step):
            rows, needed = slice(start, start + step), {i for term in wanted for i in term}
            at_rows = {
                i: self._dictionary.evaluate(self._functions[i], inputs[i, rows]) for i in needed
            }
            centred = {
                i: self._centred(i, at_rows[i], used[i]).T.copy() for i in needed & used.keys()
            }
            for term in wanted:
                if len(term) == 1:
                    values[term][rows] = self._main_effect(term[0], at_rows[term[0]])
                    continue
                products = 1.0
                for i, functions in zip(term, joint[term].functions.T, strict=True):
                    products = products * centred[i][functions]
                values[term][rows] = np.transpose(products) @ joint[term].coefficients
        unknown = unknown_values(inputs, self._marginals)
        for term in wanted:
            values[term][unknown[list(term)].any(axis=0)] = 0
        return values

    def influences(self, i: int) -> Iterator[tuple[Term, Array]]:
        """Yield how terms' variances (first column) respond to more weight on each node of i.

        A term that holds i gains its own conditional mean square. Its mean over i moves as well,
        into the term without i, which gains twice their covariance.
        """
        if (i,) in self.terms:
            yield (i,), self._main_effect(i, self._at_nodes[i])[:, 0] ** 2
        joint, used, covariances = self._interactions
        if i not in used:
            return
        at_nodes = self._centred(i, self._at_nodes[i], used[i])
        for term, part in joint.items():
            if i not in term:
                continue
            k = term.index(i)
            rest, others = term[:k] + term[k + 1 :], np.delete(part.functions, k, axis=1)
            own, which = np.unique(part.functions[:, k], return_inverse=True)
            by_own = sparse.csr_array((part.coefficients[:, 0], (np.arange(len(which)), which)))
            factors, values = [covariances[j] for j in rest], at_nodes[:, own]
            squares = by_own.T @ kernel_times(factors, others, others, by_own)
            yield term, np.einsum("qa,qa->q", values @ squares, values)
            if rest in joint:
                lower = joint[rest]
                shared = kernel_times(factors, others, lower.functions, lower.coefficients[:, 0])
                yield rest, 2 * values @ (by_own.T @ shared)
            elif rest in self.terms:
                yield (
                    rest,
                    2 * values @ (by_own.T @ self._covariance_with_main(rest[0])[others[:, 0]]),
                )

    def _covariance_with_main(self, j: int) -> Array:
        effect = self._main_effect(j, self._at_nodes[j])[:, 0]
        return ((self._marginals[j].weights * effect) @ self._at_nodes[j])[self._interactions[1][j]]


def unknown_values(inputs: Array, marginals: Sequence[Marginal]) -> Array:
    """Mark the missing values and categories that the fit has not seen."""
    return np.isnan(inputs) & ~np.array([marginal.has_missing for marginal in marginals])[:, None]
