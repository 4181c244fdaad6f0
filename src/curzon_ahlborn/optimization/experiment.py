"""`design_experiment`, which validates the laboratory's parameters and calls `maximize_power`."""

import math
import warnings

from scipy.constants import Boltzmann

from .._common.validate import ValidityWarning, validate_array, validate_greater_than
from ..protocol.ramps import validate_bath_switch
from ..protocol.strokes import Bath
from ._design_search import StrokeParameters, maximize_power
from .closed_forms import make_four_stroke_cycle
from .design import Design


def design_experiment(
    *,
    mass_kg: float,
    frequency_hz: float,
    relative_stiffness_range: tuple[float, float],
    hot_kelvin: float,
    cold_kelvin: float,
    hot_damping_per_s: float,
    cold_damping_per_s: float,
    ramp_periods: float = 2,
    bath_switch: float | None = None,
) -> Design:
    """Find the four-stroke cycle of greatest power for a harmonic trap, with finite ramps.

    The two durations, the compression ratio and the quench are all free, so the result lies
    between Curzon and Ahlborn's cycle (a wide range of stiffness) and Otto's (a narrow one).
    The isotherms are kept long and slow enough for the theory. If another of the design's
    ``margins`` is below 1, it warns with `ValidityWarning`: the design's exact power still holds,
    and the theory's does not. A search that does not converge raises `ConvergenceError`.

    Parameters
    ----------
    mass_kg
        The particle's mass. It sets the stiffness in the schedule, and nothing else.
    frequency_hz
        The trap's nominal frequency, in cycles (not radians) per second.
    relative_stiffness_range
        The least and the greatest usable stiffness, as multiples of the nominal one.
    hot_kelvin, cold_kelvin
        The baths' temperatures.
    hot_damping_per_s, cold_damping_per_s
        The damping rates γ of Eq. 2: a free particle's velocity decays as exp(−γt).
    ramp_periods
        The length of a quench, as ``quench_periods`` in `simulate_langevin`.
        Two timed jumps can replace each ramp, and take less time: see Chapter 11.
    bath_switch
        None turns the baths off in a ramp, and a number from 0 to 1 keeps them on, as for
        `Oscillator`. It sets the schedule and the exact power. The strokes are the theory's best,
        and the theory knows no heat in a ramp, so they do not depend on it.

    Examples
    --------
    >>> design = design_experiment(
    ...     mass_kg=1e-17, frequency_hz=74_300, relative_stiffness_range=(1, 4),
    ...     hot_kelvin=600, cold_kelvin=300, hot_damping_per_s=4000, cold_damping_per_s=4000)
    >>> print(f"{design.power_watts:.1e}")
    6.8e-19
    """
    mass_kg = validate_greater_than("mass_kg", mass_kg)
    frequency_hz = validate_greater_than("frequency_hz", frequency_hz)
    ramp_periods = validate_greater_than("ramp_periods", ramp_periods)
    bath_switch = validate_bath_switch(bath_switch)
    cold_kelvin = validate_greater_than("cold_kelvin", cold_kelvin)
    hot_kelvin = validate_greater_than("hot_kelvin", hot_kelvin, cold_kelvin)
    # For a harmonic trap Γ = γ, and λ is proportional to the frequency.
    hot = Bath(
        Boltzmann * hot_kelvin, validate_greater_than("hot_damping_per_s", hot_damping_per_s)
    )
    cold = Bath(
        Boltzmann * cold_kelvin, validate_greater_than("cold_damping_per_s", cold_damping_per_s)
    )
    min_stiffness, max_stiffness = _validate_stiffness_range(relative_stiffness_range)
    log_range = math.log(max_stiffness / min_stiffness) / 2  # of λ
    max_frequency_hz = frequency_hz * math.sqrt(max_stiffness)

    def build_design(strokes: StrokeParameters) -> Design:
        cycle = make_four_stroke_cycle(
            hot,
            cold,
            1,
            strokes.log_ratio,
            strokes.log_quench,
            strokes.hot_duration,
            strokes.cold_duration,
        )
        return Design(
            cycle,
            mass_kg,
            strokes.compute_start_frequency(max_frequency_hz),
            ramp_periods,
            bath_switch,
        )

    design = maximize_power(build_design, hot, cold, log_range, max_frequency_hz)
    for name, margin in design.margins.items():
        if margin < 1:
            message = f"the design violates the condition of {name}: its margin is {margin:.2g}"
            message += ", so use exact_power_watts and not the theory's power_watts"
            warnings.warn(message, ValidityWarning, stacklevel=2)
    return design


def _validate_stiffness_range(stiffness_range: tuple[float, float]) -> tuple[float, float]:
    limits = validate_array("relative_stiffness_range", stiffness_range)
    if limits.shape != (2,) or not 0 < limits[0] <= limits[1]:
        raise ValueError(
            "relative_stiffness_range must be two positive numbers, the lesser first, "
            f"got {stiffness_range}"
        )
    if limits[1] <= limits[0] * (1 + 1e-6):
        raise ValueError(
            f"relative_stiffness_range = {stiffness_range} is too narrow for any engine: work "
            "needs a change of stiffness, so the limits must differ by more than one part in 10⁶"
        )
    return float(limits[0]), float(limits[1])
