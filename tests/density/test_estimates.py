import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from toolkit.density import KernelDensity, dpi_bandwidth, rot_bandwidth

RNG = np.random.default_rng(0)
SAMPLES = {
    "normal": RNG.normal(3, 2, 600),
    "cauchy": RNG.standard_cauchy(600),
    "ties": RNG.exponential(size=600) * (RNG.random(600) < 0.1),
}


def slow_dpi(x):
    n, gaps = len(x), np.subtract.outer(x, x)
    psi = 105 / (32 * np.sqrt(np.pi) * (rot_bandwidth(x) / 1.06 * n**0.2) ** 9)
    for r, at_zero in (6, -15), (4, 3):
        g = (-2 * at_zero * stats.norm.pdf(0) / (psi * n)) ** (1 / (r + 3))
        psi = np.mean(special.eval_hermitenorm(r, gaps / g) * stats.norm.pdf(gaps / g)) / g ** (
            r + 1
        )
    return (2 * np.sqrt(np.pi) * psi * n) ** -0.2


def test_exact_sums_are_scipys():
    x, points = SAMPLES["normal"], np.linspace(-5, 10, 20)
    theirs = stats.gaussian_kde(x, 0.4 / x.std(ddof=1))
    ours = KernelDensity(x, 0.4, exact=True)
    assert_allclose(ours.pdf(points), theirs(points), atol=1e-13)
    assert_allclose(
        ours.cdf(points), [theirs.integrate_box_1d(-np.inf, p) for p in points], atol=1e-13
    )


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("kernel", ["gaussian", "bspline"])
@pytest.mark.parametrize("period", [None, (-1, 4)])
def test_binned_estimate_is_close_to_the_exact_one_and_monotone(name, kernel, period):
    x = SAMPLES[name]
    binned, exact = (KernelDensity(x, "rot", kernel, period=period, exact=e) for e in (False, True))
    points = (
        np.sort(np.r_[x, x + 0.3 * exact.bandwidth, -1e300, 1e300])
        if period is None
        else np.linspace(-1, 4, 500)
    )
    assert_allclose(binned.cdf(points), exact.cdf(points), atol=3e-4)
    assert_allclose(binned.pdf(points), exact.pdf(points), atol=2e-3 * exact.pdf(points).max())
    assert_allclose(binned.cdf(points[[0, -1]]), [0, 1], atol=1e-12)
    assert np.diff(binned.cdf(points)).min() > -1e-15
    shares = np.linspace(0, 1, 21)
    assert_allclose(binned.cdf(binned.ppf(shares)), shares, atol=1e-10)


def test_binned_density_is_the_derivative_of_the_distribution_function():
    estimate, x = KernelDensity(SAMPLES["cauchy"]), np.linspace(-3, 3, 101)
    assert_allclose(
        (estimate.cdf(x + 1e-5) - estimate.cdf(x - 1e-5)) / 2e-5, estimate.pdf(x), rtol=1e-6
    )


@pytest.mark.parametrize("name", SAMPLES)
def test_plug_in_rule_matches_its_double_sums(name):
    assert_allclose(dpi_bandwidth(SAMPLES[name]), slow_dpi(SAMPLES[name]), rtol=2e-3)


def test_both_rules_approach_the_optimum_for_normal_samples():
    x = np.random.default_rng(1).normal(0, 3, 200_000)
    assert_allclose([rot_bandwidth(x), dpi_bandwidth(x)], 3 * (4 / 3 / len(x)) ** 0.2, rtol=0.03)
    assert_allclose(dpi_bandwidth(x, kernel="bspline") / dpi_bandwidth(x), 1.99, atol=0.005)


@pytest.mark.parametrize("rule", [rot_bandwidth, dpi_bandwidth])
def test_rules_follow_units_and_read_weights_as_counts(rule):
    x, counts = SAMPLES["cauchy"], np.arange(600) % 3
    assert_allclose(rule(1e-200 * x), 1e-200 * rule(x), rtol=1e-6)
    assert_allclose(rule(x, counts), rule(np.repeat(x, counts)), rtol=1e-6)


def test_few_distinct_values_fall_back_to_the_rule_of_thumb():
    x = np.round(np.random.default_rng(0).normal(size=15))
    assert dpi_bandwidth(x) == rot_bandwidth(x) > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "empty"),
        (([1.0, np.inf],), "NaN or infinity"),
        (([2.0, 2.0],), "all equal"),
        (([0.0, 1], -1), "positive number"),
        (([0.0, 1], "scott"), "'dpi', 'rot'"),
        (([0.0, 1], 1, "box"), "kernel must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        KernelDensity(*arguments)
