"""Likelihood-based checks of a trajectory that is passed to `measure` as already calibrated.

The trajectory is calibrated again. A group of parameters is reported if it differs significantly
from its nominal values, and if the differences change the power or the efficiency by more than its
standard error. A model that fits for no parameters is detected by its residuals. The friction and
the heating are always free, since the work and the heat do not depend on knowing them.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._numerics.arrays import Floats
from ._calibration_checks import describe_exposure_overlap
from ._checks import MAX_SCALE_RATIO, estimate_period_rounding_error
from ._energetics import compute_work_and_heat
from ._frame_covariance import CycleGrid
from ._global_fit import (
    find_global_maximum,
    list_free_names,
    make_likelihood,
    select_frame_times,
    subsample,
)
from ._likelihood import COARSE_TOLERANCE, Likelihood
from ._motion import compute_detected_square, compute_exact_squares
from ._parameters import CLOCK_PARAMETERS, Fit, Parameters
from ._residuals import (
    MISFIT_TOLERANCE,
    Residuals,
    check_outliers,
    describe_misfits,
    get_max_misfit_size,
)
from ._trajectory import Trajectory

# The work depends on the motion on the time scales f/k and the period. A denser trajectory is
# decimated, since the detector's response on much shorter scales would otherwise dominate the fit.
_SAMPLES_PER_RELAXATION_TIME = 4
_SAMPLES_PER_CYCLE = 64
_MIN_SAMPLE_COUNT = 32
# Pass 1 detects large parameter errors. Pass 2 takes about 2 s and detects a scale error of 1%.
_FIRST_PASS_SAMPLE_COUNT = 2**17
_SECOND_PASS_SAMPLE_COUNT = 2**20
_MIN_RESIDUAL_COUNT = 2**15  # with fewer, a wrong local maximum may show no misfit

# Thresholds on 2 ln(likelihood ratio), which has a χ² distribution under the null hypothesis.
_THRESHOLD = 16  # with one parameter, a false alarm probability of 1/16,000
_CLOCK_THRESHOLD = 16  # with two, 1/3,000
_FULL_FIT_THRESHOLD = 13  # with seven, 7% of correct trajectories get the full fit

# A larger misfit, or a larger shift of the clock, is reported however large the power's error is.
_LARGE_MISFIT_SIZE = 0.1
_LARGE_SHIFT_PERIODS = 1 / 16
_VELOCITY_TOLERANCE = 0.01  # relative; the estimate from the positions is about this accurate


class Diagnosis:
    """The checks of one trajectory, whose nominal exposure is ``exposure``.

    ``result_errors`` are the standard errors of the mean work and of the efficiency; the latter is
    ``inf`` if there is no efficiency.
    """

    def __init__(
        self,
        grid: CycleGrid,
        trajectory: Trajectory,
        exposure: float,
        result_errors: tuple[float, float],
    ) -> None:
        self._engine = engine = grid.engine
        self._trajectory = trajectory
        self._work_error, self._efficiency_error = result_errors
        self._stride = 1
        if not grid.has_inertia:
            relaxation_time = float((grid.friction / grid.stiffness).min())
            target_step = min(
                relaxation_time / _SAMPLES_PER_RELAXATION_TIME, engine.period / _SAMPLES_PER_CYCLE
            )
            self._stride = max(int(target_step / trajectory.step), 1)
        self._grid = CycleGrid(engine, self._stride * trajectory.step) if self._stride > 1 else grid
        self._nominal = Parameters(offset=float(trajectory.position.mean()), exposure=exposure)

    def iter_faults(self) -> Iterator[str]:
        """Yield the messages lazily. Only the first is valid."""
        trajectory = self._trajectory
        if len(trajectory.time) < _MIN_SAMPLE_COUNT * self._stride:
            return
        try:
            time = select_frame_times(self._grid, trajectory, self._nominal.exposure)
            decimated = slice(None, None, self._stride)
            step = self._stride * trajectory.step
            self._likelihood = likelihood = make_likelihood(
                self._grid, time[decimated], trajectory.position[decimated], step
            )
            yield from self._check_timestamps(time)
            yield from self._check_period_rounding()
            first_pass = subsample(likelihood, _FIRST_PASS_SAMPLE_COUNT)
            yield from self._check_fit(first_pass)
            if first_pass is not likelihood:
                yield from self._check_fit(subsample(likelihood, _SECOND_PASS_SAMPLE_COUNT))
        except np.linalg.LinAlgError:
            yield describe_exposure_overlap(trajectory.time, self._nominal.exposure)

    def _check_timestamps(self, frame_time: Floats) -> Iterator[str]:
        """Report jitter in the time stamps, if the frames were taken at uniform ``frame_time``."""
        trajectory = self._trajectory
        if frame_time is trajectory.time:
            return
        x2 = trajectory.position**2
        cycle_starts = trajectory.cycle_starts
        stamped_work = compute_work_and_heat(self._engine, trajectory.time, cycle_starts, x2)[0]
        uniform_work = compute_work_and_heat(self._engine, frame_time, cycle_starts, x2)[0]
        jitter_steps = np.ptp(trajectory.time - frame_time) / trajectory.step
        # A jitter of several frames also inflates the standard error, which would mask its effect.
        if jitter_steps > 3 or abs(np.mean(stamped_work - uniform_work)) > self._work_error / 2:
            frame_interval = np.median(np.diff(frame_time))
            yield (
                f"the time stamps in time_s jitter or come in bursts, over {jitter_steps:.2g} "
                f"frames, but the positions show frames that are evenly {frame_interval:.6g} s "
                "apart. calibrate replaces the time stamps by uniform times, and fits their delay"
            )

    def _check_period_rounding(self) -> Iterator[str]:
        """Report a period that has a rounding error, because the table's times are large."""
        drift = -estimate_period_rounding_error(self._engine)
        if abs(drift) > 1e-12 and self._exceeds_standard_error(self._nominal._replace(drift=drift)):
            yield (
                f"engine.time_s starts at {self._engine.time_s[0]:.3g} s, as if in seconds since "
                f"1970, so rounding may have changed the period by {abs(drift) * 1e6:.2g} ppm. "
                "That drift would change the results by more than their errors. Count both "
                "engine.time_s and time_s from the start of the run"
            )

    def _check_fit(self, likelihood: Likelihood) -> Iterator[str]:
        """Calibrate, and report a misfit, the parameters that matter, or wrong velocities."""
        grid = self._grid
        null_names = ["offset", "noise_variance", "log_friction"] + ["heating"] * grid.has_heating
        null_fit = likelihood.maximize(self._nominal, null_names, COARSE_TOLERANCE)
        self._nominal = p = null_fit.parameters
        if not grid.has_inertia:  # the same model, with the friction as the reference value
            log_ratio = p.log_friction
            p = p._replace(log_scale=log_ratio / 2, log_stiffness=-log_ratio, log_friction=0.0)
        has_clock = grid.has_modulation or grid.has_heating
        names = [*list_free_names(grid), *CLOCK_PARAMETERS * has_clock]
        # One Newton step shows whether a full fit could increase the likelihood significantly.
        one_step_fit = likelihood.maximize(p, names, tolerance=math.inf)
        statistic = one_step_fit.compute_likelihood_ratio_statistic(null_fit)
        if statistic < _FULL_FIT_THRESHOLD and not Residuals(likelihood, p).find_misfits():
            yield from self._check_velocities(likelihood, p)
            return

        fit = likelihood.maximize(one_step_fit.parameters, names, COARSE_TOLERANCE)
        residuals = Residuals(likelihood, fit.parameters)
        if len(likelihood.time) < _MIN_RESIDUAL_COUNT or residuals.find_misfits():
            start = Parameters(exposure=self._nominal.exposure)
            global_fit = find_global_maximum(likelihood, start, names)[0]
            if global_fit.compute_likelihood_ratio_statistic(fit) > 1:
                fit = global_fit
                residuals = Residuals(likelihood, fit.parameters)
        misfits = [*check_outliers(likelihood, fit.parameters), *residuals.find_misfits()]
        causes = self._list_causes(likelihood, fit, residuals.variance_inflation)

        # Filters and saturation change the work by a fraction of up to 3 times the misfit's size.
        work = abs(self._engine.mean_work)
        tolerance = self._work_error / work / 3 if work else math.inf
        tolerance = min(max(tolerance, MISFIT_TOLERANCE), _LARGE_MISFIT_SIZE)
        # With other causes, do not recommend `calibrate` if it would report the misfit.
        if get_max_misfit_size(misfits) > (MISFIT_TOLERANCE if causes else tolerance):
            sentences = [f"the model does not fit position_m: {describe_misfits(misfits)}"]
            if causes:
                sentences += ["That misfit makes the following less certain.", *causes]
            yield " ".join(sentences)
        elif causes:
            introduction = "the trajectory has a systematic error that changes the results."
            yield " ".join([introduction, *causes, "calibrate can correct this"])
        yield from self._check_velocities(likelihood, fit.parameters)

    def _list_causes(self, likelihood: Likelihood, fit: Fit, inflation: float) -> list[str]:
        """Describe the significant deviations of ``fit``, if together they change a result.

        ``inflation`` is `Residuals.variance_inflation`.
        """
        p = fit.parameters
        # The fit without these deviations may have absorbed them in the heating and the friction.
        log_friction = p.log_friction - p.log_stiffness * (not self._grid.has_inertia)
        nominal = self._nominal._replace(heating=p.heating, log_friction=log_friction)
        deviations: list[tuple[dict[str, object], str]] = []

        def is_significant(name: str) -> bool:
            distance = fit.compute_distance(**{name: nominal.get_value(name)})
            return distance**2 > _THRESHOLD * inflation

        clock_message, is_large = self._describe_clock(likelihood, fit, inflation)
        if clock_message:
            deviations.append(({"delay": p.delay, "drift": p.drift}, clock_message))
        # The energies depend on the scale and the stiffness only through k × scale².
        log_unit = 2 * p.log_scale + p.log_stiffness
        unit_error = fit.compute_error(log_scale=2, log_stiffness=1)
        if log_unit**2 > _THRESHOLD * inflation * unit_error**2:
            is_large |= abs(log_unit) > 2 * math.log(MAX_SCALE_RATIO)
            message = (
                f"The positions are {math.exp(-log_unit / 2):.3g} times as large as the table's "
                "stiffness and lowest temperature imply, so the detector's calibration (its gain "
                "or scale) or the stiffness may be wrong."
            )
            deviations.append(({"log_scale": log_unit / 2}, message))
        messages = {
            "exposure": _describe_exposure(p.exposure, nominal.exposure, self._trajectory.step),
            "roll_off": "A low-pass filter or an exposure attenuates the oscillation.",
            "gain_exponent": f"The gain follows the stiffness, as k^{p.gain_exponent:.2g}.",
            "crosstalk": "The trap's centre moves with the stiffness, or its command leaks in.",
        }
        deviations += [
            ({name: p.get_value(name)}, message)
            for name, message in messages.items()
            if is_significant(name)
        ]
        if p.modes:
            message = "The positions include another mode of the particle, pickup, or a drift."
            deviations.append(({"modes": p.modes}, message))

        combined = {name: value for values, _ in deviations for name, value in values.items()}
        if not (is_large or self._exceeds_standard_error(nominal._replace(**combined))):  # type: ignore[arg-type]
            return []
        return [message for _, message in deviations]

    def _describe_clock(
        self, likelihood: Likelihood, fit: Fit, inflation: float
    ) -> tuple[str, bool]:
        """Describe a significant drift or delay, or return "". Also return whether it is large."""
        p = fit.parameters
        period = self._engine.period
        total_drift = p.drift * likelihood.duration
        midpoint_shift = (p.delay + total_drift / 2 + period / 2) % period - period / 2
        is_large = max(abs(midpoint_shift), abs(total_drift)) > _LARGE_SHIFT_PERIODS * period
        # A distant peak is the best of many trials, so correct for multiple comparisons.
        penalty = 4 * math.log(2 + abs(total_drift) / period) if is_large else 0.0
        if fit.compute_distance(delay=0, drift=0) ** 2 < _CLOCK_THRESHOLD / 2:
            return "", False
        # The clock's likelihood may be far from Gaussian, so the test is by a second fit.
        other_names = [name for name in fit.free_names if name not in CLOCK_PARAMETERS]
        null_start = p._replace(delay=0.0, drift=0.0)
        null_fit = likelihood.maximize(null_start, other_names, 10 * COARSE_TOLERANCE)
        statistic = fit.compute_likelihood_ratio_statistic(null_fit)
        if statistic < _CLOCK_THRESHOLD * inflation + penalty:
            return "", False
        if fit.compute_distance(drift=0) ** 2 > _CLOCK_THRESHOLD / 2:
            return (
                f"The clock drifts against the table's by {p.drift * 1e6:.3g} ppm. A period that "
                "is slightly wrong, or frames lost without a gap in time_s, have the same effect. "
                f"Check that the period of {period:.9g} s is exact."
            ), is_large
        return (
            "The clock seems shifted against the table's, by a delay or a slow drift: the "
            f"trajectory fits best if {midpoint_shift:.3g} s is subtracted from time_s."
        ), is_large

    def _check_velocities(self, likelihood: Likelihood, p: Parameters) -> Iterator[str]:
        """Report velocities that are not those of the positions, if that changes the efficiency."""
        grid = self._grid
        trajectory = self._trajectory
        is_first_pass = len(likelihood.time) <= _FIRST_PASS_SAMPLE_COUNT
        if trajectory.velocity is None or not grid.has_inertia or not is_first_pass:
            return
        weights = np.eye(2 + 2 * len(p.modes))[1:2] * math.exp(-p.log_scale)
        expected = likelihood.smooth_state(p, weights)[0, 0]
        velocity = trajectory.velocity[np.searchsorted(self._likelihood.time, likelihood.time)]
        # The regression slope of a true velocity on its posterior mean is 1. That of a finite
        # difference is linear in ω².
        shape = likelihood.compute_crosstalk_shape()
        sample_shape = grid.interpolate_periodic(shape, likelihood.time)
        regressors = np.column_stack([expected, expected * sample_shape])
        intercept, slope = np.linalg.lstsq(regressors, velocity)[0]
        ratio = intercept + slope * shape
        worst_ratio = ratio[np.abs(ratio - 1).argmax()]
        if abs(worst_ratio - 1) > _VELOCITY_TOLERANCE and self._exceeds_standard_error(
            self._nominal, ratio
        ):
            yield (
                f"velocity_m_per_s is {worst_ratio:.3g} times the velocity that the positions "
                "imply, which changes the efficiency by more than its error. A finite difference, "
                "such as np.gradient, is too small. Use calibrate(...).measure(), which needs no "
                "velocities"
            )

    def _exceeds_standard_error(
        self, true_p: Parameters, velocity_ratio: Floats | float = 1.0
    ) -> bool:
        """Return whether the work's or the efficiency's bias exceeds its error, at ``true_p``."""
        grid = self._grid
        x2, v2 = compute_exact_squares(self._likelihood, true_p)
        # Average over the clock's shift at quasi-random times in the run, which avoids aliasing.
        times = (np.arange(32) * (math.sqrt(5) - 1) / 2 + 0.5) % 1 * np.ptp(self._trajectory.time)
        shifts = true_p.delay + true_p.drift * times

        def shift_curve(curve: Floats) -> Floats:
            shifted = [grid.interpolate_periodic(curve, grid.phase - shift) for shift in shifts]
            mean: Floats = np.mean(shifted, axis=0)
            return mean

        nominal = self._nominal._replace(heating=true_p.heating, log_friction=true_p.log_friction)
        blur_correction = x2 - compute_detected_square(self._likelihood, nominal, x2)
        detected = compute_detected_square(self._likelihood, true_p, x2)
        observed_v2 = None if v2 is None else shift_curve(v2) * velocity_ratio**2
        results = []
        for squares in (shift_curve(detected) + blur_correction, observed_v2), (x2, v2):
            work, heat = compute_work_and_heat(self._engine, grid.phase, np.zeros(1), *squares)
            efficiency = 0.0 if heat is None or heat[0] <= 0 else -work[0] / heat[0]
            results.append(np.array([work[0], efficiency]))
        work_bias, efficiency_bias = np.abs(results[0] - results[1])
        # An Otto cycle's efficiency has a standard error of 0, so allow for rounding.
        efficiency_tolerance = max(self._efficiency_error, 1e-9)
        return bool(work_bias > self._work_error or efficiency_bias > efficiency_tolerance)


def _describe_exposure(fitted: float, nominal: float, step: float) -> str:
    """Describe a ``fitted`` exposure that differs from ``nominal``, for frames ``step`` apart."""
    if fitted > 1.2 * step:  # impossible for a camera, even allowing for the fit's error
        return f"A low-pass filter seems to smooth the signal over {fitted:.2g} s."
    rounded = step * min(round(fitted / step, 1), 1)
    return (
        f"The frames show the motion blur of an exposure of about {rounded:.2g} s, but exposure_s "
        f"is {nominal:g}. Give the camera's true exposure_s, or check whether the signal passed a "
        "low-pass filter."
    )
