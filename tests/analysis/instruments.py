"""Recordings through imperfect instruments, grouped by what the analysis must do with them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.signal import butter, lfilter

import curzon_ahlborn as ca

from .trajectories import (
    METRES_PER_UNIT,
    OFFSET_UNITS,
    interpolate_column,
    make_designed_engine,
    make_martinez_engine,
    make_nanosphere_engine,
    make_stirling_engine,
    make_true_engine,
    simulate_recording,
)

BEAD = make_martinez_engine()
STIRLING = make_stirling_engine()
NANOSPHERE = make_nanosphere_engine()
DESIGN = make_designed_engine()
# A bead of 4.4 µm, whose relaxation times are those of STIRLING.
LARGE_BEAD = STIRLING.replace(
    stiffness_n_per_m=4.4 * STIRLING.stiffness_n_per_m,
    friction_kg_per_s=4.4 * STIRLING.friction_kg_per_s,
)


@dataclass(frozen=True)
class Case:
    """An experiment whose user passes ``table`` to the analysis.

    ``factors`` are arguments of `make_true_engine`, and ``detector`` of `simulate_recording`.
    ``distort`` maps the table, the times and the positions in metres to new times and positions.
    ``cause`` is a pattern that the message must match if the signal is rejected.
    """

    table: ca.Apparatus
    distort: Callable = lambda table, t, x: (t, x)
    cause: str = ""
    factors: dict = field(default_factory=dict)
    detector: dict = field(default_factory=dict)
    sample_count: int = 10**5

    def simulate(self, seed=1):
        """Return the `Recording`, and the distorted times and positions in metres."""
        engine = make_true_engine(self.table, **self.factors)
        recording = simulate_recording(engine, self.sample_count, seed=seed, **self.detector)
        position = (recording.signal - OFFSET_UNITS) * METRES_PER_UNIT
        return recording, *self.distort(self.table, recording.time, position)


def add_stage_drift(table, t, x):
    return t, x + x.std() * np.linspace(-0.5, 0.5, len(x))


def add_mains_pickup(table, t, x):
    return t, x + 0.1 * x.std() * np.sin(2 * np.pi * 50 * t)


def add_stiffness_crosstalk(table, t, x):
    k = interpolate_column(table, table.stiffness_n_per_m, t)
    return t, x + 15e-9 * (k - k.mean()) / (np.ptp(k) / 2)


def clip_position(table, t, x):
    return t, x.clip(-2 * x.std(), 2 * x.std())


def saturate_position(table, t, x):
    return t, 3 * x.std() * np.tanh(x / (3 * x.std()))


def apply_high_pass(table, t, x):
    return t, lfilter(*butter(1, 0.01, "high"), x)


def replace_with_noise(table, t, x):
    return t, np.random.default_rng(1).normal(0, x.std(), len(x))


def track_neighbour(table, t, x):
    """Displace the position by 1 µm for 0.5 s."""
    return t, x + 1e-6 * (np.abs(t - t[len(t) // 3]) < 0.25)


def drop_frames_at_seam(table, t, x):
    """Remove four frames from the middle, and leave no gap in the times."""
    return t[:-4], np.delete(x, len(x) // 2 + np.arange(4))


def lock_to_pixels(table, t, x):
    """Move each position towards the middle of its pixel of 160 nm, by up to 0.01 pixel."""
    return t, x - 1.6e-9 * np.sin(2 * np.pi * x / 160e-9)


def make_levitated_case(table=NANOSPHERE, *args, factors=None, sample_count=2 * 10**5, **detector):
    """Return a `Case` at 1 MHz, with noise and with a clock that is not the table's."""
    defaults = {"rate_hz": 1e6, "noise_m": 3e-9, "delay_s": 2.7e-4, "clock_drift": 2e-5}
    return Case(
        table, *args, factors=factors or {}, detector=defaults | detector, sample_count=sample_count
    )


CAMERA = {"noise_m": 5e-9, "delay_s": 0.011, "clock_drift": 2e-5}
TWO_MODES = (1.13, 0.3), (0.41, 0.3)

