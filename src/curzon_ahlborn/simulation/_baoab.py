"""Choose the time steps of the Langevin equation, Eq. 2, and advance an ensemble through them.

The integrator is BAOAB (Leimkuhler and Matthews 2013), in `_langevin_kernel`. A stage gets
``steps_per_period`` steps for each 2π of the largest of four angles:

- the phase of the fastest oscillation in the whole process;
- the damping rate times the duration;
- the maximum of |d ln k/dt| times the duration;
- the shape angle that `_partition` assigns to the ripples and kinks of a `Drive`.

In internal units, m = 1, and k and the theory's θ start at 1. That fixes the units of length and
time.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.arrays import Floats
from ..protocol.process import Leg, Process
from ..protocol.ramps import (
    build_segments,
    compute_relative_frequency,
    compute_thermal_frequency,
    evaluate_smoothstep,
)
from ._limits import RunLimits
from ._partition import PROBE_COUNT, StrokePart, partition_stroke
from ._request import SimulationRequest
from ._rounding import round_up
from ._stages import Ensemble, Stage
from ._systems import OscillatorLike
from ._types import Integers
lazy from ._langevin_kernel import advance_baoab, draw_thermal_state
lazy from ._random import BLOCK_SIZE, create_streams

MAX_LOG_STIFFNESS = 200  # k and x^(2n) then stay far inside the range of a float
_MAX_STEP_ANGLE_RADIANS = 2.0  # BAOAB is unstable for ωh ≥ 2
# Where a cycle closes, ln k is a rounding error that differs between processors. So k − 1 is
# rounded to a multiple of this, 6e-14, which still resolves a change in k of 10⁻⁹ to 1e-4.
_STIFFNESS_RESOLUTION = 2.0**-44


class UnstableStepError(ValueError):
    """The time step is too long for the most energetic particle."""


@dataclass(frozen=True)
class BaoabStage(Stage):
    """A segment, or a part of a `Drive`, in equal time steps."""

    process: Process
    time_scale: float  # internal time units per user time unit
    ramp_fractions: tuple[float, float]  # the elapsed fraction of the ramp, at the start and end
    start_time: float  # from the start of a Drive to the start of this part

    def compute_time(self, step_indices: Integers) -> Floats:
        return self.duration * (step_indices / self.step_count)

    def compute_time_in_leg(self, step_indices: Integers) -> Floats:
        return self.start_time + self.compute_time(step_indices)

    def compute_log_lambda(self, step_indices: Integers) -> Floats:
        if self.leg.stroke.bath is None:
            start, end = self.ramp_fractions
            fraction = start + (end - start) * (step_indices / self.step_count)
            return self.leg.stroke.log_ratio * evaluate_smoothstep(fraction)
        return self.leg.stroke.log_work_parameter(self.compute_time_in_leg(step_indices))

    def compute_log_stiffness(self, step_indices: Integers) -> Floats:
        """Return ln k, with k = λ^(n + 1)."""
        log_lambda = self.leg.start_log_work_parameter + self.compute_log_lambda(step_indices)
        return (self.process.n + 1) * log_lambda

    def compute_stiffness(self, step_indices: Integers) -> Floats:
        """Return k, rounded so that it is identical on every processor."""
        log_k = self.compute_log_stiffness(step_indices)
        # Near k = 1, round k − 1 instead, so that a small change of k keeps its precision.
        k_minus_one = _round_mantissa(np.expm1(log_k))
        k_minus_one = np.rint(k_minus_one / _STIFFNESS_RESOLUTION) * _STIFFNESS_RESOLUTION
        return np.where(np.abs(log_k) < 0.5, 1 + k_minus_one, _round_mantissa(np.exp(log_k)))

    @property
    def damping(self) -> float:
        """γ = (n + 1)Γ/2n, in the user's unit of time."""
        n = self.process.n
        return 0.0 if self.bath is None else self.bath.rate * (n + 1) / (2 * n)

    def compute_coefficients(self) -> tuple[float, float, float]:
        """Return the time step h, the velocity loss 1 − exp(−γh) and the noise amplitude.

        The noise amplitude is √(T [1 − exp(−2γh)]). All three are in internal units.
        """
        time_step = self.duration / self.step_count
        velocity_loss = -math.expm1(-self.damping * time_step)
        noise_amplitude = 0.0
        if self.bath is not None:
            temperature = self.bath.temperature / self.process.initial_temperature
            noise_amplitude = math.sqrt(temperature * velocity_loss * (2 - velocity_loss))
        coefficients = [time_step * self.time_scale, velocity_loss, noise_amplitude]
        time_step, velocity_loss, noise_amplitude = _round_mantissa(coefficients).tolist()
        return time_step, velocity_loss, noise_amplitude


def _round_mantissa(values: ArrayLike) -> Floats:
    """Round to 24 bits. A change in bit 53 then alters the result only once in 5 × 10⁸ times.

    Processors differ in the last bit of exp and log. For n > 1 the motion amplifies the difference,
    until one seed gives different trajectories. The kernel itself uses only operations whose
    results are the same on every processor.
    """
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(mantissa.astype(np.float32).astype(float), exponent))


