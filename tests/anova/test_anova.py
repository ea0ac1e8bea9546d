from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from toolkit import anova


def brute_force(table, weights):
    """Return the ANOVA variances of a full table of values, by inclusion and exclusion."""
    terms, variances = {}, {}
    for term in (u for k in range(4) for u in combinations(range(3), k)):
        mean = table
        for i in set(range(3)) - set(term):
            mean = np.average(mean, i, weights[i], keepdims=True)
        terms[term] = mean - sum(values for u, values in terms.items() if set(u) < set(term))
        squares = np.broadcast_to(np.abs(terms[term]) ** 2, table.shape)
        variances[term] = np.einsum("ijk,i,j,k", squares, *weights)
    return variances


@pytest.mark.parametrize("seed", range(8))
def test_variances_of_any_sum_of_products_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    functions, weights = rng.normal(size=(3, 4, 6)), rng.dirichlet(np.ones(6), 3)
    parts, table = {}, np.zeros((6, 6, 6), complex)
    for term in [(), (1,), (0, 2), (0, 1, 2)]:
        parts[term] = anova.ProductSum(
            rng.integers(0, 4, (5, len(term))), rng.normal(size=(5, 2)) @ [1, 1j]
        )
        for chosen, coefficient in zip(
            parts[term].functions, parts[term].coefficients, strict=True
        ):
            factors = np.ones((3, 6))
            factors[list(term)] = functions[list(term), chosen]
            table += coefficient * np.einsum("i,j,k", *factors)
    terms = anova.decompose(parts, np.einsum("ifq,iq->if", functions, weights))
    covariances = [np.cov(f, aweights=w, ddof=0) for f, w in zip(functions, weights, strict=True)]
    expected = brute_force(table, weights)
    assert_allclose(abs(terms[()].coefficients[0]) ** 2, expected.pop(()))
    assert anova.term_variances(terms, covariances) == pytest.approx(expected)


def test_indices_of_a_worked_example():
    gsi = anova.sensitivity_indices({(): 9, (0,): 5, (1,): 2, (0, 1): 2, (0, 1, 2): 1})
    assert_allclose(anova.first_order(gsi, 4), [0.5, 0.2, 0, 0])
    assert_allclose(anova.total_order(gsi, 4), [0.8, 0.5, 0.1, 0])
    assert_allclose(anova.shapley_values(gsi, 4), [0.6 + 1 / 30, 0.3 + 1 / 30, 1 / 30, 0])
    assert [anova.effective_dimension(gsi, share) for share in (0.7, 0.9, 0.91, 1)] == [1, 2, 3, 3]
    assert anova.prune(gsi, 0.2) == [(0,)]
    assert anova.grouped(gsi, [[2], [0, 1]]) == pytest.approx({(1,): 0.9, (0, 1): 0.1})


def test_outputs_are_kept_apart_and_no_variance_gives_zeros():
    gsi = anova.sensitivity_indices({(0,): [1, 0], (0, 1): [3, 0]})
    assert_allclose(anova.total_order(gsi, 2), [[1, 0.75], [0, 0]])
    assert anova.effective_dimension(gsi).tolist() == [2, 0]
    assert anova.first_order({}, 2).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: anova.sensitivity_indices({(0,): -1}), "negative"),
        (lambda: anova.first_order({(3,): 1}, 2), "larger d"),
        (lambda: anova.grouped({(0,): 1}, [[0], [0]]), "twice"),
        (lambda: anova.grouped({(1,): 1}, [[0]]), "lacks variable 1"),
        (lambda: anova.ProductSum([[0]], [1, 2]), "1 rows"),
        (lambda: anova.decompose({(0,): anova.ProductSum([[2]], [1])}, [[0.5]]), "means lacks"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