# `calibrate` must return results within their errors.
CALIBRATE_ANSWERS = {
    "bead-exposure": Case(BEAD, detector=CAMERA | {"exposure_fraction": 0.8, "substep_count": 10}),
    "bead-low-pass": Case(BEAD, detector=CAMERA | {"low_pass_hz": 3e3, "substep_count": 20}),
    "bead-stage-drift": Case(BEAD, add_stage_drift, detector=CAMERA),
    "bead-gain": Case(BEAD, detector=CAMERA | {"gain_exponent": 0.02}),
    "bead-cooler-bath": Case(STIRLING, factors={"heating_factor": 245 / 295}, detector=CAMERA),
    "bead-pickup": Case(BEAD, add_mains_pickup, detector=CAMERA),
    "levitated-modes": make_levitated_case(DESIGN, other_modes=TWO_MODES),
    "levitated-high-frequency": make_levitated_case(
        factors={"stiffness_factor": 1.05**2, "friction_factor": 0.5}
    ),
    "levitated-low-frequency": make_levitated_case(
        DESIGN, factors={"stiffness_factor": 0.95**2, "friction_factor": 2}
    ),
    "levitated-cooler-bath": make_levitated_case(factors={"heating_factor": 0.6}),
    "levitated-fourth-order-filter": make_levitated_case(
        low_pass_hz=4e5, filter_order=4, substep_count=4
    ),
    "levitated-all": make_levitated_case(
        factors={"stiffness_factor": 1.05**2, "friction_factor": 2},
        rate_hz=2e6,
        other_modes=TWO_MODES,
        gain_exponent=0.05,
        low_pass_hz=5e5,
        substep_count=4,
        noise_m=1e-8,
    ),
}

# `calibrate` must return results within their errors, or name the cause.
CALIBRATE_ANSWERS_OR_REJECTS = {
    "bead-noise": Case(BEAD, replace_with_noise, "noise"),
    "bead-clipped": Case(BEAD, clip_position, "clip|saturat"),
    "bead-saturated": Case(BEAD, saturate_position, "saturat|nonlinear"),
    "bead-high-pass": Case(BEAD, apply_high_pass, "high-pass"),
    "bead-neighbour": Case(BEAD, track_neighbour, "another particle", sample_count=10**4),
    "bead-seam": Case(BEAD, drop_frames_at_seam, "joined|missing|lost"),
    "bead-pixel-locking": Case(BEAD, lock_to_pixels, "pixel"),
    "bead-crosstalk": Case(BEAD, add_stiffness_crosstalk, "leak|crosstalk|centre"),
    "bead-memory": Case(LARGE_BEAD, cause="memory", detector={"rate_hz": 4e3, "memory_s": 4.8e-6}),
    "bead-fast-clock": Case(
        BEAD, cause="clock|period", detector={"clock_drift": 0.02}, sample_count=10**4
    ),
    "levitated-noise": make_levitated_case(
        NANOSPHERE, replace_with_noise, "noise", sample_count=3 * 10**4
    ),
    "levitated-clipped": make_levitated_case(NANOSPHERE, clip_position, "clip|saturat"),
    "levitated-saturated": make_levitated_case(
        NANOSPHERE, saturate_position, "saturat|nonlinear", sample_count=5 * 10**4
    ),
    "levitated-seam": make_levitated_case(NANOSPHERE, drop_frames_at_seam, "joined|missing|lost"),
}

_LONG_RECORDING = {"rate_hz": 1e6}  # 1 s, in which the power's error is 6%

# The same for `measure`, which is given the positions in metres.
MEASURE_ANSWERS_OR_REJECTS = {
    "bead-delay": Case(BEAD, cause="clock|delay", detector={"delay_s": 2e-3}),
    "bead-drift": Case(BEAD, cause="clock|drift", detector={"clock_drift": 1e-4}),
    "bead-low-pass": Case(
        BEAD, cause="filter|exposure", detector={"low_pass_hz": 500, "substep_count": 10}
    ),
    "bead-clipped": Case(BEAD, clip_position, "clip|saturat"),
    "bead-scale": Case(BEAD, lambda _, t, x: (t, 10 * x), "scale", sample_count=10**4),
    "bead-crosstalk": Case(BEAD, add_stiffness_crosstalk, "leak|crosstalk|centre"),
    "bead-gain": Case(BEAD, cause="gain", detector={"gain_exponent": 0.1}),
    "levitated-drift": Case(
        NANOSPHERE,
        cause="clock|drift",
        detector=_LONG_RECORDING | {"clock_drift": 4e-6},
        sample_count=10**6,
    ),
    "levitated-delay": Case(
        NANOSPHERE,
        cause="clock|delay",
        detector=_LONG_RECORDING | {"delay_s": 1e-6},
        sample_count=10**6,
    ),
}

# The experiment differs from the table, and `measure` must return its true power and efficiency.
MEASURE_ANSWERS = {
    "bead-cooler-bath": Case(STIRLING, factors={"heating_factor": 0.5}),
    "bead-friction": Case(BEAD, factors={"friction_factor": 1.3}),
    "levitated-cooler-bath": Case(
        NANOSPHERE, factors={"heating_factor": 0.5}, sample_count=4 * 10**5
    ),
    "levitated-friction": Case(NANOSPHERE, factors={"friction_factor": 2}, sample_count=4 * 10**5),
}
