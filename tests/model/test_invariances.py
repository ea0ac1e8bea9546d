from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from toolkit.density import Categorical


@pytest.fixture(params=range(2))
def case(request, fit):
    rng = np.random.default_rng(request.param)
    X = np.column_stack([rng.normal(size=120), rng.exponential(size=120), rng.integers(0, 4, 120)])
    y = np.sin(X[:, 0]) * X[:, 1] + (X[:, 2] == 1) + 0.1 * rng.normal(size=120)
    return rng, X, y, fit(X, y, inputs={2: Categorical()}, max_order=2)


def test_units_offsets_orders_and_labels_change_nothing(fit, case):
    rng, X, y, reference = case
    scales, rows, columns = (
        10.0 ** rng.integers(-150, 150, 3),
        rng.permutation(120),
        rng.permutation(3),
    )
    changed = np.column_stack(
        [(X[:, :2] + [1e4, -300]) * scales[:2], rng.permutation(4)[X[:, 2].astype(int)]]
    )
    changed = changed[:, columns]
    described = {int(np.argmax(columns == 2)): Categorical()}
    model = fit(changed[rows], (y[rows] + 1e3) * scales[2], inputs=described, max_order=2)
    assert_allclose(model(changed) / scales[2] - 1e3, reference(X), atol=1e-6)
    ours, theirs = model.sensitivity(), reference.sensitivity()
    assert_allclose(ours.total_order, theirs.total_order[columns], atol=1e-6)
    assert_allclose(ours.unexplained, theirs.unexplained, atol=1e-6)


def test_threads_change_no_bit(fit, case):
    _, X, y, reference = case

    def refit(n_threads):
        return fit(X, y, inputs={2: Categorical()}, max_order=2, n_threads=n_threads)(X), reference(
            X
        )

    with ThreadPoolExecutor(2) as pool:
        for values, shared in pool.map(refit, [2, 1]):
            assert_array_equal(values, reference(X))
            assert_array_equal(shared, values)


def test_whole_weights_are_repeated_rows(fit, X, y, rng):
    X, y, counts = X[:100], y[:100] + 0.1 * rng.normal(size=100), rng.integers(0, 4, 100)
    y[counts == 0] = 1e9
    weighted = fit(X, y, sample_weight=1e-9 * counts, max_order=1)
    repeated = fit(np.repeat(X, counts, axis=0), np.repeat(y, counts), max_order=1)
    assert_allclose(weighted(X), repeated(X), atol=1e-8)


def test_weights_decide_between_contradicting_rows(fit, X, y):
    model = fit(
        np.vstack([X[:200]] * 2), np.r_[y[:200], y[:200] + 1], sample_weight=np.repeat([9, 1], 200)
    )
    assert_allclose(np.mean(model(X) - y), 0.1, atol=0.01)
