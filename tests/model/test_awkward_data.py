"""Data that users bring, each with its right result under both methods."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from toolkit import DataWarning
from toolkit.density import Interval, Periodic


def assert_indices(model, expected, atol=0.03, **arguments):
    result = model.sensitivity(**arguments)
    assert_allclose(result.first_order, expected, atol=atol)
    assert_allclose(result.total_order, expected, atol=atol)


def missed_share(model, X, y):
    return np.mean((model(X) - y) ** 2) / np.var(y)


@pytest.mark.filterwarnings("ignore:the model leaves")
@pytest.mark.parametrize("seed", range(5))
def test_few_noisy_rows_keep_the_inequalities(fit, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((64, 3))
    result = fit(X, X[:, 0] + 2 * X[:, 1] + 0.3 * rng.normal(size=64)).sensitivity()
    chain = [np.zeros(3), result.first_order, result.shapley, result.total_order, np.ones(3)]
    assert (np.diff(chain, axis=0) >= 0).all()
    assert 0.5 < result.first_order.sum() <= 1 + 1e-15
    assert_allclose(result.shapley.sum(), 1)
    for index, interval in (
        (result.first_order, result.first_order_interval),
        (result.total_order, result.total_order_interval),
    ):
        assert (
            np.diff([np.zeros(3), interval[:, 0], index, interval[:, 1], np.ones(3)], axis=0) >= 0
        ).all()


def test_too_few_rows(fit, X, y):
    for count in 0, 1, 2:
        with pytest.raises(ValueError, match="at least 5 rows"):
            fit(X[:count], y[:count])
    with pytest.warns(DataWarning, match="only 6 rows"):
        assert np.isfinite(fit(X[:6], y[:6]).predict(X, return_std=True)).all()


def test_many_copies_of_one_row(fit):
    with pytest.warns(DataWarning, match="constant"):
        assert fit(np.ones((50, 2)), np.full(50, 3.0))([[0, 1]]) == 3
    assert_allclose(fit(np.ones((50, 2)), np.arange(50))([[0, 1]]), 24.5, atol=0.1)


@pytest.mark.parametrize("value", [0, 0.1])
def test_constant_output(fit, X, value):
    with pytest.warns(DataWarning, match="no variance"):
        model = fit(X, np.full(len(X), value))
    assert_array_equal(model(X), value)
    assert_indices(model, [0, 0, 0], atol=0)
    assert (model.terms, model.shapley_effects(X).tolist()) == ([], [0, 0, 0])


@pytest.mark.parametrize("wobble", [0, 1])
def test_constant_input(fit, X, y, wobble):
    X[:, 2] = 7 + wobble * ((X[:, 0] + 7) - X[:, 0] - 7 + np.spacing(7.0) * (X[:, 1] > 0.5))
    model = fit(X, y)
    assert_indices(model, [0.2, 0.8, 0])
    assert model.sensitivity().total_order[2] == 0


def test_bad_outputs_are_counted_and_located(fit, X, y):
    y[[17, 500]] = np.nan, np.inf
    with pytest.raises(ValueError, match=r"2 row\(s\), first in row 17"):
        fit(X, y)


def test_infinite_input_names_its_column(fit, X, y):
    model = fit(X, y, max_order=1, levels=1)
    X[5, 1] = -np.inf
    for call in model.predict, model.effects, lambda X: fit(X, y):
        with pytest.raises(ValueError, match="column 1 of X holds infinity"):
            call(X)


def test_missing_is_one_more_value(fit, X, y, rng):
    gone = rng.random(len(X)) < 0.05
    X[gone, 1], y[gone] = np.nan, X[gone, 0] + 5
    model = fit(X, y)
    assert missed_share(model, X, y) < 1e-4
    assert_allclose(model.sensitivity().first_order[0], X[:, 0].var() / y.var(), atol=0.01)


def test_unseen_missing_value_is_averaged_out(fit, X):
    model = fit(X, X[:, 0] * X[:, 1], max_order=2)
    rows = [[0.8, np.nan, 0.5], [0.8, 0.25, 0.5]]
    with pytest.warns(DataWarning, match="column 1 .* averaged out"):
        (values, deviations), effects = model.predict(rows, return_std=True), model.effects(rows)
    assert_allclose(values, [0.8 * X[:, 1].mean(), 0.2], atol=2e-3)
    assert_allclose(model.mean + sum(effects.values()), values)
    assert deviations[0] > 0.1 > 10 * deviations[1]


def test_ties(fit, X, rng):
    X[:, 0] = rng.exponential(size=len(X)) * (rng.random(len(X)) < 0.1)
    y = X[:, 0] + 2 * X[:, 1]
    assert missed_share(fit(X[:800], y[:800]), X[800:], y[800:]) < 0.02


def test_few_distinct_values(fit, rng):
    x = np.round(rng.normal(size=15))
    with pytest.warns(DataWarning, match="only 15 rows"):
        assert missed_share(fit(x, 2 * x), x, 2 * x) < 0.1


def test_a_design_of_few_cells_is_not_taken_for_copied_rows(fit, rng):
    X = rng.integers(0, 2, (1000, 3))
    model = fit(X, X[:, 0] + 2 * X[:, 1])
    assert_indices(model, [0.2, 0.8, 0])
    assert model.sensitivity().unexplained < 1e-6


@pytest.mark.parametrize("law", [stats.cauchy(), stats.lognorm(3)])
def test_heavy_tails(fit, X, rng, law):
    X[:, 0] = law.rvs(len(X), random_state=rng)
    y = np.arctan(X[:, 0]) + X[:, 1]
    assert missed_share(fit(X[:800], y[:800]), X[800:], y[800:]) < 2e-3


def test_outside_the_data_nothing_wraps_round(fit, rng):
    x = rng.integers(0, 10, 500)
    below, between, above, far = fit(x, x)([-1, 4.5, 1e6, 1e308])
    assert -1.5 < below < 0.01
    assert 8.99 < above == far < 11.3
    assert abs(between - 4.5) < 0.2


@pytest.mark.parametrize("in_fit", [False, True])
def test_mistyped_value(fit, X, rng, in_fit):
    X[:, 2] = X[:, 0] + 0.01 * rng.normal(size=len(X))
    y, typo = X[:, 0] + 2 * X[:, 1], X.copy()
    row = X[:, 2].argmax()
    typo[row, 2] *= 10
    values = fit(typo if in_fit else X, y)(typo)
    assert_allclose(np.delete(values, row), np.delete(y, row), atol=0.02)
    assert -0.5 < values[row] < 3.5


def test_interactions_give_way_far_from_dependent_data(fit, rng):
    size = rng.random(1000)
    X = size[:, None] + 0.01 * rng.normal(size=(1000, 3))
    y = (
        X.prod(axis=1)
        + 3 * (X[:, 0] - X[:, 1]) * np.sin(5 * X[:, 2])
        + 0.01 * rng.normal(size=1000)
    )
    model, far = fit(X, y), np.array([[1, 0, 1], [0, 1, 0.5], [1, 1, 10], [10, 0, 1]])
    assert np.abs(model(far) - 0.5).max() < 3
    assert_allclose(model.mean + sum(model.effects(far).values()), model(far), atol=1e-9)


def test_wrong_declarations(fit, X, y):
    with pytest.raises(ValueError, match=r"column 0 spans .*column 2 spans .*declared on \[0, 1\]"):
        fit(4 * X - 2, y, inputs=stats.uniform())
    with pytest.raises(ValueError, match="column 1 spans"):
        fit(X, y, inputs={1: Interval(0, 0.5)})
    with pytest.warns(DataWarning, match="of column 1 plainly do not follow"):
        fit(X, y, inputs=[stats.uniform(), stats.beta(2, 5), None], max_order=1, levels=1)


@pytest.mark.parametrize("basis", [None, "cosine"])
def test_periodic_input_joins_its_ends(fit, rng, basis):
    hour = rng.uniform(-24, 48, 500)
    model = fit(hour, np.sin(2 * np.pi * hour / 24), inputs=Periodic(0, 24), basis=basis)
    assert_allclose(model([-1e-9, 0, 6, 30, 24 * 1000 - 6]), [0, 0, 1, 1, -1], atol=2e-3)


def test_dependent_inputs(fit, rng):
    X = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 2000)
    model = fit(X, X[:, 0])
    with pytest.warns(DataWarning, match="dependent: x0 and x1"):
        assert_indices(model, [1, 0], atol=0.01)
    assert_allclose(model.shapley_effects(X), [0.595, 0.405], atol=0.015)


def test_a_column_twice(fit, X, y):
    assert missed_share(fit(X[:, [0, 1, 1]], y), X[:, [0, 1, 1]], y) < 1e-4


def test_repeated_and_sorted_rows_do_not_fool_the_validation(fit, X, rng):
    y = np.sort(rng.normal(size=200))
    model = fit(np.repeat(X[:200], 3, axis=0), np.repeat(y, 3))
    with pytest.warns(DataWarning, match="unexplained"):
        assert model.sensitivity().unexplained > 0.9
    assert_allclose(model(X), fit(X[:200], y)(X), atol=1e-9)


def test_many_copies_of_a_single_column_do_not_fool_it_either(fit, rng):
    model = fit(np.repeat(rng.random(30), 6), np.repeat(rng.normal(size=30), 6), levels=3)
    with pytest.warns(DataWarning, match="unexplained"):
        assert model.sensitivity().unexplained > 0.6


def test_one_huge_value(fit, X, y):
    X[0, 0] = 1e300
    assert missed_share(fit(X, y, max_order=1, levels=4), X[1:], y[1:]) < 0.01


def test_a_dominant_weight_is_named_and_the_model_still_loads(fit, X, y):
    with pytest.warns(DataWarning, match="sample_weight or repeats, the rows count for only 1"):
        model = fit(X[:50], y[:50], sample_weight=np.r_[1e300, np.ones(49)], max_order=1, levels=1)
    assert_array_equal(copy.deepcopy(model)(X), model(X))


def test_groups(fit, X):
    X = 2 * X - 1
    model = fit(X, X[:, 0] * X[:, 1] + X[:, 2], inputs=stats.uniform(-1, 2))
    assert_indices(model, [0.25, 0.75], atol=1e-3, groups=[[0, 1], [2]])
    assert model.sensitivity({"pair": ["x1", 0]}).names == ["pair", "x2"]


def test_pure_interaction_among_unused_inputs(fit, rng):
    X = rng.uniform(-1, 1, (1000, 23))
    gsi = fit(X, X[:, 0] * X[:, 1] + X[:, 2]).sensitivity().gsi
    assert_allclose([gsi[0, 1], gsi[2,]], [0.25, 0.75], atol=0.04)


@pytest.mark.parametrize("d", [30, 300])
def test_many_inputs(fit, rng, d):
    X = rng.random((1000, d))
    model = fit(X, X[:, :30].sum(axis=1))
    assert_indices(model, (np.arange(d) < 30) / 30, atol=0.004)
    assert len(model.terms) < 100


def test_nothing_to_find(fit, X, rng):
    y = 5 + rng.normal(size=len(X))
    model = fit(X, y)
    values, deviations = model.predict(rng.random((200, 3)), return_std=True)
    assert np.std(values) < 0.12
    assert_allclose([values.mean(), deviations.mean()], [5, 1], atol=0.12)
    with pytest.warns(DataWarning, match="unexplained"):
        result = model.sensitivity()
    assert result.unexplained > 0.97
    assert np.ptp(result.total_order_interval, axis=1).min() > 0.5


def test_several_outputs(fit, X, y):
    with pytest.warns(DataWarning, match="y2 is constant"):
        model = fit(X, np.column_stack([X[:, 0], y, np.ones(len(y))]))
    assert_indices(model, [[1, 0, 0], [0.2, 0.8, 0], [0, 0, 0]])
    assert model.sensitivity().first_order_interval.shape == (3, 3, 2)
    assert model.shapley_effects(X).shape == (3, 3)
    assert_allclose(model.mean + sum(model.effects(X).values()), model(X), atol=1e-12)
    one = fit(X, y[:, None], max_order=1, levels=1)
    assert (one(X).shape, one.mean.shape, one.sensitivity().shapley.shape) == (
        (1000, 1),
        (1,),
        (1, 3),
    )


def test_complex_output(fit, X):
    y = X[:, 0] + 2j * X[:, 1]
    model = fit(X, y)
    values, deviations = model.predict(X, return_std=True)
    assert_allclose(values, y, atol=5e-3)
    assert (deviations.shape, deviations.dtype) == (y.shape, float)
    assert_indices(model, [0.2, 0.8, 0])
    assert_allclose(model.sensitivity().variance, y.var(), rtol=1e-3)


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda a: a.astype(np.int16),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: a.astype(object),
        lambda a: np.repeat(a, 2, axis=0)[::2],
    ],
)
def test_array_forms(fit, X, form):
    X = np.round(100 * X[:100])
    y = X[:, 0] + 2 * X[:, 1]
    X.flags.writeable = y.flags.writeable = False
    settings = {"max_order": 1, "levels": 1}
    assert_array_equal(fit(form(X), form(y), **settings)(form(X)), fit(X, y, **settings)(X))
