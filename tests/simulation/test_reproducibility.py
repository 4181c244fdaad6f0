"""A seed gives the same trajectories when the last bits of the input are perturbed.

The perturbation models the rounding differences between processors in exp and log.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curzon_ahlborn as ca

from ..cases import COLD, HOT, make_engine

ULP = np.finfo(float).eps


def assert_insensitive_to_rounding(simulate):
    """Assert that ``simulate(perturb)`` is reproducible. It applies ``perturb`` to its inputs."""
    rng = np.random.default_rng(1)
    reference = simulate(lambda x: x)
    for _ in range(6):
        perturbed = simulate(lambda x: x * (1 + ULP * rng.integers(-2, 3, np.shape(x))))
        assert perturbed.steps == reference.steps
        assert_allclose(perturbed.work, reference.work, rtol=0, atol=1e-6 * reference.work.std())


def test_chaotic_trajectories_are_independent_of_the_cycle_closure_error():
    def simulate(perturb):
        strokes = [
            ca.Isotherm(stroke.bath, perturb(stroke.duration), log_ratio=perturb(stroke.log_ratio))
            if stroke.bath
            else ca.Quench(log_ratio=perturb(stroke.log_ratio))
            for stroke in make_engine(5, n=2).strokes
        ]
        return ca.simulate_langevin(ca.Cycle(strokes, n=2), 100, trajectories=100, cycles=3, rng=1)

    assert_insensitive_to_rounding(simulate)


@pytest.mark.parametrize(
    "stiffness",
    [[3, 6, 3], [1, 3, 1], [1, 1, 2]],
    ids=["ratio 2", "ratio 2 after bisection", "constant row"],
)
def test_a_table_on_a_discretization_threshold_is_reproducible(stiffness):
    def simulate(perturb):
        apparatus = ca.Apparatus([0, 0.01, 0.02], perturb(1e-6 * np.array(stiffness)), 300, 8.4e-9)
        return ca.simulate_langevin(apparatus, trajectories=8, rng=1)

    assert_insensitive_to_rounding(simulate)


def test_recorded_energies_are_reproducible_if_samples_divide_evenly_among_strokes():
    def simulate(perturb):
        strokes = [ca.Isotherm(COLD, perturb(1.0), 2), ca.Isotherm(HOT, perturb(1.0), 0.5)]
        return ca.simulate_energy(ca.Cycle(strokes), 8, rng=1, record=8, samples=23)

    assert_insensitive_to_rounding(simulate)
