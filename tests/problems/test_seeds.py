"""A seed is an integer, a generator or None."""

import numpy as np
import pytest

import regtools

DRAWS = {
    "add_noise": lambda seed: regtools.add_noise(np.ones(4), 0.1, seed=seed),
    "laplacian": lambda seed: regtools.laplacian(2, seed=seed).g,
    "udut": lambda seed: regtools.udut(4, seed=seed).g,
    "hard_case": lambda seed: regtools.hard_case(4, seed=seed).g,
}
every_draw = pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)


@every_draw
def test_a_generator_is_drawn_from_and_an_integer_starts_numpys(draw):
    generator = np.random.default_rng(7)
    np.testing.assert_array_equal(draw(generator), draw(7))
    assert not np.array_equal(draw(generator), draw(7))
    assert not np.array_equal(draw(None), draw(None))


@every_draw
@pytest.mark.parametrize("seed", [-1, 1.5, "one"])
def test_a_bad_seed_is_named(draw, seed):
    with pytest.raises((TypeError, ValueError), match="seed must be"):
        draw(seed)
