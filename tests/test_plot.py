import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import toolkit
from toolkit import plot

NAMES = [r"cost in $\frac$", "a very long name " * 9, "kind", "day", "unused"]


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    cost, tail, day = rng.uniform(10, 20, 400), rng.standard_cauchy(400), rng.integers(0, 700, 400)
    kind = rng.choice(["$a$", "b", None], 400)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D")
    X = pd.DataFrame(dict(zip(NAMES, [cost, tail, kind, dates, rng.random(400)], strict=True)))
    y = cost + (cost - cost.mean()) * (kind == "b") + np.arctan(tail) + day / 300
    return toolkit.approximate(X, y, max_order=2, levels=(4, 1)), X, y


@pytest.fixture
def ax():
    axes = Figure(layout="constrained").subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="png", dpi=40)


def test_bars_are_the_indices_in_order(study, ax):
    result = study[0].sensitivity()
    assert plot.indices(result, max_inputs=3, ax=ax) is ax
    order = np.argsort(-result.total_order)[:3]
    assert_allclose(
        [bar.get_width() for bar in ax.patches],
        np.r_[result.first_order[order], result.total_order[order]],
    )
    assert "unexplained; 3 of 5 inputs" in ax.get_title()


def test_matrix_holds_the_pairs_shares(study, ax):
    shares = plot.interactions(study[0], ax=ax).images[0].get_array()
    assert_allclose(shares.max(), study[0].sensitivity().gsi[0, 2])


def test_main_effect_is_in_the_users_units(study, ax):
    model, X, y = study
    cost, effect = plot.effect(model, NAMES[0], X, y, ax=ax).lines[0].get_data()
    assert_allclose(cost[[0, -1]], [10, 20], atol=0.1)
    assert_allclose(
        effect, (cost - X[NAMES[0]].mean()) * (1 + (X["kind"] == "b").mean()), atol=0.05
    )
    points = ax.collections[0].get_offsets()
    assert_allclose(points[:, 1], np.interp(points[:, 0], cost, effect), atol=0.2)


@pytest.mark.parametrize("draw", [plot.effect, plot.transform])
@pytest.mark.parametrize(
    ("column", "scale"), list(enumerate(["linear", "symlog", "linear", "linear", "linear"]))
)
def test_every_kind_of_input_is_drawn_on_a_fitting_axis(study, ax, draw, column, scale):
    assert draw(study[0], column, ax=ax).get_xscale() == scale
    if column == 2:
        assert [label.get_text() for label in ax.get_xticklabels()] == [r"\$a\$", "b", "(missing)"]


@pytest.mark.parametrize("pair", [(0, 2), (1, 3)])
def test_pair_is_a_heat_map(study, ax, pair):
    model, X, _ = study
    mesh = plot.effect(model, pair, X, ax=ax).collections[0].get_array()
    assert_allclose(mesh.max(), np.max(model.effects(X).get(pair, 0)), atol=0.1)


def test_bad_arguments_are_named(study, ax):
    model, X, _ = study
    several = toolkit.approximate(X[["unused"]], np.outer(X["unused"], [1, 2j]))
    assert (
        plot.effect(several, 0, output="y1", imaginary=True, ax=ax).lines[1].get_ydata().max() > 0.9
    )
    for call, message in [
        (lambda: plot.indices(several), "output="),
        (lambda: plot.indices(X), "result must be"),
        (lambda: plot.effect(model, "nope"), "term names the column"),
        (lambda: plot.effect(model, (0, 1, 2)), "term must hold"),
        (lambda: plot.effect(model, 0, X), "X and y go together"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
