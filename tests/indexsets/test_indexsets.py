from math import log

import numpy as np
import pytest

from toolkit import indexsets as sets


@pytest.mark.parametrize(("d", "level", "size"), [(1, 6, 128), (2, 5, 448), (3, 3, 304)])
def test_full_crosses_have_their_known_sizes(d, level, size):
    assert sets.cross_size(d, level) == size
    assert sets.hyperbolic_cross(sets.terms_up_to(d, d), level).size == size


@pytest.mark.parametrize("seed", range(10))
def test_formula_agrees_with_enumeration_and_terms_partition_the_layout(seed):
    rng = np.random.default_rng(seed)
    d, levels = int(rng.integers(3, 6)), tuple(rng.integers(0, 5, 3))
    cross = sets.hyperbolic_cross(sets.terms_up_to(d, 3), levels)
    assert cross.size == sets.cross_size(d, levels, max_order=3)
    positions = [cross.positions(term) for term in [(), *cross.terms]]
    assert np.concatenate(positions).tolist() == list(range(cross.size))
    for term, own in zip(cross.terms, positions[1:], strict=True):
        assert len(own) == sets.term_size(len(term), levels[len(term) - 1])
        assert cross.level_sums()[own].max() == levels[len(term) - 1]


def test_tensor_set_is_the_full_product():
    assert sets.tensor_set(sets.terms_up_to(3, 3), 2).size == 8**3


def test_levels_by_term_and_split():
    cross = sets.hyperbolic_cross([(2, 0), 1], {(0, 2): 2, (1,): 0})
    assert cross.terms == [(1,), (0, 2)]
    parts = cross.split(np.arange(2 * cross.size).reshape(-1, 2))
    assert parts[(0, 2), (1, 1)].shape == (2, 2, 2)
    assert parts[(1,), (0,)].tolist() == [[2, 3]]
    assert sets.subterms([(2, 0)]) == [(0,), (2,), (0, 2)]


@pytest.mark.parametrize("n_samples", [200, 1000, 10**6, 10**12])
def test_level_rule_is_the_last_to_satisfy_oversampling(n_samples):
    level = sets.level_for_samples(n_samples, 8, max_order=2)
    here, above = (sets.cross_size(8, n, 2) for n in (level, level + 1))
    assert here * log(here) < n_samples <= above * log(above)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sets.terms_up_to(100, 10), "19,415,908,147,835 terms"),
        (lambda: sets.hyperbolic_cross([(0,)], 40), "levels must be between"),
        (lambda: sets.hyperbolic_cross([(0, 1)], (3,)), "order 2"),
        (lambda: sets.hyperbolic_cross([(0, 0)], 1), "repeats"),
        (lambda: sets.hyperbolic_cross([(0,)], {(1,): 2}), "disagree"),
        (lambda: sets.level_for_samples(10, 8, 2), "at least 134"),
        (lambda: sets.hyperbolic_cross([(0,)], 1).split([1.0]), "4 rows"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
