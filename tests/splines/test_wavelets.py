import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.interpolate import BSpline

from toolkit import splines

ORDERS = [1, 2, 3, 4, 5]


def by_recursion(x, order):
    if order == 1:
        return 1.0 * ((x >= 0) & (x < 1))
    lower = x * by_recursion(x, order - 1) + (order - x) * by_recursion(x - 1, order - 1)
    return lower / (order - 1)


def gauss_rule(low, high, cells):
    nodes, weights = np.polynomial.legendre.leggauss(8)
    width = (high - low) / cells
    points = low + width * (np.arange(cells)[:, None] + (nodes + 1) / 2)
    return points.ravel(), np.tile(weights * width / 2, cells)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 9])
def test_bspline_follows_the_recursion_and_integrates_to_its_antiderivative(order):
    x = np.arange(-4, 4 * order + 5) / 4
    assert_allclose(splines.bspline(x, order), by_recursion(x, order), atol=1e-14)
    area = quad(splines.bspline, 0, 0.7 * order, (order,), points=range(order))[0]
    assert_allclose(splines.bspline_antiderivative([-1, 0.7 * order, 1e300], order), [0, area, 1])


@pytest.mark.parametrize("order", [2, 3, 5])
def test_derivative_is_a_difference_of_lower_splines(order):
    x = np.linspace(-1, order + 1, 83)
    expected = splines.bspline(x, order - 1) - splines.bspline(x - 1, order - 1)
    assert_allclose(splines.bspline(x, order, derivative=1), expected, atol=1e-13)


def test_masks_and_riesz_bounds_have_their_known_values():
    assert_allclose(splines.wavelet_mask(1), [1, -1])
    assert_allclose(12 * splines.wavelet_mask(2), [1, -6, 10, -6, 1])
    assert_allclose(480 * splines.wavelet_mask(3), [1, -29, 147, -303, 303, -147, 29, -1])
    assert_allclose([splines.riesz_bounds(m)[0] for m in (1, 2, 3)], [1, 0.1481, 0.0379], atol=5e-5)


@pytest.mark.parametrize("order", ORDERS)
def test_wavelet_has_exactly_as_many_vanishing_moments_as_its_order(order):
    x, weights = gauss_rule(0, 2 * order - 1, 4 * order - 2)
    moments = (x - order + 0.5) ** np.arange(order + 1)[:, None] @ (
        weights * splines.wavelet(x, order)
    )
    assert_allclose(moments[:-1], 0, atol=1e-13)
    assert abs(moments[-1]) > 1e-3


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_primitive_is_the_iterated_integral_and_vanishes_at_the_integers(order):
    x, weights = gauss_rule(0, 1.5, 3)
    kernel = (1.5 - x) ** (order - 1) / np.prod(np.arange(1, order))
    assert_allclose(
        splines.wavelet_primitive(1.5, order),
        weights @ (kernel * splines.wavelet(x, order)),
        atol=1e-15,
    )
    assert_allclose(splines.wavelet_primitive(np.arange(-1, 2 * order + 1), order), 0, atol=1e-15)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("level", "shift"), [(0, 0), (1, 1), (4, 13)])
def test_periodic_wavelet_is_the_sum_over_all_turns(order, level, shift):
    x = np.random.default_rng(0).uniform(-2, 2, 50)
    turns = 2**level * (x + np.arange(-4, 14)[:, None]) - shift
    expected = 2 ** (level / 2) * splines.wavelet(turns, order).sum(axis=0)
    assert_allclose(splines.periodic_wavelet(x, order, level, shift), expected, atol=1e-12)


@pytest.mark.parametrize("order", ORDERS)
def test_levels_are_orthogonal_and_within_the_riesz_bounds(order):
    gram, (low, high) = splines.gram_matrix(order, 5), splines.riesz_bounds(order)
    for level in range(6):
        own = slice(2**level, 2 ** (level + 1))
        assert_allclose(gram[own, own], splines.level_gram(order, level), atol=1e-13)
        assert_allclose(gram[own, : 2**level], 0, atol=1e-13)
    assert_allclose(np.linalg.eigvalsh(gram[32:, 32:])[[0, -1]], [low, high], rtol=0.01)


@pytest.mark.parametrize(
    ("order", "smallest", "largest"),
    [
        (2, [896, 903, 879, 859, 848, 843], [8990, 9497, 9748, 9873, 9937, 9968]),
        (3, [32, 25, 24, 24, 24, 25], [7735, 8854, 9426, 9714, 9857, 9928]),
    ],
)
def test_eigenvalues_under_an_extension_match_the_papers_table(order, smallest, largest):
    grams = [splines.gram_matrix(order, n, (order - 1) / 2 ** (n + 1)) for n in range(2, 8)]
    found = np.round([1e4 * np.linalg.eigvalsh(gram)[[0, -1]] for gram in grams])
    assert found.T.tolist() == [smallest, largest]


@pytest.mark.parametrize("order", ORDERS)
def test_fast_transform_gives_the_same_function_in_bsplines_and_inverts(order):
    rng = np.random.default_rng(order)
    coefficients, x = rng.normal(size=(32, 2)) + 1j * rng.normal(size=(32, 2)), rng.random(40)
    fine = splines.reconstruct(coefficients, order, axis=0)
    padded = np.pad(fine, [(order - 1, 0), (0, 0)], mode="wrap")
    spline = BSpline(np.arange(1 - order, 32 + order) / 32, padded, order - 1)
    blocks = [((), ())] + [((0,), (j,)) for j in range(5)]
    assert_allclose(spline(x), splines.wavelet_matrix(x, blocks, order) @ coefficients, atol=1e-12)
    assert_allclose(splines.decompose(fine, order, axis=0), coefficients, atol=1e-11)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: splines.bspline([np.nan], 2), "x holds NaN"),
        (lambda: splines.bspline([0], 2, derivative=2), "derivative must be between 0 and 1"),
        (lambda: splines.wavelet_mask(0), "order must be between 1 and 8"),
        (lambda: splines.level_values([0], 2, 40), "level must be between"),
        (lambda: splines.periodic_wavelet([0], 2, 1, 2), "shift must be between 0 and 1"),
        (lambda: splines.reconstruct(np.ones(6), 2), "power of two"),
        (lambda: splines.decompose([], 2), "power of two"),
        (lambda: splines.gram_matrix(2, 30), "max_level"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
