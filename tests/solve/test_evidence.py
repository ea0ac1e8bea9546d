import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from toolkit import solve


@pytest.mark.parametrize("shape", [(150, 101), (12, 60), (5, 1)])
def test_posterior_matches_the_textbook_in_both_forms(shape):
    rng = np.random.default_rng(0)
    A, y, ratios = rng.normal(size=shape), rng.normal(size=shape[0]), rng.random(shape[1])
    covariance = np.linalg.inv(A.T @ A + np.diag(1 / ratios))
    posterior = solve.RidgeProblem.from_rows(A, y).posterior(ratios)
    assert_allclose(posterior.mean, covariance @ A.T @ y, atol=1e-10)
    assert_allclose(posterior.degrees, np.diag(covariance @ A.T @ A), atol=1e-10)
    assert_allclose(posterior.squared_residual, np.sum((A @ posterior.mean - y) ** 2), atol=1e-9)
    assert_allclose(
        posterior.log_determinant, np.linalg.slogdet(np.eye(len(y)) + A * ratios @ A.T)[1]
    )
    assert_allclose(posterior.covariance_times(np.eye(shape[1])), covariance, atol=1e-10)
    draws = posterior.deviations(20_000, rng)
    assert_allclose(draws @ draws.T / 20_000, covariance, atol=0.05 * covariance.max())


def test_newton_steps_reach_the_optimum_that_scipy_finds():
    rng = np.random.default_rng(0)
    A, groups = rng.normal(size=(80, 30)), np.arange(30) // 10
    y = A @ (rng.normal(size=30) * np.array([1, 0.3, 0.01])[groups]) + 0.5 * rng.normal(size=80)
    design = np.column_stack([np.ones(3), np.eye(3)])

    def loss(parameters):
        effects, noise = parameters[:-1], np.exp(parameters[-1])
        covariance = A * np.exp(design @ effects)[groups] @ A.T + noise * np.eye(80)
        return effects @ effects / 8 - stats.multivariate_normal(cov=covariance).logpdf(y)

    best = optimize.minimize(loss, np.zeros(5))
    problem = solve.RidgeProblem.from_rows(A, y)
    fit = solve.maximise_evidence(problem, groups, design, [2] * 4, tolerance=1e-10, max_steps=300)
    assert_allclose([*fit.effects, np.log(fit.noise)], best.x, atol=1e-3)
    assert_allclose(fit.log_evidence - 40 * np.log(2 * np.pi), -best.fun)


def test_noise_free_data_with_repeated_columns_do_not_break_the_factorisation():
    A = np.tile(np.random.default_rng(0).normal(size=(300, 120)), 2)
    y = A[:, :3].sum(axis=1)
    fit = solve.maximise_evidence(
        solve.RidgeProblem.from_rows(A, y), np.arange(240), np.eye(240), [10] * 240
    )
    assert_allclose(A @ fit.posterior.mean, y, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve.RidgeProblem(np.eye(2), [1.0], 1, 1), "gram must be"),
        (lambda: solve.RidgeProblem([[np.nan]], [1.0], 1, 1), "gram holds NaN"),
        (lambda: solve.RidgeProblem([[-5.0]], [1.0], 1, 1).posterior([1]), "positive definite"),
        (lambda: solve.RidgeProblem([[1.0]], [1.0], 1, 1).posterior([1, 1]), "ratios must"),
        (
            lambda: solve.maximise_evidence(
                solve.RidgeProblem([[1.0]], [1.0], 1, 1), [1], [[1]], [1]
            ),
            "groups",
        ),
        (lambda: solve.whitener([np.ones((2, 3))]), "square"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
