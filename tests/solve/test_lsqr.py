import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from toolkit import indexsets, solve, splines


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("is_complex", [False, True])
def test_every_option_at_once_solves_the_stated_problem(form, is_complex):
    rng = np.random.default_rng(0)
    A, b = (
        rng.normal(size=(40, 8)),
        rng.normal(size=(40, 3)) + (1j * rng.normal(size=(40, 3)) if is_complex else 0),
    )
    weights, penalty = rng.random(40), rng.random(8)
    expected = np.linalg.solve(A.T * weights @ A + np.diag(penalty + 0.25), A.T * weights @ b)
    result = solve.lsqr(
        form(A),
        b,
        damp=0.5,
        penalty=penalty,
        weights=weights,
        preconditioner=np.triu(rng.random((8, 8))) + np.eye(8),
        x0=rng.normal(size=(8, 3)),
    )
    assert result.converged
    assert_allclose(result.x, expected, atol=1e-7)
    objective = weights @ np.abs(A @ expected - b) ** 2 + (penalty + 0.25) @ np.abs(expected) ** 2
    assert_allclose(result.residual_norm**2, objective.sum())


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_complex_matrix_at_any_scale_of_the_data(scale):
    rng = np.random.default_rng(1)
    A, b = rng.normal(size=(20, 4)) + 1j * rng.normal(size=(20, 4)), rng.normal(size=20)
    assert_allclose(solve.lsqr(A, scale * b).x / scale, np.linalg.lstsq(A, b)[0], atol=1e-9)


def test_whitening_by_levels_saves_iterations_and_changes_nothing_else():
    rng = np.random.default_rng(0)
    cross = indexsets.hyperbolic_cross(indexsets.terms_up_to(2, 2), 3)
    A, b = splines.WaveletOperator(rng.random((8000, 2)), cross, 3), rng.normal(size=8000)
    grams = [
        np.kron(*([splines.level_gram(3, j) for j in levels] + [[[1.0]]] * 2)[:2])
        for _, levels in cross
    ]
    plain, whitened = solve.lsqr(A, b), solve.lsqr(A, b, preconditioner=solve.whitener(grams))
    assert whitened.iterations < plain.iterations / 4
    assert_allclose(whitened.x, plain.x, atol=1e-5)


def test_stopping_early_warns_and_says_why():
    rng = np.random.default_rng(0)
    with pytest.warns(solve.ConvergenceWarning, match="iteration limit"):
        result = solve.lsqr(rng.normal(size=(30, 10)), rng.normal(size=30), max_iterations=2)
    assert (result.converged, result.iterations) == (False, 2)
    assert "already" in solve.lsqr(np.eye(2), [1, 2], x0=[1, 2]).reason


@pytest.mark.parametrize(
    "bad",
    [
        {"b": [1, np.nan]},
        {"b": [1, 2, 3]},
        {"A": np.full((2, 2), np.nan)},
        {"weights": [1, -1]},
        {"penalty": [1]},
        {"x0": np.ones((2, 2))},
        {"preconditioner": np.eye(3)},
        {"damp": -1},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=rf"^{next(iter(bad))} "):
        solve.lsqr(**{"A": np.eye(2), "b": [1, 2]} | bad)
