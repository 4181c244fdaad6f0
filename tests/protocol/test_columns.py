"""The test of units and the baths of a tabulated protocol."""

import pickle

import pytest
from numpy.testing import assert_allclose

import curzon_ahlborn as ca

TIME_SECONDS, BATH_KELVIN = [0, 0.1, 0.1, 0.2], [295, 295, 360, 360]


def test_closed_forms_reject_table_baths():
    hot, cold = ca.Apparatus(TIME_SECONDS, [1e-6, 3e-6, 3e-6, 1e-6], BATH_KELVIN, 8.4e-9).baths
    for function in (ca.max_power, lambda *baths: ca.max_power_cycle(*baths, period=1)):
        with pytest.raises(ValueError, match=r"one cooling rate.*make a Bath"):
            function(hot, cold)
    with pytest.raises(ValueError, match="swapped"):
        ca.max_power(cold, hot)


def make_apparatus(stiffness, friction, mass=None, period=0.2, kelvin=BATH_KELVIN):
    time = [0, period / 2, period / 2, period]
    stiffnesses = [stiffness, 3 * stiffness, 3 * stiffness, stiffness]
    return ca.Apparatus(time, stiffnesses, kelvin, friction, mass)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        pytest.param((1, 8.4e-9), "in pN/µm", id="bead in pN/µm"),
        pytest.param((0.005, 3.77e-9), "in pN/µm", id="soft trap in pN/µm"),
        pytest.param((1, 8.4e-9, 1e-15), "in pN/µm", id="bead with a mass"),
        pytest.param((20, 4e-8, 5e-14, 0.01), "in pN/µm", id="large bead"),
        pytest.param((2, 4e-14, 1e-17, 1e-4), "oscillates at .* pN/µm", id="levitated"),
        pytest.param((1e-6, 8.4e-3), "responds in", id="friction in pN s/µm"),
        pytest.param((1e-6, 9e-4), "responds in", id="viscosity as friction"),
        pytest.param((2e-6, 4000, 1e-17, 1e-3), "responds in", id="damping rate as friction"),
        pytest.param((1e-6, 8.4e-9, 0.55), "responds in", id="mass in pg"),
        pytest.param((1e-6, 8.4e-9, None, 0.2, 4e-21), "in kelvin", id="temperature in J"),
    ],
)
def test_wrong_units_raise(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_apparatus(*arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        pytest.param((1, 1, None, 1), id="reduced units"),
        pytest.param((1, 0.01, 1, 100), id="reduced units with a mass"),
        pytest.param((1e-3, 8.4e-9), id="stiffest tweezers"),
        pytest.param((0.1, 2e-8, 1e-11, 0.01), id="cantilever with Q = 50"),
        pytest.param((0.1, 1.6e-6, 1e-10, 0.01), id="cantilever in water"),
        pytest.param((1e-7, 1.3e-5, None, 10), id="bead in glycerol"),
    ],
)
def test_plausible_tables_are_accepted(arguments):
    assert make_apparatus(*arguments).entropy_production > 0


def test_a_common_factor_preserves_the_work_and_a_pickle_always_loads(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("curzon_ahlborn.models.table.apparatus.validate_si_units", lambda *_: None)
        pickled = pickle.dumps(make_apparatus(1, 8.4e-9))
    scaled = make_apparatus(1e-6, 8.4e-15)  # the remedy in the error message
    assert_allclose(pickle.loads(pickled).mean_work, scaled.mean_work, rtol=1e-8)
