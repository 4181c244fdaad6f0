"""A recorded simulation of any cycle, for playback on a web page."""

import math
from base64 import b64encode
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .._common.pickling import Picklable
from .._common.validate import validate_greater_than, validate_integer, validate_type
from .._numerics.arrays import Floats
from ..plot._traces import Trace, compute_max_frequency, compute_process_traces, compute_trap_limits
from ..protocol.cycles import Cycle
from ..protocol.ramps import build_segments
from ..simulation import Paths, simulate_langevin
from .player import render_player

PARTICLE_COUNT = 120
MAX_FRAME_COUNT = 1200  # 384 kB in base 64, at two bytes per particle and frame
_FRAMES_PER_OSCILLATION = 8  # cubic interpolation of a sine then errs by 1% of its amplitude
_QUENCH_PERIODS = 3  # slow enough for the theory to hold, and to be visible
_WORK_SAMPLE_COUNT = 150
_BATCH_SIZE = 10_000  # trajectories whose paths are in memory at once: 48 MB
_HEADROOM = 2  # positions and energies are clipped at this multiple of the plot's limits


class Animation(Picklable):
    """One cycle of an engine, simulated by `simulate_langevin`, for `publish` to show moving.

    Parameters
    ----------
    cycle
        The cycle.
    frequency
        As in `simulate_langevin`. If a cycle holds more than 150 of its fastest oscillations, the
        frames are too few to follow them, and the particles are shown as a series of snapshots.
    trajectories
        The number of trajectories over which the work is averaged. Another 120 are drawn.
    rng
        A seed or a ``numpy.random.Generator``.

    Attributes
    ----------
    paths : Paths
        The particles that are drawn.
    exact_work : ndarray
        The theory's mean work done on the particle so far, at ``paths.time``.
    time, work, work_error : ndarray
        Times, the simulation's mean of that work at each, and its standard error.
    """

    _PICKLED_ATTRIBUTES: ClassVar = {
        "cycle": "_cycle",
        "frequency": "_frequency",
        "trajectories": "_trajectory_count",
        "stroke_end_times": "_stroke_end_times",
        "is_smooth": "_is_smooth",
        "paths": "paths",
        "exact_work": "exact_work",
        "time": "time",
        "work": "work",
        "work_error": "work_error",
    }

    def __init__(
        self,
        cycle: Cycle,
        frequency: float,
        trajectories: int = 50_000,
        *,
        rng: int | np.random.Generator = 0,
    ) -> None:
        self._cycle = validate_type("cycle", cycle, Cycle)
        self._frequency = validate_greater_than("frequency", frequency)
        self._trajectory_count = validate_integer(
            "trajectories", trajectories, minimum=2, maximum=10**7
        )
        self._rng = np.random.default_rng(rng)
        self._stroke_end_times = np.cumsum(
            [segment.duration for segment in build_segments(cycle, frequency, _QUENCH_PERIODS)]
        )
        max_frequency = compute_max_frequency(cycle, self._traces, frequency)
        frame_count = math.ceil(
            _FRAMES_PER_OSCILLATION * max_frequency * self._stroke_end_times[-1] / (2 * math.pi)
        )
        self._is_smooth = frame_count <= MAX_FRAME_COUNT
        self.paths = self._simulate_paths(
            PARTICLE_COUNT, min(max(frame_count, _WORK_SAMPLE_COUNT), MAX_FRAME_COUNT)
        )
        self.exact_work = self._compute_exact_work()
        self.time, self.work, self.work_error = self._compute_mean_work()

    @cached_property
    def _traces(self) -> list[Trace]:
        return compute_process_traces(self._cycle)

    def _simulate_paths(self, trajectory_count: int, sample_count: int) -> Paths:
        paths = simulate_langevin(
            self._cycle,
            self._frequency,
            _QUENCH_PERIODS,
            trajectory_count,
            rng=self._rng,
            record=trajectory_count,
            samples=sample_count,
        ).paths
        assert paths is not None
        return paths

    def _compute_exact_work(self) -> Floats:
        """Compute (f/2) ∫θ d ln λ stroke by stroke, since a quench may fall between two frames."""
        time, heat_capacity = self.paths.time, self._cycle.degrees_of_freedom / 2
        work, starts = np.zeros(time.size), [0, *self._stroke_end_times[:-1]]
        for leg, trace, start, end in zip(
            self._cycle.legs, self._traces, starts, self._stroke_end_times, strict=True
        ):
            if leg.stroke.bath is None:
                theta_integral = self.paths.effective_temperature - leg.start_temperature
            else:
                log_lambda = np.log(trace.work_parameter)
                integral = cumulative_trapezoid(trace.temperature, log_lambda, initial=0)
                theta_integral = np.interp(time - start, trace.time - leg.start_time, integral)
            work += np.select(
                [time >= end, time > start], [leg.mean_work, heat_capacity * theta_integral]
            )
        return work

    def _compute_mean_work(self) -> tuple[Floats, Floats, Floats]:
        """Return the sample times, the simulated mean work at each, and its standard error."""
        trajectory_count, sums = self._trajectory_count, []
        for batch_start in range(0, trajectory_count, _BATCH_SIZE):
            paths = self._simulate_paths(
                min(_BATCH_SIZE, trajectory_count - batch_start), _WORK_SAMPLE_COUNT
            )
            sums.append([paths.work.sum(axis=0), np.square(paths.work).sum(axis=0)])
        mean, mean_square = np.sum(sums, axis=0) / trajectory_count
        return (
            paths.time,
            mean,
            np.sqrt(np.maximum(mean_square - mean**2, 0) / (trajectory_count - 1)),
        )

    def html(self, alt: str) -> str:
        """Return the player and its data as a self-contained HTML fragment."""
        return render_player(("replay.css", "replay.js"), self._build_player_data(), alt)

    def _build_player_data(self) -> dict[str, object]:
        """Return the JSON data that the player's scripts read."""
        cycle, paths, traces = self._cycle, self.paths, self._traces
        assert paths.position is not None
        position_limit, energy_limit = compute_trap_limits(cycle, traces)
        work_parameter, theta = np.exp(paths.log_work_parameter), paths.effective_temperature
        bath_labels = {
            trace.bath_style.temperature: trace.bath_style.bath_label for trace in traces
        }
        bath_labels.pop(None, None)
        # The trap is U / energy_limit = (x / position_limit / width)^(2n).
        width = (min(trace.work_parameter.min() for trace in traces) / work_parameter) ** (
            (cycle.n + 1) / (2 * cycle.n)
        )
        bath_kinds = {"$T_C$": "cold", "$T_H$": "hot"}
        return {
            "n": cycle.n,
            "smooth": self._is_smooth,
            "headroom": _HEADROOM,
            "position": _encode_as_bytes(paths.position / position_limit),
            "energy": _encode_as_bytes(paths.energy / energy_limit),
            "time": _round_for_json(paths.time),
            "width": _round_for_json(width),
            "lambda": _round_for_json(work_parameter),
            "theta": _round_for_json(theta),
            "exact": _round_for_json(-self.exact_work),
            "single": _round_for_json(-paths.work[0]),
            "mean": {
                "time": _round_for_json(self.time),
                "work": _round_for_json(-self.work),
                "error": _round_for_json(self.work_error),
                "count": self._trajectory_count,
            },
            "perCycle": -cycle.mean_work,
            "strokes": [
                {
                    "end": _round_for_json(end),
                    "kind": bath_kinds.get(trace.bath_style.symbol, "none"),
                    "bath": trace.bath_style.bath_label,
                    "temperature": trace.bath_style.temperature,
                    "corners": " → ".join(trace.corners),
                    "action": trace.action,
                    "lambda": _round_for_json(trace.work_parameter[::5]),
                    "theta": _round_for_json(trace.temperature[::5]),
                }
                for trace, end in zip(traces, self._stroke_end_times, strict=True)
            ],
            "axes": {
                "energy": _compute_axis_limits([0, energy_limit], margin=0),
                "time": _compute_axis_limits(paths.time, margin=0),
                "lambda": _compute_axis_limits(work_parameter, margin=0.12),
                "theta": _compute_axis_limits(
                    np.append(theta, np.array(list(bath_labels))), margin=0.15
                ),
                "work": _compute_axis_limits(
                    -np.concatenate([self.work, self.exact_work, paths.work[0]]), 0.2
                ),
            },
        }


def _round_for_json(values: Floats) -> object:
    """Round ``values`` to five significant digits, which is finer than a pixel."""
    return np.char.mod("%.5g", values).astype(float).tolist()


def _encode_as_bytes(values: Floats) -> str:
    """Encode each value's signed square root as an int8, in base 64.

    The square root gives more resolution near 0, where most particles are.
    """
    roots = np.sign(values) * np.sqrt(np.minimum(np.abs(values) / _HEADROOM, 1))
    return b64encode(np.round(127 * roots).astype(np.int8).tobytes()).decode()


def _compute_axis_limits(values: Floats | list[float], margin: float) -> dict[str, object]:
    """Return the range of ``values``, padded by the fraction ``margin`` on each side."""
    padding = margin * (np.ptp(values) or 1)
    return {"low": np.min(values) - padding, "high": np.max(values) + padding}