def build_baoab_stages(
    request: SimulationRequest,
    frequency: float,
    quench_periods: float,
    steps_per_period: float,
    bath_switch: float | None = None,
) -> list[BaoabStage]:
    """Build the stages of one cycle, and choose the step count of each.

    The arguments after ``request`` are those of `simulate_langevin`.
    """
    process = request.process
    _check_stiffness_range(process)
    # This also validates frequency, quench_periods and bath_switch.
    segments = build_segments(process, frequency, quench_periods, bath_switch)
    frequency = float(frequency)
    time_scale = frequency / compute_thermal_frequency(process.n)

    # Each stage is first built with PROBE_COUNT steps, at which its λ and θ are evaluated.
    probe_stages = []
    shape_angles = []
    for segment in segments:
        whole_segment = StrokePart(start_time=0.0, duration=segment.duration, shape_angle=0.0)
        parts = [whole_segment] if segment.is_ramp else partition_stroke(segment.leg.stroke)
        for part in parts:
            stage = BaoabStage(
                leg=segment.leg,
                duration=part.duration,
                step_count=PROBE_COUNT,
                bath=segment.bath,
                process=process,
                time_scale=time_scale,
                ramp_fractions=(segment.start_fraction, segment.end_fraction),
                start_time=part.start_time,
            )
            probe_stages.append(stage)
            shape_angles.append(part.shape_angle)

    # log_stiffness and theta have the axes (stage, probe).
    probe_indices = np.arange(PROBE_COUNT + 1)
    log_stiffness = np.array([stage.compute_log_stiffness(probe_indices) for stage in probe_stages])
    theta = np.array([_estimate_max_temperature(stage, probe_indices) for stage in probe_stages])
    theta *= max(
        _compute_jump_heating_factor(process, leg, frequency, float(quench_periods))
        for leg in process.legs
    )
    # The time step is limited by √U″ at the turning point of the orbit with E = θ. That is
    # proportional to the orbit's frequency.
    initial_curvature = _compute_turning_point_curvature(process.n, stiffness=1, energy=1)
    initial_frequency = time_scale * math.sqrt(initial_curvature)
    log_lambda = log_stiffness / (process.n + 1)
    relative_frequencies = compute_relative_frequency(process, log_lambda, theta)
    max_frequency = initial_frequency * float(relative_frequencies.max())

    step_counts = []
    for stage, log_k, shape_angle in zip(probe_stages, log_stiffness, shape_angles, strict=True):
        driving_angle = PROBE_COUNT * float(np.abs(np.diff(log_k)).max()) if stage.duration else 0
        oscillation_angle = max_frequency * stage.duration
        damping_angle = stage.damping * stage.duration
        angle = max(oscillation_angle, damping_angle, driving_angle, shape_angle)
        # An instantaneous jump takes one step.
        step_counts.append(max(1, angle * steps_per_period / (2 * math.pi)))
    # Check before converting to int, because a step count may be infinite.
    LangevinEnsemble.limits.check_cost(request, sum(step_counts))
    return [
        replace(stage, step_count=int(round_up(step_count)))
        for stage, step_count in zip(probe_stages, step_counts, strict=True)
    ]


def _check_stiffness_range(process: Process) -> None:
    """Raise ValueError if |ln k| exceeds `MAX_LOG_STIFFNESS` during ``process``."""
    for leg in process.legs:
        probe_times = np.linspace(0, leg.stroke.duration, PROBE_COUNT + 1)
        times = np.append(probe_times, leg.stroke.breakpoints)
        log_lambda = leg.start_log_work_parameter + leg.stroke.log_work_parameter(times)
        max_abs_log_k = (process.n + 1) * np.abs(log_lambda).max()
        if max_abs_log_k > MAX_LOG_STIFFNESS:
            raise ValueError(
                f"process must keep k within a factor exp({MAX_LOG_STIFFNESS}) of its initial "
                f"value, got exp({max_abs_log_k:.4g}); use simulate_energy"
            )


def _estimate_max_temperature(stage: BaoabStage, step_indices: Integers) -> Floats:
    """Return the theory's θ, raised to the bath's temperature in a ramp that has a bath.

    The theory assumes no bath during a quench, so it omits that heating.
    """
    theta = stage.compute_theta(step_indices)
    if stage.leg.stroke.bath is None and stage.bath is not None:
        return np.maximum(theta, stage.bath.temperature)
    return theta


