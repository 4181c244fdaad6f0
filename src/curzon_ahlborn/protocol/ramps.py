"""The segments of a process in a real trap: each quench becomes a ramp, with or without a bath.

A ramp acts as a quench, and multiplies the energy by the ratio of λ, if it is slow compared with
the oscillation. It therefore lasts several oscillation periods, and after the fraction s of its
duration ln λ has made the fraction 3s² − 2s³ of its change. `build_segments` returns the result as
a list of `Segment`, for the oscillator's solver, the Langevin simulator and the figures.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import beta

from .._common.validate import validate_finite, validate_greater_than
from .._numerics.arrays import Floats
from .cycles import Cycle
from .process import Leg, Process
from .strokes import Bath

_MIN_SEGMENT_FRACTION = 1e-12  # a smaller fraction of a ramp can only result from rounding


def compute_thermal_frequency(n: int) -> float:
    """Return the angular frequency of the orbit with E = θ, in units where m = k = θ = 1.

    In the trap x^(2n)/2n, the period ∮dx/v is √2 × amplitude × B(1/2n, 1/2)/n, with Euler's B.
    """
    if n == 1:
        return 1.0
    amplitude: float = (2 * n) ** (1 / (2 * n))
    return math.pi * math.sqrt(2) * n / (amplitude * float(beta(1 / (2 * n), 0.5)))


def compute_relative_frequency(process: Process, log_lambda: ArrayLike, theta: ArrayLike) -> Floats:
    """Return the frequency of the orbit with E = ``theta`` at ln[λ/λ(0)], relative to t = 0.

    It is proportional to k^(1/2n) E^((n − 1)/2n), and so to λ itself during a slow quench.
    """
    n = process.n
    log_theta = np.log(theta) - math.log(process.initial_temperature)
    # The stiffness k is proportional to λ^(n + 1).
    ratio: Floats = np.exp(((n + 1) * np.asarray(log_lambda) + (n - 1) * log_theta) / (2 * n))
    return ratio


def compute_ramp_duration(
    process: Process, leg: Leg, frequency: float, quench_periods: float
) -> float:
    """Return the duration of the ramp that replaces ``leg``, a quench of ``process``.

    It lasts ``quench_periods`` periods of the orbit with E = θ at the quench's softer end, where
    the oscillation is slowest. ``frequency`` is that orbit's angular frequency at the start of
    the process. A quench with a ratio of 1 takes no time.
    """
    if leg.stroke.log_ratio == 0:
        return 0.0
    start_frequency_ratio = compute_relative_frequency(
        process, leg.start_log_work_parameter, leg.start_temperature
    )
    min_frequency = (
        frequency * float(start_frequency_ratio) * math.exp(min(leg.stroke.log_ratio, 0))
    )
    return quench_periods * 2 * math.pi / min_frequency


def evaluate_smoothstep(fraction: Floats) -> Floats:
    """Return 3s² − 2s³: the fraction of ln λ's change after the fraction s of a ramp.

    Its slope is 0 at both ends, which excites the oscillation far less than a kink would.
    """
    return fraction * fraction * (3 - 2 * fraction)


@dataclass(frozen=True)
class Segment:
    """A part of a leg with one bath or none. An instantaneous jump has duration 0.

    Only a ramp in which the bath changes is split in two. The methods count time from the segment's
    own start.

    Attributes
    ----------
    leg_duration
        The duration of the whole leg, which for a quench is that of its ramp.
    start_fraction, end_fraction
        The fractions of that duration at which the segment begins and ends.
    """

    leg: Leg
    bath: Bath | None
    leg_duration: float
    start_fraction: float = 0.0
    end_fraction: float = 1.0

    @property
    def duration(self) -> float:
        """The duration of this segment."""
        return self.leg_duration * (self.end_fraction - self.start_fraction)

    @property
    def is_ramp(self) -> bool:
        """Whether the segment replaces a quench, or a part of one."""
        return self.leg.stroke.bath is None

    @property
    def breakpoints(self) -> Floats:
        """Times from 0 to ``duration``, between which ln λ is a polynomial."""
        return np.array([0, self.duration]) if self.is_ramp else self.leg.stroke.breakpoints

    def log_work_parameter(self, t: Floats) -> Floats:
        """Return ln λ minus its value at the start of the leg; for a jump, the value after it."""
        if self.is_ramp and self.leg_duration:
            return self.leg.stroke.log_ratio * evaluate_smoothstep(
                self.start_fraction + t / self.leg_duration
            )
        return self.leg.stroke.log_work_parameter(t)

    def driving_rate(self, t: Floats) -> Floats:
        """Return α = d ln λ/dt."""
        if self.is_ramp and self.leg_duration:
            s = self.start_fraction + t / self.leg_duration
            return self.leg.stroke.log_ratio / self.leg_duration * 6 * s * (1 - s)  # from 3s² − 2s³
        return self.leg.stroke.driving_rate(t)


def validate_bath_switch(bath_switch: float | None) -> float | None:
    """Return ``bath_switch`` if it is None or a number from 0 to 1."""
    if bath_switch is None:
        return None
    if not 0 <= validate_finite("bath_switch", bath_switch) <= 1:
        raise ValueError(f"bath_switch must be None or from 0 to 1, got {bath_switch}")
    return float(bath_switch)


def build_segments(
    process: Process, frequency: float, quench_periods: float, bath_switch: float | None = None
) -> list[Segment]:
    """Split ``process`` into segments, validating the arguments, which are `simulate_langevin`'s.

    With a ``bath_switch``, consecutive quenches count as one ramp, and the bath changes once, at
    that fraction of their total duration. At either end of an open process there is only one
    adjacent bath, which stays on.
    """
    frequency = validate_greater_than("frequency", frequency)
    switch_fraction = validate_bath_switch(bath_switch)
    if validate_finite("quench_periods", quench_periods) < 0:
        raise ValueError(f"quench_periods must be at least 0, got {quench_periods}")
    legs = process.legs
    durations = [
        leg.stroke.duration or compute_ramp_duration(process, leg, frequency, float(quench_periods))
        for leg in legs
    ]

    def find_adjacent_bath(index: int, direction: int) -> tuple[Bath | None, float]:
        """Return the next bath in the direction ``direction``, and the ramp time up to it."""
        ramp_time = 0.0
        while isinstance(process, Cycle) or 0 <= index + direction < len(legs):
            index = (index + direction) % len(legs)
            if legs[index].stroke.bath is not None:
                return legs[index].stroke.bath, ramp_time
            ramp_time += durations[index]
        return None, ramp_time

    segments = []
    for index, (leg, duration) in enumerate(zip(legs, durations, strict=True)):
        if switch_fraction is None or leg.stroke.bath is not None or duration == 0:
            segments.append(Segment(leg, leg.stroke.bath, duration))
            continue
        bath_before, time_before = find_adjacent_bath(index, -1)
        bath_after, time_after = find_adjacent_bath(index, 1)
        bath_before = bath_before or bath_after
        bath_after = bath_after or bath_before
        # The baths change at switch_fraction × (time_before + duration + time_after). As a fraction
        # of this ramp, that is below 0 if it falls in an earlier one, and above 1 if in a later
        # one.
        fraction = (
            switch_fraction
            + (switch_fraction * time_after - (1 - switch_fraction) * time_before) / duration
        )
        if (
            bath_before != bath_after
            and _MIN_SEGMENT_FRACTION < fraction < 1 - _MIN_SEGMENT_FRACTION
        ):
            segments.append(
                Segment(leg, bath_before, duration, start_fraction=0, end_fraction=fraction)
            )
            segments.append(
                Segment(leg, bath_after, duration, start_fraction=fraction, end_fraction=1)
            )
        else:
            segments.append(Segment(leg, bath_before if fraction > 0.5 else bath_after, duration))
    return segments
