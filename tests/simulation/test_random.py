"""The random generator: published test vectors, distribution tails and stream independence."""

import numpy as np
import pytest
from scipy import stats

from curzon_ahlborn.simulation import _random
from curzon_ahlborn.simulation._random import BLOCK_SIZE, LANE_COUNT

# xoshiro256++ from the state (1, 2, 3, 4), as listed in the tests of the rand_xoshiro crate.
TEST_VECTOR = [
    41943041,
    58720359,
    3588806011781223,
    3591011842654386,
    9228616714210784205,
    9973669472204895162,
    14011001112246962877,
    12406186145184390807,
    15849039046786891736,
    10450023813501588000,
]


def create_stream(seed=1):
    return _random.create_streams(np.random.SeedSequence(seed), 1)[0]


def draw_blocks(fill, state, block_count):
    out = np.empty((block_count, BLOCK_SIZE), np.float32)
    for row in out:
        fill(state, row)
    return out.astype(float)


def apply_box_muller(words):
    radius = np.sqrt(-2 * np.log(((words >> 23) + 0.5) / 2**41))
    angle = 2 * np.pi * (((words % 2**23) + 0.5) / 2**23 - 0.5)
    return np.hstack([radius * np.cos(angle), radius * np.sin(angle)])


def test_every_lane_reproduces_the_test_vector():
    state = np.repeat(np.array([1, 2, 3, 4], np.uint64), LANE_COUNT)
    for expected in TEST_VECTOR:
        assert {_random.generate_word(state, lane) for lane in range(LANE_COUNT)} == {expected}


def test_normals_are_the_box_muller_transform_of_the_words():
    state = create_stream()
    words = np.array(
        [[_random.generate_word(state, i) for i in range(LANE_COUNT)] for _ in range(50)], "u8"
    )
    np.testing.assert_allclose(
        draw_blocks(_random.fill_normal, create_stream(), 50), apply_box_muller(words), atol=1e-5
    )


def test_the_smallest_words_give_the_extreme_normal_variates():
    # With a first word of 0, a lane's output is its last word rotated left by 23 bits.
    words = np.append(0, 2 ** np.linspace(22, 62, LANE_COUNT - 1)).astype(np.uint64)
    state = np.concatenate([0 * words, words + 1, words + 1, (words >> 23) | (words << 41)])
    variates = draw_blocks(_random.fill_normal, state, 1)[0]
    np.testing.assert_allclose(variates, apply_box_muller(words), atol=1e-5)
    assert np.abs(variates).max() > 7.6


def test_normals_follow_the_normal_distribution_in_both_tails():
    edges = np.array([-np.inf, *np.arange(-4.5, 4.6, 0.25), np.inf])
    z = np.empty(10**7)
    _random.fill_boltzmann(create_stream(), 1, z)
    counts = np.histogram(z, edges)[0]
    assert stats.chisquare(counts, z.size * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3


def test_uniforms_are_uniform_on_the_open_interval():
    u = draw_blocks(_random.fill_uniform, create_stream(), 2000).ravel()
    assert stats.kstest(u, "uniform").pvalue > 1e-3
    zero = draw_blocks(_random.fill_uniform, np.zeros(4 * LANE_COUNT, np.uint64), 1)
    assert (zero == 2.0**-24).all()


@pytest.mark.parametrize("n", [2, 3, 7, 40])
def test_positions_follow_the_boltzmann_distribution(n):
    x = np.empty(10**6)
    _random.fill_boltzmann(create_stream(n), n, x)
    tail = np.geomspace(1e-4, 0.4, 20)
    probabilities = np.concatenate([[0], tail, 1 - tail[::-1], [1]])
    edges = stats.gennorm(2 * n, scale=(2 * n) ** (1 / (2 * n))).ppf(probabilities)
    assert stats.chisquare(np.histogram(x, edges)[0], x.size * np.diff(probabilities)).pvalue > 1e-3


@pytest.mark.parametrize("transform", [np.positive, np.square])
def test_lanes_streams_batches_and_successive_draws_are_uncorrelated(transform):
    first_seed, second_seed = np.random.SeedSequence(5).spawn(2)
    states = [*_random.create_streams(first_seed, 2), *_random.create_streams(second_seed, 1)]
    draws = [draw_blocks(_random.fill_normal, state, 4001) for state in states]
    columns = np.hstack([draws[0][1:], *(draw[:-1] for draw in draws)])
    correlations = np.corrcoef(transform(columns).T)[np.triu_indices(4 * BLOCK_SIZE, 1)]
    z_scores = correlations * np.sqrt(len(columns) - 1)
    assert np.abs(z_scores).max() < 6.5  # the largest of half a million is about 5
    assert abs(z_scores.var() - 1) < 4 * np.sqrt(2 / z_scores.size)
