"""The detection of a table whose values are not in SI units.

A wrong unit changes a time scale of the particle by orders of magnitude. Each test needs both a
value that no trap has and a time scale far from the table's duration. So a cantilever passes, and
so does a table in reduced units.
"""

import math

from ...protocol.columns import Columns

# Optical tweezers reach a few 10⁻³ N/m. A stiffness in pN/µm is 10⁶ times too large.
_MAX_TWEEZERS_STIFFNESS_N_PER_M = 1e-2
# With that error a bead in a liquid relaxes faster than the first of these, in the longer of the
# times f/k and m/f. A levitated particle oscillates faster than the second, at over 5 MHz.
_MIN_RELAXATION_SECONDS = 1e-5
_MIN_OSCILLATION_PERIOD_SECONDS = 2e-7
# A viscosity or a damping rate as the friction, or a mass in picograms, makes a particle respond
# more slowly than this. In glycerol, a bead of 1 µm in a trap of 1 pN/µm responds in 13 s.
_MAX_RESPONSE_SECONDS = 100.0
_MIN_REDUCED_STIFFNESS = 1e-3  # a table in reduced units has a stiffness of order 1
_MAX_TIME_SCALE_RATIO = 1e3  # between the table's duration and such an implausible time scale
_MIN_KELVIN = 1e-12  # below any temperature yet reached, and far above k_B T in joules


def validate_si_units(columns: Columns, mass_kg: float | None) -> None:
    """Raise ValueError if the values of a table indicate a unit other than the SI unit."""
    stiffness = float(columns.stiffness_n_per_m.max())
    friction = float(columns.friction_kg_per_s.max())
    kelvin = float(columns.bath_kelvin.max())
    if kelvin < _MIN_KELVIN:
        raise ValueError(
            f"bath_kelvin is at most {kelvin:.3g}, which looks like k_B T in joules; "
            "give the temperature in kelvin"
        )
    if stiffness > _MAX_TWEEZERS_STIFFNESS_N_PER_M:
        _reject_fast_response(stiffness, friction, mass_kg or 0.0, columns.period)
    elif stiffness < _MIN_REDUCED_STIFFNESS:
        _reject_slow_response(stiffness, friction, mass_kg or 0.0, columns.period)


def _reject_fast_response(stiffness: float, friction: float, mass: float, duration: float) -> None:
    """Raise ValueError if the particle relaxes or oscillates implausibly fast."""
    relaxation_time = max(friction / stiffness, mass / friction) if friction else math.inf
    oscillation_period = 2 * math.pi * math.sqrt(mass / stiffness)
    is_underdamped = friction**2 < 4 * mass * stiffness
    max_time = duration / _MAX_TIME_SCALE_RATIO
    if relaxation_time < min(_MIN_RELAXATION_SECONDS, max_time):
        symptom = f"relaxes in {relaxation_time:.2g} s"
    elif is_underdamped and oscillation_period < min(_MIN_OSCILLATION_PERIOD_SECONDS, max_time):
        symptom = f"oscillates at {1 / oscillation_period:.2g} Hz"
    else:
        return
    raise ValueError(
        f"stiffness_n_per_m reaches {stiffness:.3g} N/m, so the particle {symptom}, in a table of "
        f"{duration:.3g} s. Is the stiffness in pN/µm? Convert it: 1 pN/µm is 1e-6 N/m. "
        "If the values are correct, scale the stiffness, the friction and the mass by one factor, "
        f"to a stiffness below {_MAX_TWEEZERS_STIFFNESS_N_PER_M:g} N/m; work and heat do not change"
    )


def _reject_slow_response(stiffness: float, friction: float, mass: float, duration: float) -> None:
    """Raise ValueError if the particle responds to the trap implausibly slowly."""
    response_time = max(friction / stiffness, math.sqrt(mass / stiffness))
    if duration and response_time > max(_MAX_RESPONSE_SECONDS, _MAX_TIME_SCALE_RATIO * duration):
        raise ValueError(
            f"with stiffness_n_per_m up to {stiffness:.3g}, friction_kg_per_s up to {friction:.3g} "
            f"and mass_kg = {mass or None}, the particle responds in {response_time:.2g} s, in a "
            f"table of {duration:.3g} s. Convert all three to SI units: the friction is "
            "6π × viscosity × radius, or the mass times the damping rate. If the values are "
            f"correct, scale all three by one factor, to a stiffness above "
            f"{_MIN_REDUCED_STIFFNESS:g} N/m; work and heat do not change"
        )
