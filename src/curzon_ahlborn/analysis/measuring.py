"""`measure`: from a recorded trajectory to the work, the heat, the power and the efficiency.

The integrals are in `_energetics` and their errors in `_standard_error`. Faults of the trajectory
are detected by `_checks`, and by the likelihood in `_diagnosis`.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from numpy.typing import ArrayLike

from .._common.progress import DelayedProgressBar
from .._numerics.arrays import Floats
from ..models.table import Apparatus
from . import _checks as checks
from ._diagnosis import Diagnosis
from ._energetics import compute_sampling_bias, compute_work_and_heat
from ._frame_covariance import CycleGrid
from ._mismatch import report_messages
from ._motion_blur import compute_motion_blur
from ._phase_average import PhaseAverage, make_cell_phases
from ._temperature import compute_energy_fields
from ._trajectory import Trajectory
from .measurement import Measurement


def measure(
    engine: Apparatus,
    time_s: ArrayLike,
    position_m: ArrayLike,
    velocity_m_per_s: ArrayLike | None = None,
    exposure_s: float = 0,
    *,
    strict: bool = True,
) -> Measurement:
    """Measure the work and heat of each complete cycle, and the power and the efficiency.

    The work is ∫ x² dk/2, with k from the table and x² linear between the samples. So the
    trajectory may start at any phase and have any sample rate, and jumps may fall between samples.
    The exact model enters the results only through the correction for an exposure. It is also used
    to compute the sampling bias and to detect the faults listed below. For a signal that is not in
    metres, or not on the table's clock, use `calibrate`.

    Parameters
    ----------
    engine
        The cycle that was run.
    time_s
        The times of up to 5×10⁷ samples, on the table's clock, continued periodically. Like the
        other columns it is a list, an array or a pandas column. Leave out lost frames: a gap of up
        to a tenth of the period is interpolated, and a cycle with a longer gap is excluded. A
        ``datetime64`` column counts from its first entry.
    position_m
        The positions, relative to the trap's centre.
    velocity_m_per_s
        The instantaneous velocities, which are needed for the heat of an engine with a mass.
    exposure_s
        How long a camera averages each position, centred on its time. The exact model's motion blur
        is added back to x².
    strict
        False returns a doubtful result with a `ValidityWarning`, instead of raising
        `DataMismatchError`.

    Raises
    ------
    DataMismatchError
        For a fault that is statistically significant and changes a result by more than its error.
        It names the likely cause: an offset centre, a wrong scale, stiffness or exposure, a clock
        that is shifted or drifts, a filter, saturation, crosstalk, another mode, wrong velocities,
        or too short a trajectory. Friction or heating that differs from the table's is no fault.
    ValueError
        For an invalid column; for fewer than two samples per cycle, as with ms instead of s; and if
        there is no complete cycle.

    Warns
    -----
    ValidityWarning
        For lost frames, and for a sampling so coarse that it enlarges the errors.

    Examples
    --------
    Two minutes of a Stirling engine, simulated at 1 kHz:

    >>> from curzon_ahlborn import simulate_langevin
    >>> stiffness, kelvin = [1e-6, 3e-6, 3e-6, 1e-6], [295, 295, 590, 590]
    >>> engine = Apparatus([0, 0.1, 0.1, 0.2], stiffness, kelvin, friction_kg_per_s=8.4e-9)
    >>> run = simulate_langevin(engine, trajectories=1, cycles=600, sample_rate_hz=1000, rng=1)
    >>> result = measure(engine, time_s=run.paths.time, position_m=run.paths.position[0])
    >>> len(result.work), abs(result.mean_power - engine.mean_power) < 4 * result.mean_power_error
    (600, True)
    """
    trajectory = Trajectory.from_user_input(engine, time_s, position_m, velocity_m_per_s)
    if trajectory.velocity is not None and engine.mass_kg is None:
        raise ValueError(
            "velocity_m_per_s needs an engine with a mass_kg, but engine.mass_kg is None. A "
            "strictly overdamped particle has no kinetic energy, so omit the velocities"
        )
    exposure = trajectory.validate_exposure(exposure_s)
    exact_covariance = engine.covariance(engine.time_s[0] + make_cell_phases(engine.period))
    unit_messages = list(checks.check_units_and_offset(engine, trajectory, exact_covariance))

    x2 = trajectory.position**2
    grid = CycleGrid(engine, trajectory.step)
    if exposure:
        blur = compute_motion_blur(grid, exposure)
        x2 += grid.interpolate_periodic(blur, trajectory.time)
    measurement = compute_measurement(engine, trajectory, x2, exposure)

    # A fault invalidates the later checks. They are lazy, and stop after the first message.
    fault_messages = chain(
        checks.check_repeated_values("position_m", trajectory.position),
        unit_messages,
        _check_against_model(measurement, trajectory, grid, x2, exact_covariance),
    )
    with DelayedProgressBar("measure"):
        faults = [*islice(fault_messages, 1)]
    notes = [*checks.check_lost_frames(trajectory)]
    if not faults:
        sampling_messages = check_sampling(measurement, trajectory.step)
        variance_messages = checks.check_work_variance(engine, measurement.work)
        notes += islice(chain(sampling_messages, variance_messages), 1)
    # The errors of a single cycle are infinite, and so not wrong.
    has_errors = len(measurement.work) > 1
    (faults if has_errors else notes).extend(checks.check_cycle_count(engine, trajectory))
    report_messages(faults, notes, strict)
    return measurement


def compute_measurement(
    engine: Apparatus,
    trajectory: Trajectory,
    x2: Floats,
    exposure: float,
    energy_unit_error: float = 0.0,
) -> Measurement:
    """Compute the measurement, without checks, from each sample's corrected x².

    ``energy_unit_error`` is a calibration's relative standard error of k × scale².
    """
    v2 = None if trajectory.velocity is None else trajectory.velocity**2
    work, heat = compute_work_and_heat(engine, trajectory.time, trajectory.cycle_starts, x2, v2)
    work_bias, heat_bias = compute_sampling_bias(engine, trajectory)
    average = PhaseAverage(engine, trajectory, x2)
    return Measurement(
        engine=engine,
        start_s=trajectory.origin + trajectory.cycle_starts,
        work=work,
        power_bias=-work_bias / engine.period,
        phase_s=engine.time_s[0] + average.phase,
        mean_square_m2=average.mean,
        mean_square_error_m2=average.error,
        _heat=heat,
        _heat_bias=heat_bias,
        exposure_s=exposure,
        **compute_energy_fields(engine, trajectory, x2, v2, energy_unit_error),
    )


def check_sampling(measurement: Measurement, step: float) -> Iterator[str]:
    """Report a sampling ``step`` that biases the mean work or, failing that, the mean heat."""
    engine = measurement.engine
    work_bias = -measurement.power_bias * engine.period
    work_error = measurement._estimate_error(measurement.work)
    messages = [*checks.check_sampling_bias(step, "work", engine.mean_work, work_bias, work_error)]
    if not messages and (heat := measurement._heat) is not None:
        exact_heat = engine.mean_heat[engine.heat_sources[0]]
        heat_error = measurement._estimate_error(heat)
        messages += checks.check_sampling_bias(
            step, "heat input", exact_heat, measurement._heat_bias, heat_error
        )
    yield from messages


def _check_against_model(
    measurement: Measurement,
    trajectory: Trajectory,
    grid: CycleGrid,
    x2: Floats,
    exact_covariance: Floats,
) -> Iterator[str]:
    """Compare the trajectory with the model: by the likelihood, or by ⟨x²⟩ if it is aliased."""
    engine = measurement.engine
    if not grid.resolves_oscillation:
        average = PhaseAverage(engine, trajectory, x2)
        exact_mean_square = average.average_in_bins(exact_covariance[:, 0, 0])
        yield from checks.check_mean_square(average, exact_mean_square, trajectory.position)
        power = measurement.mean_power, measurement.mean_power_error
        yield from checks.check_mean_power(engine, *power, len(measurement.work))
        return
    efficiency_error = math.inf
    with suppress(ValueError):  # the efficiency may be undefined
        efficiency_error = measurement.efficiency_error
    result_errors = measurement.mean_power_error * engine.period, efficiency_error
    yield from Diagnosis(grid, trajectory, measurement.exposure_s, result_errors).iter_faults()
