import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from toolkit.density import (
    Categorical,
    Interval,
    Periodic,
    Real,
    Transform,
    extension_for,
    to_torus,
)

CASES = [
    (stats.cauchy(), stats.cauchy()),
    (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
    (stats.expon(), stats.expon()),
    (Interval(0, 1, stats.beta(2, 3), extension=0.25), stats.beta(2, 3)),
    (Interval(-1, 2, stats.norm()), stats.truncnorm(-1, 2)),
    (Periodic(-np.pi, np.pi, stats.vonmises(2)), stats.vonmises(2)),
    (Real(), stats.laplace(2, 4)),
    (Interval(0, np.inf), stats.gamma(3)),
    (Interval(0, 1), stats.beta(2, 2)),
    (Periodic(0, 24), stats.uniform(0, 24)),
]


@pytest.mark.parametrize(("description", "law"), CASES)
def test_transform_is_uniform_with_a_matching_inverse_and_derivative(description, law):
    samples = law.rvs(5000, random_state=np.random.default_rng(0))
    is_estimated = getattr(description, "distribution", law) is None
    transform = Transform(description, samples if is_estimated else None)
    shares, eta = np.linspace(0.02, 0.98, 25), transform.extension
    y = law.ppf(shares)
    assert_allclose(
        transform(y), eta + (1 - eta) * shares - 0.5, atol=0.025 if is_estimated else 1e-9
    )
    assert_allclose(transform.inverse(transform(y)), y, atol=1e-7)
    assert_allclose(
        (transform(y + 1e-6) - transform(y - 1e-6)) / 2e-6, transform.derivative(y), rtol=1e-5
    )


def test_columns_mix_freely_and_periodic_values_wrap():
    transforms = [Transform(stats.norm()), Transform(Periodic(0, 24, stats.uniform(0, 24)))]
    assert_allclose(to_torus([[0, 6], [0, 30], [0, -18]], transforms), [[0, -0.25]] * 3)


def test_extension_rule():
    assert [extension_for(2, 3), extension_for(3, 5, 2), extension_for(4, 0)] == [
        1 / 16,
        1 / 8,
        1 / 2,
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Interval(1, 0), "below high"),
        (lambda: Interval(0, 1, extension=1), "extension"),
        (lambda: Interval(5, 6, stats.uniform()), "no mass"),
        (lambda: Periodic(0, np.inf), "high must be a finite"),
        (lambda: Real(stats.norm(), bandwidth=1), "no use"),
        (lambda: Real(stats.poisson(3)), "continuous"),
        (lambda: Real(stats.beta), "freeze"),
        (lambda: Real(stats.norm(0, -1)), "valid value"),
        (lambda: Transform(Real), "parentheses"),
        (lambda: Transform(Real()), "samples are needed"),
        (lambda: Transform(Categorical()), "no transform"),
        (lambda: Transform(stats.uniform())(2.0), "outside the domain"),
        (lambda: Transform(stats.uniform()).inverse(0.7), "x must lie"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
