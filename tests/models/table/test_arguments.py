"""Conversion and validation of the arguments of `Apparatus`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from IPython.lib.pretty import pretty
from numpy.testing import assert_allclose

import curzon_ahlborn as ca

from ..tables import CARNOT, COMPRESSION, KT, STIRLING, WATER_FRICTION_KG_PER_S

ENGINE = ca.Apparatus(**STIRLING)


def test_lists_arrays_and_pandas_columns_give_equal_immutable_tables():
    names = "time_s", "stiffness_n_per_m", "bath_kelvin"
    arrays = {name: np.array(STIRLING[name]) for name in names}
    frame = pd.DataFrame(arrays, index=[7, 5, 3, 1]).convert_dtypes()
    tables = [ENGINE.replace(**arrays), ENGINE.replace(**frame), pickle.loads(pickle.dumps(ENGINE))]
    arrays["bath_kelvin"][:] = 1
    assert {ENGINE} == set(tables) and ENGINE.replace(bath_kelvin=[295, 295, 360, 361]) != ENGINE
    assert tables[0].bath_kelvin.tolist() == STIRLING["bath_kelvin"]
    assert tables[0].friction_kg_per_s.tolist() == [WATER_FRICTION_KG_PER_S] * 4
    with pytest.raises(ValueError, match="read-only"):
        ENGINE.stiffness_n_per_m[0] = 1
    with pytest.raises(AttributeError, match="replace"):
        ENGINE.mass_kg = 1e-15


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"bath_kelvin": [295, 295, 360]}, ValueError, "bath_kelvin .* 4 rows .* row 3"),
        ({"time_s": [0, 0.1, 0.09, 0.2]}, ValueError, "time_s .* backwards.* row 2"),
        ({"time_s": [0, 0, 0, 0], "heat_input_s": None}, ValueError, "time_s must advance"),
        ({"time_s": 0.2}, ValueError, "time_s .* two rows"),
        ({"time_s": np.arange(4).astype("m8[ms]")}, TypeError, "time_s .* unit"),
        ({"time_s": pd.Series(pd.to_timedelta(range(4), "ms"))}, TypeError, "time_s"),
        ({"time_s": range(10**9)}, ValueError, "time_s has 1,000,000,000 rows.* 2,000,000"),
        ({"bath_kelvin": [295, np.nan, 360, 360]}, ValueError, "bath_kelvin .* finite.* row 1"),
        ({"bath_kelvin": [295, 295, "hot", 360]}, TypeError, "bath_kelvin .* row 2 .* 'hot'"),
        ({"bath_kelvin": [295, 295, 360, None]}, TypeError, "bath_kelvin .* row 3"),
        ({"bath_kelvin": np.ma.masked_equal([1, 2, 3, 4], 2)}, ValueError, "row 1 .* masked"),
        ({"bath_kelvin": [0, 0, 65, 65]}, ValueError, "bath_kelvin must be positive.* row 0"),
        ({"stiffness_n_per_m": [1, 1, 0, 1]}, ValueError, "stiffness_n_per_m .* positive.* row 2"),
        ({"stiffness_n_per_m": np.ones((4, 1))}, ValueError, "stiffness_n_per_m .* one column"),
        ({"friction_kg_per_s": [1, 0, 1, 1]}, ValueError, "friction.* without a mass_kg.* row 1"),
        ({"friction_kg_per_s": 0, "mass_kg": 1e-17}, ValueError, "no steady state"),
        ({"mass_kg": 0}, ValueError, "mass_kg"),
        ({"mass_kg": 1e-27, "friction_kg_per_s": 1e-28}, ValueError, "oscillations.* limit"),
        ({"heat_input_s": (100, 200)}, ValueError, "heat_input_s .* from 0 to 0.2 s"),
        ({"heat_input_s": (0.1, 0.1)}, ValueError, "heat_input_s .* different"),
        ({"heat_input_s": 0.1}, ValueError, "heat_input_s must be two times"),
        ({"heat_input_s": (0.15, 0.05), "periodic": False}, ValueError, "only in a cycle"),
        ({"time_s": [0, 0.2, 0.2, 0.4]}, ValueError, "give heat_input_s too"),
        ({"periodic": "no"}, TypeError, "periodic"),
    ],
)
def test_invalid_table_errors_name_the_column_and_row(changes, error, message):
    with pytest.raises(error, match=message):
        ENGINE.replace(**changes)


def test_parametric_resonance_raises():
    t = np.linspace(0, np.pi, 20)
    with pytest.raises(ValueError, match="parametric resonance"):
        ca.Apparatus(t, 1 + 0.5 * np.cos(2 * t), 300, 0.01, mass_kg=1)


def test_the_heat_input_may_wrap_round_and_fall_between_rows():
    unwrapped = ENGINE.replace(heat_input_s=(0.07, 0.16))
    wrapped = [ENGINE.replace(heat_input_s=(0.16, last)) for last in (0.07, 0.27)]
    for apparatus in wrapped:
        assert_allclose(
            [*apparatus.mean_heat.values()], [*unwrapped.mean_heat.values()][::-1], rtol=1e-10
        )
    t = np.linspace(0.07, 0.16, 9001)
    k, variance = np.interp(t, ENGINE.time_s, ENGINE.stiffness_n_per_m), ENGINE.position_variance(t)
    heat = (k[1:] + k[:-1]) @ np.diff(variance) / 4  # ∫k d⟨x²⟩/2
    assert_allclose(unwrapped.mean_heat[unwrapped.heat_sources[0]], heat, rtol=1e-6)


def test_heat_input_is_required_unless_there_are_two_temperatures():
    assert ENGINE.replace(heat_input_s=None).efficiency == ENGINE.efficiency
    smooth = ca.Apparatus(**CARNOT | {"heat_input_s": None})
    assert smooth.mean_power > 0 and "heat_input_s" in str(smooth)
    for call in (
        lambda engine: engine.efficiency,
        ca.efficiency_distribution,
        ca.ratio_efficiency_distribution,
        ca.mode_probabilities,
        lambda engine: ca.efficiency_rate_function(engine, 0.1),
    ):
        with pytest.raises(ValueError, match="heat_input_s"):
            call(smooth)
    with pytest.raises(ValueError, match="heat input that is positive"):
        _ = ENGINE.replace(heat_input_s=(0, 0.1)).efficiency


def test_rounding_of_times_preserves_jumps_and_the_heat_input():
    bead = ENGINE.replace(time_s=[0, 0.3, 0.3, 0.6], heat_input_s=(0.3, 0.6), mass_kg=5e-16)
    for time in ([0, 0.3, 0.1 + 0.2, 0.6], [0, 0.1 + 0.2, 0.3, 0.6]):
        assert_allclose(bead.replace(time_s=time, heat_input_s=None).efficiency, bead.efficiency)
    single_precision = bead.replace(time_s=np.float32([0, 0.3, 0.3, 0.6]), heat_input_s=(0.3, 0.6))
    assert_allclose(single_precision.efficiency, bead.efficiency, rtol=1e-6)
    with pytest.raises(ValueError, match="only where a time is repeated"):
        _ = bead.replace(time_s=[0, 0.3, 0.301, 0.6], heat_input_s=None).efficiency


def test_undefined_heat_over_temperature_raises():
    reversed_columns = {name: CARNOT[name][::-1] for name in ("stiffness_n_per_m", "bath_kelvin")}
    with pytest.raises(ValueError, match=r"one temperature.* 300 to 526\.235 K"):
        _ = ca.Apparatus(**CARNOT | reversed_columns).coefficient_of_performance
    with pytest.raises(ValueError, match="open process"):
        _ = ca.Apparatus(**COMPRESSION).entropy_production


def test_time_origin_is_arbitrary_and_a_closing_jump_is_added():
    otto = ca.Apparatus(
        [0, 0.1, 0.1, 0.2], [1e-6, 1e-6, 2e-6, 2e-6], [300, 300, 900, 900], WATER_FRICTION_KG_PER_S
    )
    shifted = otto.replace(time_s=otto.time_s + 1000)
    assert_allclose([otto.efficiency, shifted.efficiency], 0.5, rtol=1e-9)
    assert_allclose(shifted.position_variance([999.899, 1000.399]), [KT / 1e-6, 1.5e6 * KT], 1e-9)
    with pytest.raises(ValueError, match="fluctuating efficiency"):
        ca.efficiency_distribution(otto)
    with pytest.raises(ValueError, match=r"t must be from 0 to 0\.01"):
        ca.Apparatus(**COMPRESSION).position_variance(0.02)


def test_summary_length_is_independent_of_the_row_count():
    apparatus = ca.Apparatus(**CARNOT)
    assert len(str(apparatus).splitlines()) == len(str(ENGINE).splitlines()) < 15
    assert "0.265" in str(apparatus) and "101 rows" in repr(apparatus)
    assert pretty(apparatus).startswith("Quantity")
