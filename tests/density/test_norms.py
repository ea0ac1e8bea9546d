"""Bell polynomials, Sobolev weights and norms, and Besov norms, against closed forms."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from toolkit.density import (
    bell_polynomial,
    besov_norm,
    dyadic_block_norms,
    sobolev_norm,
    sobolev_weight,
)

NORMAL, UNIFORM, CAUCHY, LAPLACE = stats.norm(), stats.uniform(), stats.cauchy(), stats.laplace()
GAUSSIAN_H1 = 5**-0.5 + 8 * np.pi / 27**0.5
GAUSSIAN_H2 = GAUSSIAN_H1 + 192 * np.pi**2
CORNER = 2**0.5 - 1


def gaussian(y):
    return np.exp(-(y**2))


def triple_zeros(y):
    return (y**2 - 0.25) ** 3


def centred_beta(shape):
    return stats.beta(shape, shape, loc=-0.5)


def tensor(factor):
    return lambda y: factor(y).prod(axis=1)


def test_bell_polynomials_count_partitions():
    for k in range(9):
        assert bell_polynomial(8, k, np.ones(8)) == special.stirling2(8, k, exact=True)
    x = np.random.default_rng(0).normal(size=(4, 5))
    expected = 15 * x[0] ** 2 * x[3] + 60 * x[0] * x[1] * x[2] + 15 * x[1] ** 3
    assert_allclose(bell_polynomial(6, 3, x), expected)
    assert bell_polynomial(0, 0, []) == 1


@pytest.mark.parametrize("normal", [NORMAL, stats.Normal()])
def test_bell_polynomials_of_the_normal_far_into_the_tails(normal):
    y = np.array([[-15, -1, 1e-3], [0.5, 3, 9]])
    factors = {(2, 1): y, (3, 1): 1 + 2 * y**2, (3, 2): 3 * y, (4, 1): 7 * y + 6 * y**3, (4, 4): 1}
    for (n, k), factor in factors.items():
        assert_allclose(bell_polynomial(n, k, y, normal), factor / NORMAL.pdf(y) ** n, rtol=1e-8)


def test_bell_polynomials_beside_the_ends_of_a_support():
    y = np.array([1e-30, 1e-8, 0.5, 1 - 1e-9, 1])
    # The quantile function is the square root.
    assert_allclose(bell_polynomial(3, 1, y, stats.beta(2, 1)), 3 / 8 / y**5, rtol=1e-7)


def test_weights_of_cauchy_and_beside_the_kink_of_laplace():
    y = np.array([-40, -1e-6, 0, 1e-6, 2])
    rho = LAPLACE.pdf(y)
    assert_allclose(sobolev_weight(3, 0, y, LAPLACE), rho)
    assert_allclose(sobolev_weight(3, 1, y, LAPLACE), 1 / rho + rho**-3 + 4 * rho**-5)
    assert_allclose(sobolev_weight(3, 2, y, LAPLACE), rho**-3 + 9 * rho**-5)
    y = np.array([-1e8, 0, 3])
    rho = CAUCHY.pdf(y)
    assert_allclose(sobolev_weight(2, 1, y, CAUCHY), (1 + (2 * np.pi * y) ** 2) / rho)
    assert sobolev_weight(1, 1, 50, NORMAL) == np.inf


@pytest.mark.parametrize(
    ("function", "distribution", "order", "square"),
    [
        (gaussian, NORMAL, 0, 5**-0.5),
        (gaussian, NORMAL, 1, GAUSSIAN_H1),
        (gaussian, stats.Normal(), 2, GAUSSIAN_H2),
        (gaussian, NORMAL, 3, np.inf),
        (lambda y: 1 + gaussian(y), NORMAL, 1, GAUSSIAN_H1 + 1 + 2 / 3**0.5),
        (lambda y: 1 + gaussian(y), NORMAL, 3, np.inf),
        (lambda y: 3.0, NORMAL, 4, 9),
        (np.zeros_like, CAUCHY, 2, 0),
        (np.tanh, NORMAL, 1, np.inf),
        (np.exp, UNIFORM, 4, 2.5 * (np.e**2 - 1)),
        (lambda y: np.exp(3j * y), UNIFORM, 2, 1 + 9 + 81),
        (lambda y: np.sin(200 * np.pi * y), UNIFORM, 1, (1 + (200 * np.pi) ** 2) / 2),
        (np.arctan, CAUCHY, 1, 13 * np.pi**2 / 12),
        (np.abs, CAUCHY, 0, np.inf),
        (np.exp, CAUCHY, 0, np.inf),
        (lambda y: np.exp(-abs(y)), LAPLACE, 1, 13 / 3),
        (lambda y: np.exp(-abs(y) / 2), LAPLACE, 1, np.inf),
        (lambda y: y > 0.5, UNIFORM, 0, 0.5),
        (lambda y: y > 0.5, UNIFORM, 1, np.inf),
        # The quantile function is (1 − cos πx) / 2, and the terms of B[3, 1] cancel at the ends.
        (lambda y: y, stats.beta(0.5, 0.5), 3, (3 + np.pi**2 + np.pi**4 + np.pi**6) / 8),
    ],
)
def test_sobolev_closed_forms(function, distribution, order, square):
    assert sobolev_norm(function, distribution, order) ** 2 == pytest.approx(square, rel=1e-6)


@pytest.mark.parametrize(
    "law", [stats.lognorm(1), stats.triang(0.3), stats.gumbel_r(), stats.dweibull(2)]
)
def test_first_order_norm_is_that_of_the_transformed_function(law):
    norm = sobolev_norm(lambda y: np.sin(np.pi * law.cdf(y)) ** 2, law, 1)
    assert norm**2 == pytest.approx(3 / 8 + np.pi**2 / 2)


def test_second_order_norm_under_laplace_matches_quadrature():
    def integrand(y):
        rho, first, second = np.exp(-y) / 2, -2 * y, 4 * y**2 - 2
        return gaussian(y) ** 2 * (rho + first**2 / rho + (first**2 + second**2) / rho**3)

    expected = 2 * integrate.quad(integrand, 0, 12)[0]
    assert sobolev_norm(gaussian, LAPLACE, 2) ** 2 == pytest.approx(expected)


def test_narrow_bump_in_a_tail():
    def bump(y):
        return gaussian(20 * (y - 3))

    def integrand(y):
        return bump(y) ** 2 * (NORMAL.pdf(y) + (800 * (y - 3)) ** 2 / NORMAL.pdf(y))

    expected = integrate.quad(integrand, 2.5, 3.5)[0]
    assert sobolev_norm(bump, NORMAL, 1) ** 2 == pytest.approx(expected)


def test_divergence_by_a_logarithm():
    # In probability, the squared derivative behaves like 1 / (p |log p|^(2 power − 1/2)).
    def damped(power):
        return lambda y: np.exp(-(y**2) / 4) / (1 + y**2) ** power

    assert sobolev_norm(damped(0.75), NORMAL, 1) == np.inf
    assert sobolev_norm(damped(1), NORMAL, 1) < 3


@pytest.mark.parametrize(("order", "critical"), [(1, 6), (2, 2), (3, 1.2)])
def test_critical_beta_parameters(order, critical):
    far, near, at, above = (
        sobolev_norm(triple_zeros, centred_beta(critical + offset), order)
        for offset in (-0.05, -0.01, 0, 0.05)
    )
    assert far < near < at == above == np.inf


def test_value_just_below_a_critical_beta_parameter():
    a = 5.95

    def moment(power):
        return special.beta(power + 1, power + 1)

    # With t = 1/4 − y², the derivative squared is 36 t⁴ (1/4 − t), and each tᵖ is a beta integral.
    scale = special.beta(a, a)
    expected = moment(5 + a) / scale + 36 * scale * (moment(5 - a) / 4 - moment(6 - a))
    assert sobolev_norm(triple_zeros, centred_beta(a), 1) ** 2 == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("power", "order"), [(0.5, 0), (1, 1), (1.5, 1), (1.75, 2), (3, 3)])
def test_interior_singularity_caps_the_order(power, order):
    def ramp(y):
        return np.maximum(y - CORNER, 0) ** power

    k = np.arange(order + 1)
    exponent = 2 * (power - k) + 1
    square = (special.poch(power - k + 1, k) ** 2 * (1 - CORNER) ** exponent / exponent).sum()
    assert sobolev_norm(ramp, UNIFORM, order) ** 2 == pytest.approx(square, rel=1e-3)
    assert sobolev_norm(ramp, UNIFORM, order + 1) == np.inf


def test_sobolev_norms_of_tensor_products():
    assert sobolev_norm(tensor(gaussian), [NORMAL] * 2, 2) == pytest.approx(GAUSSIAN_H2)
    assert sobolev_norm(tensor(gaussian), [CAUCHY, NORMAL], 3) == np.inf
    beta = centred_beta(1.15)
    expected = sobolev_norm(triple_zeros, beta, 3) ** 2
    assert sobolev_norm(tensor(triple_zeros), [beta] * 2, 3) == pytest.approx(expected)
    expected = (1.5 * (np.e**2 - 1)) ** 1.5
    assert sobolev_norm(tensor(np.exp), [UNIFORM] * 3, 2) == pytest.approx(expected)


def test_sobolev_norms_without_product_structure():
    norm = sobolev_norm(lambda y: gaussian(y).sum(axis=1), [NORMAL] * 2, 1)
    assert norm**2 == pytest.approx(2 * GAUSSIAN_H1 + 2 / 3)
    # The sum of two uniform variables has density s below 1 and 2 − s above.
    integrand = Polynomial([0, 0, 36, 0, 18, 0, 1])
    below, above = ((integrand * Polynomial(c)).integ() for c in ([0, 1], [2, -1]))
    norm = sobolev_norm(lambda y: y.sum(axis=1) ** 3, [UNIFORM] * 2, 1)
    assert norm**2 == pytest.approx(below(1) + above(2) - above(1))
    assert sobolev_norm(lambda y: y.sum(axis=1) ** 0.75, [UNIFORM] * 2, 1) == np.inf


def test_fractional_sobolev_norms():
    def wave(y):
        return 2 + np.cos(6 * np.pi * y)

    assert sobolev_norm(wave, UNIFORM, 1.5, method="fourier") ** 2 == pytest.approx(4 + 10**1.5 / 2)
    # The coefficients of y² − y + 1/6 are 1 / (2 π² k²); the sum is ζ(3/2) plus a fast series.
    k = np.arange(1.0, 1000)
    series = special.zeta(1.5) + (((1 + k**2) ** 1.25 - k**2.5) / k**4).sum()
    norm = sobolev_norm(lambda y: y**2 - y + 1 / 6, UNIFORM, 1.25, method="fourier")
    assert norm**2 == pytest.approx(series / (2 * np.pi**4), rel=1e-3)
    assert sobolev_norm(gaussian, NORMAL, 2.4, method="fourier") < 2
    assert sobolev_norm(gaussian, NORMAL, 2.5, method="fourier") == np.inf


def test_blocks_and_besov_norm_of_a_sawtooth():
    starts = 2.0 ** np.arange(12)
    squares = (special.zeta(2, starts) - special.zeta(2, 2 * starts)) / (2 * np.pi**2)
    assert_allclose(dyadic_block_norms(lambda y: y, UNIFORM), [0.5, *squares**0.5], rtol=2e-3)
    assert besov_norm(lambda y: y - 0.5, UNIFORM, 0.5) == pytest.approx(1 / np.pi)
    assert besov_norm(lambda y: y - 0.5, UNIFORM, 0.55) == np.inf


def test_besov_smoothness_of_the_gaussian():
    blocks = dyadic_block_norms(gaussian, NORMAL)
    assert blocks[0] == pytest.approx(3**-0.5)
    assert (blocks**2).sum() == pytest.approx(5**-0.5)
    norm = besov_norm(gaussian, NORMAL, 2.5)
    assert norm == pytest.approx((blocks * 2 ** (2.5 * np.arange(13))).max())
    assert besov_norm(gaussian, stats.Normal(), 3) == np.inf
    assert besov_norm(tensor(gaussian), [NORMAL] * 2, 2.5) == pytest.approx(norm**2, rel=1e-5)
    assert besov_norm(tensor(gaussian), [CAUCHY, NORMAL], 3) == np.inf


def test_besov_norms_of_smooth_and_of_unbounded_functions():
    assert besov_norm(lambda y: np.cos(10 * np.pi * y), UNIFORM, 6) == pytest.approx(2**17.5)
    assert besov_norm(lambda y: y, CAUCHY, 0) == np.inf


def test_oblique_kink_halves_the_mixed_smoothness():
    def ridge(y):
        return abs((y[:, 0] - y[:, 1]) % 1 - 0.5)

    assert besov_norm(ridge, [UNIFORM] * 2, 0.75) == pytest.approx(4 / np.pi**2, rel=1e-4)
    assert besov_norm(ridge, [UNIFORM] * 2, 1) == np.inf


def test_blocks_in_three_variables():
    blocks = dyadic_block_norms(lambda y: np.cos(2 * np.pi * (y @ [1, 0, 5])), [UNIFORM] * 3, 3)
    expected = np.zeros((4, 4, 4))
    expected[1, 0, 3] = 0.5**0.5
    assert_allclose(blocks, expected, atol=1e-14)


@pytest.mark.parametrize("norm", [sobolev_norm, besov_norm, dyadic_block_norms])
@pytest.mark.parametrize(
    ("function", "distribution", "order", "error", "message"),
    [
        ("f", NORMAL, 1, TypeError, "function must be a vectorised callable"),
        (np.log, NORMAL, 1, ValueError, "function returned NaN"),
        (lambda y: y[:2], NORMAL, 1, ValueError, "one value per point"),
        (np.float32, NORMAL, 1, TypeError, "double precision"),
        (gaussian, stats.poisson(2), 1, TypeError, "distribution must be a continuous"),
        (gaussian, [NORMAL] * 4, 1, ValueError, "1 to 3 variables"),
        (gaussian, [], 1, ValueError, "1 to 3 variables"),
        (gaussian, NORMAL, -1, ValueError, "(order|smoothness|level) must be"),
        (gaussian, NORMAL, 13, ValueError, "(order|smoothness|level) must be"),
        (gaussian, NORMAL, "1", TypeError, "(order|smoothness|level) must be"),
    ],
)
def test_norms_refuse_bad_input(norm, function, distribution, order, error, message):
    with pytest.raises(error, match=message):
        norm(function, distribution, order)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sobolev_norm(gaussian, NORMAL, 1.5), "pass method='fourier'"),
        (lambda: sobolev_norm(gaussian, NORMAL, 5), "whole number up to 4"),
        (lambda: sobolev_norm(gaussian, NORMAL, 1, method="exact"), "method must be"),
        (lambda: sobolev_norm(lambda y: np.exp(-1.255 * y**2), NORMAL, 3), "cannot be resolved"),
        (lambda: besov_norm(lambda y: np.sin(3e4 * y), UNIFORM, 1), "frequencies above 1024"),
        (lambda: dyadic_block_norms(lambda y: y, CAUCHY), "not square-integrable"),
        (lambda: sobolev_weight(2, 3, 0.0, NORMAL), "k must be between 0 and 2"),
        (lambda: sobolev_weight(2, 1, np.nan, NORMAL), "y holds NaN"),
        (lambda: sobolev_weight(2, 1, [0.5, 2], UNIFORM), "y holds 2, where the density"),
        (lambda: bell_polynomial(4, 2, [1, 2]), "values must list 3"),
        (lambda: bell_polynomial(5, 1, 0.0, NORMAL), "n must be between 0 and 4"),
    ],
)
def test_errors_name_the_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call()