def _compute_jump_heating_factor(
    process: Process, leg: Leg, frequency: float, quench_periods: float
) -> float:
    """Return the ratio of the mean energy after ``leg`` to the theory's value.

    It affects the time step because, for n > 1, particles with more energy oscillate faster.

    A leg shorter than both one oscillation and one relaxation time acts as a jump. If λ changes by
    the ratio r, a jump leaves the kinetic fraction n/(n + 1) of the energy unchanged, and
    multiplies the potential energy by r^(n + 1). The theory multiplies the total energy by r.
    """
    stroke = leg.stroke
    period_count = quench_periods
    if stroke.bath is not None:
        relative_frequency = compute_relative_frequency(
            process, leg.start_log_work_parameter, leg.start_temperature
        )
        oscillation_rate = frequency * float(relative_frequency) / (2 * math.pi)
        period_count = stroke.duration * max(oscillation_rate, stroke.bath.rate)
    if period_count >= 1:
        return 1
    n = process.n
    return (n * math.exp(-stroke.log_ratio) + math.exp(n * stroke.log_ratio)) / (n + 1)


def _compute_turning_point_curvature(n: int, stiffness: float, energy: float) -> float:
    """Return U″ = (2n − 1) k x^(2n − 2) at the x where U = k x^(2n)/2n equals ``energy``."""
    return float((2 * n - 1) * stiffness ** (1 / n) * (2 * n * energy) ** (1 - 1 / n))


def compute_initial_covariance(request: SimulationRequest) -> Floats:
    """Return the initial 2 × 2 covariance matrix of (x, v) in internal units, for n = 1."""
    system = request.system
    if not isinstance(system, OscillatorLike):
        return np.eye(2)
    units = np.array([1 / system.frequency, 1]) * request.process.initial_temperature**0.5
    covariance: Floats = system.covariance(0) / np.outer(units, units)
    return covariance


class LangevinEnsemble(Ensemble[BaoabStage]):
    """A position and a velocity for each trajectory of a batch."""

    limits = RunLimits(
        batch_size=1024,
        max_cost=2e12,
        min_effective_trajectory_count=1000,
        hint=(
            "reduce trajectories, cycles, frequency or the range of the stiffness, "
            "or use simulate_energy"
        ),
    )
    steps_per_call = 8192
    coordinate_names = ("position", "velocity")

    def __init__(
        self, request: SimulationRequest, particle_count: int, seed: np.random.SeedSequence
    ) -> None:
        self.n = n = request.process.n
        self.rng_states = create_streams(seed, math.ceil(particle_count / BLOCK_SIZE))
        x, v = draw_thermal_state(self.rng_states, n, particle_count)
        if not isinstance(request.system, Process):
            # An Oscillator has n = 1, so x and v are independent standard normal variates.
            cholesky = _round_mantissa(np.linalg.cholesky(compute_initial_covariance(request)))
            v = cholesky[1, 0] * x + cholesky[1, 1] * v
            x = cholesky[0, 0] * x
        self.position = x
        self.velocity = v
        self.energy = v**2 / 2 + x ** (2 * n) / (2 * n)

    def compute_energy_error(self, stage: BaoabStage, step_index: int) -> Floats:
        """Return E minus the shadow energy E + h²(v²U″/12 − U′²/24).

        Without a bath, steps of length h conserve the shadow energy up to terms of order h⁴.
        """
        x = self.position
        h, _, _ = stage.compute_coefficients()
        k = stage.compute_stiffness(np.array([step_index]))
        secant_stiffness = k * (x * x) ** (self.n - 1)  # U′/x
        force = secant_stiffness * x
        curvature = (2 * self.n - 1) * secant_stiffness
        error: Floats = ((h * force) ** 2 - 2 * curvature * (h * self.velocity) ** 2) / 24
        return error

    def estimate_energy_bias(self, stage: BaoabStage, step_index: int) -> float:
        """Return (ωh)²/8 averaged with the weight E, where ω² is U″ at the turning point."""
        h, _, _ = stage.compute_coefficients()
        k = stage.compute_stiffness(np.array([step_index])).item()
        # U″ is proportional to E^(1 − 1/n).
        unit_curvature = _compute_turning_point_curvature(self.n, k, energy=1)
        mean_power = np.average(self.energy ** (1 - 1 / self.n), weights=self.energy)
        return float(unit_curvature * mean_power * h**2 / 8)

    def advance(self, stage: BaoabStage, start_step: int, stop_step: int, work: Floats) -> None:
        k = stage.compute_stiffness(np.arange(start_step, stop_step + 1))
        h, velocity_loss, noise_amplitude = stage.compute_coefficients()
        x = self.position
        v = self.velocity
        advance_baoab(
            self.rng_states, self.n, k, h, velocity_loss, noise_amplitude, x, v, work, self.energy
        )

        max_energy = self.energy.max()
        is_stable = (
            math.isfinite(max_energy)
            and _compute_turning_point_curvature(self.n, k[-1], max_energy) * h**2
            < _MAX_STEP_ANGLE_RADIANS**2
        )
        if not is_stable:
            time_step = stage.duration / stage.step_count
            raise UnstableStepError(
                f"steps_per_period must be larger: the time step {time_step:.3g} is unstable for "
                "the most energetic particle"
            )
