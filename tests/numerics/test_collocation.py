"""The error bounds stated for the collocation's constants, tested against exp."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from numpy.testing import assert_allclose

from curzon_ahlborn._numerics import collocation
from curzon_ahlborn._numerics.collocation import (
    EIGENVALUE_LIMITS,
    NODE_COUNTS,
    build_graded_mesh,
    build_radau_rule,
)


def solve_at_nodes(node_count, eigenvalue):
    """Return y at the nodes of one step of y′ = λy from y = 1."""
    return np.linalg.solve(
        np.eye(node_count) - eigenvalue * build_radau_rule(node_count).integration_matrix,
        np.ones(node_count),
    )


@pytest.mark.parametrize(
    ("node_count", "limit"), list(zip(NODE_COUNTS, EIGENVALUE_LIMITS, strict=True))
)
def test_eigenvalue_limits_are_accurate_and_tight(node_count, limit):
    for eigenvalue in limit * np.exp(1j * np.linspace(np.pi / 2, np.pi, 5)):
        assert abs(solve_at_nodes(node_count, eigenvalue)[-1] - np.exp(eigenvalue)) < 2e-13 * limit
    assert abs(solve_at_nodes(node_count, 2j * limit)[-1] - np.exp(2j * limit)) > 2e-12 * limit


@pytest.mark.parametrize("node_count", NODE_COUNTS)
def test_stiff_decay_matches_pade_approximant(node_count):
    assert_allclose(abs(solve_at_nodes(node_count, -1e7)[-1]), node_count / 1e7, rtol=1e-3)


def test_first_decay_step_is_accurate_between_nodes():
    decay_rate, t = collocation._MAX_FIRST_STEP_DECAY, np.linspace(0, 1, 50)
    series = collocation.CHEBYSHEV_TRANSFORM @ solve_at_nodes(
        collocation.MAX_NODE_COUNT, -decay_rate
    )
    assert_allclose(
        chebyshev.chebval(2 * t - 1, series), np.exp(-decay_rate * t), rtol=0, atol=1e-13
    )


def test_mesh_resolves_coefficient_and_is_graded_after_each_edge():
    edges, decay_rate = np.array([0.0, 1, 3]), 1e4
    times = build_graded_mesh(edges, np.square, decay_rate)
    assert np.isin(edges, times).all()
    assert np.diff(times**2).max() <= collocation.MAX_LOG_CHANGE
    time_since_edge = times[:-1] - np.where(times[:-1] < 1, 0, 1)
    max_step = np.maximum(time_since_edge, collocation._MAX_FIRST_STEP_DECAY / decay_rate)
    assert (np.diff(times) <= max_step * (1 + 1e-9)).all()
