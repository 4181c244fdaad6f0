"""`calibrate`: from a detector's raw signal to positions on the table's clock.

The model's parameters are in `_parameters`, its likelihood in `_likelihood`, and the search for the
maximum in `_global_fit`. `_calibration_checks` tests the fit, and `_motion` estimates the
motion from it, with the errors that the fit contributes to a measurement.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._common.pickling import Picklable
from .._common.progress import DelayedProgressBar
from .._common.table import Table, TableDisplayMixin
from .._common.validate import validate_finite
from .._numerics.arrays import Floats
from ..models.table import Apparatus
from . import _calibration_checks as checks
from ._checks import check_cycle_count, check_repeated_values
from ._formatting import format_value_and_error
from ._frame_covariance import CycleGrid
from ._global_fit import (
    find_global_maximum,
    list_free_names,
    make_likelihood,
    select_frame_times,
)
from ._likelihood import COARSE_TOLERANCE, MAX_DRIFT, Likelihood
from ._mismatch import DataMismatchError, report_messages
from ._motion import (
    CalibratedMotion,
    compute_detected_square,
    compute_exact_squares,
    correct_engine,
)
from ._parameters import CLOCK_PARAMETERS, Fit, Mode, Parameters
from ._phase_average import PhaseAverage
from ._residuals import Residuals
from ._trajectory import Trajectory
from .measurement import Measurement
from .measuring import check_sampling, compute_measurement

_MIN_SAMPLE_COUNT = 100
_EXPOSURE_THRESHOLD = 14  # on 2 ln(likelihood ratio); a right exposure_s exceeds it once in 5,000


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(TableDisplayMixin, Picklable):
    """The result of `calibrate`. It prints as a table, and `plot.calibration` draws it.

    Each parameter has a standard error, such as ``delay_s_error``. It is 0 if the parameter was
    held fixed, and ``inf`` if the data do not determine it.

    Attributes
    ----------
    engine : Apparatus
        The table, corrected by the three factors below.
    metres_per_unit, offset : float
        A position is (signal − offset) × metres_per_unit, at the geometric mean of the stiffness.
    gain_exponent : float
        The detector's gain is proportional to this power of the stiffness.
    noise_m : float
        The standard deviation of the detector's white noise.
    stiffness_factor, friction_factor : float
        The true stiffness and friction divided by the table's. The friction is held at the
        table's unless the samples resolve the particle's inertia.
    heating_factor : float
        The true T − T_min divided by the table's, where T_min is the table's lowest temperature.
    delay_s, clock_drift : float
        The table's time is t − delay_s − clock_drift × (t − t[0]).
    exposure_s : float
        The detector's averaging time, or the one that is equivalent to its low-pass filter.
    """

    engine: Apparatus
    metres_per_unit: float
    metres_per_unit_error: float
    offset: float
    offset_error: float
    noise_m: float
    noise_m_error: float
    stiffness_factor: float
    stiffness_factor_error: float
    delay_s: float
    delay_s_error: float
    clock_drift: float
    clock_drift_error: float
    exposure_s: float
    _nominal_engine: Apparatus  # the table to which `_parameters` refer
    _parameters: dict[str, Any]  # the fields of `Parameters`, which are thus in the pickle format
    _strict: bool
    _dither_variance: float  # of the noise that was added to `_signal`
    _time: Floats  # of the frames, relative to `_origin`
    _origin: float  # the start of a cycle
    _signal: Floats
    _step: float
    _free_names: tuple[str, ...]
    _covariance: Floats  # of the free parameters
    _misfit_message: str  # empty if the model fits
    _warning_messages: tuple[str, ...]  # on an unidentified or ambiguous clock
    exposure_s_error: float = 0.0
    friction_factor: float = 1.0
    friction_factor_error: float = 0.0
    heating_factor: float = 1.0
    heating_factor_error: float = 0.0
    gain_exponent: float = 0.0
    gain_exponent_error: float = 0.0

    _PICKLED_ATTRIBUTES: ClassVar = {
        "nominal_engine": "_nominal_engine",
        "parameters": "_parameters",
        "strict": "_strict",
        "dither_variance": "_dither_variance",
        "time_s": "_time",
        "time_origin_s": "_origin",
        "signal": "_signal",
        "time_step_s": "_step",
        "free_parameters": "_free_names",
        "covariance": "_covariance",
        "misfit_message": "_misfit_message",
        "warning_messages": "_warning_messages",
    }

    def measure(self) -> Measurement:
        """Measure the work, heat, power and efficiency of the calibrated trajectory.

        This is like `measure`, but the errors include the calibration's, and its correlation with
        these same data. The detector's response, its noise and the other modes are removed. With a
        mass, the velocities that the heat needs are estimated from the signal.

        Raises `DataMismatchError` if the clock is undetermined, or if there are too few cycles for
        a standard error. After ``strict=False`` it warns instead, also of what `calibrate` did.
        """
        with DelayedProgressBar("measure"):
            likelihood, fit = self._build_fit()
            trajectory = self._build_trajectory(likelihood, fit.parameters)
            measurement = self._compute_measurement(likelihood, fit, trajectory)
        faults = [self._misfit_message]
        notes = [*check_sampling(measurement, self._step)]
        is_clock_needed = likelihood.grid.has_modulation or likelihood.grid.has_heating
        (faults if is_clock_needed else notes).extend(self._warning_messages)
        # The errors of a single cycle are infinite, and so not wrong.
        has_errors = len(measurement.work) > 1
        (faults if has_errors else notes).extend(check_cycle_count(self.engine, trajectory))
        report_messages(faults, notes, self._strict)
        return measurement

    def _compute_measurement(
        self, likelihood: Likelihood, fit: Fit, trajectory: Trajectory
    ) -> Measurement:
        engine = self.engine
        if engine.mass_kg and not likelihood.grid.has_inertia:
            engine = engine.replace(mass_kg=None)
        motion = CalibratedMotion(engine, likelihood, fit)
        x2, v2 = motion.compute_squares(fit.parameters, trajectory.time)
        if v2 is not None:
            trajectory = replace(trajectory, velocity=np.sqrt(v2))
        energy_unit_error = fit.compute_error(log_scale=2, log_stiffness=1)
        measurement = compute_measurement(
            engine, trajectory, x2, self.exposure_s, energy_unit_error
        )
        heat = measurement._heat
        if engine is not self.engine and heat is not None:
            # The velocity is in equilibrium with the bath, so the kinetic heat is the model's.
            with_mass, without_mass = (
                e.mean_heat[e.heat_sources[0]] for e in (self.engine, engine)
            )
            heat = heat + with_mass - without_mass
        work_influence, heat_influence = motion.compute_influence(trajectory)
        return replace(
            measurement,
            engine=self.engine,
            _heat=heat,
            _work_influence=work_influence,
            _heat_influence=heat_influence,
            _nominal_engine=self._nominal_engine,
        )

    def _build_fit(self) -> tuple[Likelihood, Fit]:
        """Return the likelihood and its maximum."""
        grid = CycleGrid(self._nominal_engine, self._step)
        likelihood = Likelihood(grid, self._time, self._signal, self._step, self._dither_variance)
        modes = tuple(Mode(**mode) for mode in self._parameters["modes"])
        p = Parameters(**self._parameters)._replace(modes=modes)
        return likelihood, Fit(p, self._free_names, self._covariance, math.nan)

    def _build_trajectory(self, likelihood: Likelihood, p: Parameters) -> Trajectory:
        """Return the trajectory in metres, on the table's clock."""
        position = (self._signal - self.offset) * self.metres_per_unit
        table_time = likelihood.compute_table_time(p)
        trajectory = Trajectory.from_arrays(self.engine.period, table_time, position)
        return replace(trajectory, origin=self._origin + trajectory.origin)

    def _compute_residuals(self) -> Residuals:
        likelihood, fit = self._build_fit()
        return checks.compute_residuals(likelihood, fit.parameters)

    def _compute_mean_square(self) -> tuple[PhaseAverage, Floats, Floats]:
        """Return the signal's mean square in m², a grid of phases, and the model's on that grid."""
        likelihood, fit = self._build_fit()
        p = fit.parameters
        trajectory = self._build_trajectory(likelihood, p)
        detected = compute_detected_square(likelihood, p, compute_exact_squares(likelihood, p)[0])
        fitted = (detected + p.noise_variance + self._dither_variance) * self.metres_per_unit**2
        nodes = slice(None, None, likelihood.grid.cell_count // 512)
        average = PhaseAverage(self.engine, trajectory, trajectory.position**2)
        return average, likelihood.grid.phase[nodes], fitted[nodes]

    def _build_table(self) -> Table:
        labels = {
            "metres_per_unit": "Scale (m per unit)",
            "offset": "Offset (units)",
            "noise_m": "Noise (m)",
            "gain_exponent": "Gain's exponent",
            "exposure_s": "Exposure (s)",
            "stiffness_factor": "Stiffness factor",
            "friction_factor": "Friction factor",
            "heating_factor": "Heating factor",
            "delay_s": "Delay (s)",
            "clock_drift": "Clock drift",
        }
        rows = [
            [label, *format_value_and_error(getattr(self, name), getattr(self, f"{name}_error"))]
            for name, label in labels.items()
        ]
        rows.append(["The model", "does not fit" if self._misfit_message else "fits", ""])
        return Table([f"From {len(self._time):,} frames", "Fitted", "Error"], rows)

    def __repr__(self) -> str:
        scale = f"{self.metres_per_unit:.4g} +/- {self.metres_per_unit_error:.2g} m per unit"
        return f"<Calibration of {len(self._time):,} frames: {scale}>"


def calibrate(
    engine: Apparatus,
    time_s: ArrayLike,
    signal: ArrayLike,
    exposure_s: float = 0,
    delay_s: float | None = None,
    clock_drift: float | None = None,
    *,
    strict: bool = True,
) -> Calibration:
    """Calibrate a detector, a trap and a clock from a recording of the running engine.

    It maximises the likelihood of the signal, for a bead in a liquid or a levitated particle, and
    needs no initial guess and no trigger. It fits the detector's scale, offset, noise and low-pass
    filter, a gain and an offset that follow the stiffness, and the factors by which the stiffness,
    the heating and, with a mass, the friction differ from the table's. The particle's other modes,
    pickup and a drifting centre are found and removed. The sign of the signal does not matter.

    The fixed reference values are the table's lowest temperature, the shape of each column, and
    the mass or, without one, the friction. An error in that temperature goes undetected, and
    changes every energy in proportion.

    Parameters
    ----------
    engine
        The cycle as it was intended. If the signal shows several modes, the engine's is the strong
        one nearest to the table's frequency.
    time_s
        The times of 100 to 5×10⁷ frames, at the middle of each exposure, on the detector's clock.
        Leave out lost frames. Time stamps that only jitter about a uniform clock are replaced by
        uniform times. A ``datetime64`` column counts from its first entry.
    signal
        The detector's reading, in any unit, such as volts or pixels.
    exposure_s
        How long the detector averages each frame, at most the time between frames. It is fitted if
        it is 0, or if the signal contradicts it.
    delay_s, clock_drift
        The table's time is t − delay_s − clock_drift × (t − t[0]). A number is held fixed, and None
        is fitted: the delay within half a period of 0, and the drift up to 1%.
    strict
        False returns a doubtful fit with a `ValidityWarning`, instead of raising
        `DataMismatchError`. `Calibration.measure` follows the same setting.

    Raises
    ------
    DataMismatchError
        If the data do not determine the scale or the stiffness, or if the model does not fit by
        more than the errors allow. It names the likely cause, such as saturation, outliers, lost
        frames or one wrong stiffness.
    ValueError
        For columns that `measure` would reject, and for under two samples per oscillation.

    Warns
    -----
    ValidityWarning
        If the data do not determine the clock.

    Examples
    --------
    A signal in volts, at 50 nm to the volt, whose clock is 30 ms ahead:

    >>> from curzon_ahlborn import simulate_langevin
    >>> stiffness, kelvin = [1e-6, 3e-6, 3e-6, 1e-6], [295, 295, 590, 590]
    >>> engine = Apparatus([0, 0.1, 0.1, 0.2], stiffness, kelvin, friction_kg_per_s=8.4e-9)
    >>> run = simulate_langevin(engine, trajectories=1, cycles=300, sample_rate_hz=1000, rng=1)
    >>> volts = run.paths.position[0] / 50e-9 + 1.2
    >>> fit = calibrate(engine, time_s=run.paths.time + 0.03, signal=volts)
    >>> print(f"{fit.metres_per_unit:.0e} m/V, and a delay of {fit.delay_s:.2f} s")
    5e-08 m/V, and a delay of 0.03 s
    >>> result = fit.measure()
    >>> abs(result.mean_power - engine.mean_power) < 4 * result.mean_power_error
    True
    """
    trajectory = Trajectory.from_user_input(engine, time_s, signal, position_name="signal")
    _validate_signal(trajectory.position)
    fixed = Parameters(exposure=trajectory.validate_exposure(exposure_s))
    if delay_s is not None:
        fixed = fixed._replace(delay=validate_finite("delay_s", delay_s))
    if clock_drift is not None:
        fixed = fixed._replace(drift=_validate_drift(clock_drift))
    clock_arguments = zip(CLOCK_PARAMETERS, (delay_s, clock_drift), strict=True)
    unknown_clock_names = [name for name, value in clock_arguments if value is None]
    # With a constant table the likelihood does not depend on the clock, which cannot be fitted.
    is_constant = not np.ptp(engine.columns.rows.controls, axis=1).any()
    grid = CycleGrid(engine, trajectory.step)
    if not grid.resolves_oscillation:
        raise ValueError(
            f"calibrate needs more than two samples per oscillation, but the step of time_s is "
            f"{trajectory.step:.3g} s, and the table's highest frequency is "
            f"{grid.max_frequency / (2 * math.pi):.3g} Hz. Sample faster, and check mass_kg"
        )
    free_names = [*list_free_names(grid), *([] if is_constant else unknown_clock_names)]
    faults = [*check_repeated_values("signal", trajectory.position)]
    report_messages(faults if strict else (), (), strict)  # before the fit, which takes longer

    with DelayedProgressBar("calibrate"):
        try:
            time = select_frame_times(grid, trajectory, fixed.exposure)
            likelihood = make_likelihood(grid, time, trajectory.position, trajectory.step)
            fit, candidate_fits = _fit_signal(likelihood, fixed, free_names)
            unidentified_names = checks.find_unidentified_parameters(likelihood, fit)
            sparse_test = checks.compare_sparse_frames(likelihood, fit)
            misfits = checks.check_fit(likelihood, fit, unidentified_names, sparse_test)
            fault = next(chain(faults, misfits), "")
        except np.linalg.LinAlgError:
            message = checks.describe_exposure_overlap(trajectory.time, fixed.exposure)
            raise DataMismatchError(message) from None
    if is_constant:
        unidentified_names += unknown_clock_names
    notes = (
        *checks.check_unidentified_clock(unidentified_names),
        *checks.check_ambiguous_clock(likelihood, candidate_fits, unidentified_names),
    )
    report_messages([fault], notes, strict)

    p = fit.parameters
    period = engine.period
    if delay_s is None:
        p = p._replace(delay=(p.delay + period / 2) % period - period / 2)
    return Calibration(
        engine=correct_engine(grid, p),
        **_convert_estimates(
            fit._replace(parameters=p), unidentified_names, sparse_test.possible_bias
        ),
        _nominal_engine=engine,
        _parameters=p._asdict() | {"modes": [mode._asdict() for mode in p.modes]},
        _strict=bool(strict),
        _dither_variance=likelihood.dither_variance,
        _time=time,
        _origin=trajectory.origin,
        _signal=likelihood.signal,
        _step=trajectory.step,
        _free_names=fit.free_names,
        _covariance=fit.covariance,
        _misfit_message=fault,
        _warning_messages=notes,
    )


def _fit_signal(
    likelihood: Likelihood, fixed: Parameters, free_names: Sequence[str]
) -> tuple[Fit, list[Fit]]:
    """Call `find_global_maximum`, and hold a given exposure unless the signal contradicts it."""
    if not fixed.exposure or "exposure" not in free_names:
        return find_global_maximum(likelihood, fixed, free_names)
    other_names = [name for name in free_names if name != "exposure"]
    fit, candidate_fits = find_global_maximum(likelihood, fixed, other_names)
    free_fit = likelihood.maximize(fit.parameters, (*fit.free_names, "exposure"), COARSE_TOLERANCE)
    if free_fit.compute_likelihood_ratio_statistic(fit) > _EXPOSURE_THRESHOLD:
        return find_global_maximum(likelihood, fixed, free_names)
    return fit, candidate_fits


def _convert_estimates(
    fit: Fit, unidentified_names: list[str], scale_bias: float
) -> dict[str, Any]:
    """Return the public fields of a `Calibration`, each with its standard error.

    ``scale_bias`` is a possible bias of ln(scale) at constant k × scale², which changes no energy.
    """
    biases = {"log_scale": scale_bias, "log_stiffness": 2 * scale_bias}
    p = fit.parameters

    def compute_error(name: str) -> float:
        if name in unidentified_names:
            return math.inf
        return math.hypot(fit.compute_error(**{name: 1}), biases.get(name, 0))

    def convert_logarithm(name: str) -> tuple[float, float]:
        value = math.exp(p.get_value(name))
        return value, value * compute_error(name)

    square_scale = math.exp(2 * p.log_scale)
    noise_variance = square_scale * p.noise_variance  # in m²
    noise_error = fit.compute_error(noise_variance=square_scale, log_scale=2 * noise_variance)
    exposure = p.exposure, compute_error("exposure")
    if "roll_off" in fit.free_names:
        exposure = _convert_square(p.exposure**2 + p.roll_off, compute_error("roll_off"))
    estimates = {
        "metres_per_unit": convert_logarithm("log_scale"),
        "offset": (p.offset, compute_error("offset")),
        "noise_m": _convert_square(noise_variance, noise_error),
        "gain_exponent": (p.gain_exponent, compute_error("gain_exponent")),
        "exposure_s": exposure,
        "stiffness_factor": convert_logarithm("log_stiffness"),
        "friction_factor": convert_logarithm("log_friction"),
        "heating_factor": (p.heating, compute_error("heating")),
        "delay_s": (p.delay, compute_error("delay")),
        "clock_drift": (p.drift, compute_error("drift")),
    }
    errors = {f"{name}_error": error for name, (_, error) in estimates.items()}
    return {name: value for name, (value, _) in estimates.items()} | errors


def _convert_square(square: float, error: float) -> tuple[float, float]:
    """Return the root of ``square``, and a standard error that is finite at a square of 0.

    The error is half the distance to √(square − 2 error). So ±2 errors include 0 if they do for
    the square.
    """
    root = math.sqrt(max(square, 0))
    lower_bound = math.sqrt(max(square - 2 * error, 0))
    return root, error / max(root + lower_bound, math.sqrt(error))


def _validate_signal(signal: Floats) -> None:
    if len(signal) < _MIN_SAMPLE_COUNT:
        raise ValueError(
            f"signal must have at least {_MIN_SAMPLE_COUNT} samples, got {len(signal)}"
        )
    if not np.ptp(signal):
        raise ValueError(f"signal must vary, but every sample is {signal[0]:g}")


def _validate_drift(clock_drift: float) -> float:
    drift = validate_finite("clock_drift", clock_drift)
    if abs(drift) > MAX_DRIFT:
        raise ValueError(
            f"clock_drift must be from {-MAX_DRIFT} to {MAX_DRIFT}, got {drift:g}; 1 ppm is 1e-6"
        )
    return drift
