"""Validate the arguments that both simulators accept, before any variate is drawn."""

from dataclasses import dataclass

import numpy as np

from .._common.validate import validate_greater_than, validate_integer
from ..protocol.periodicity import validate_cycle_count
from ..protocol.process import Process
from ._rounding import round_down
from ._systems import ApparatusLike, SimulatedSystem, get_baths, get_process, is_periodic
from ._types import Seed

# The limits that the simulators' docstrings state.
MAX_CYCLE_COUNT = 10**6
MAX_TRAJECTORY_COUNT = 10**8
MAX_RESULT_BYTES = 4e9
# Samples per path. With strokes, each sample costs one kernel call from Python. With a table, the
# kernel records the samples itself.
_MAX_STROKE_SAMPLE_COUNT = 10**6
_MAX_TABLE_SAMPLE_COUNT = 10**8


@dataclass(frozen=True)
class SimulationRequest:
    """The validated arguments of a simulation.

    Attributes
    ----------
    recorded_count
        The number of trajectories whose paths are recorded: the public argument ``record``.
    sample_count
        The maximum number of samples in each path.
    """

    system: SimulatedSystem
    trajectory_count: int
    cycle_count: int
    recorded_count: int
    sample_count: int
    rng: np.random.Generator
    progress: bool | None

    @property
    def process(self) -> Process:
        return get_process(self.system)


def validate_request(
    system: SimulatedSystem,
    trajectories: int,
    cycles: int,
    record: int,
    samples: int,
    rng: Seed,
    progress: bool | None,
    sample_rate_hz: float | None = None,
) -> SimulationRequest:
    """Validate the shared arguments, and reject a result larger than `MAX_RESULT_BYTES`."""
    cycles = validate_cycle_count(cycles, is_periodic(system), MAX_CYCLE_COUNT)
    trajectories = validate_integer("trajectories", trajectories, maximum=MAX_TRAJECTORY_COUNT)
    record = validate_integer("record", record, minimum=0, maximum=trajectories)
    max_sample_count = (
        _MAX_TABLE_SAMPLE_COUNT if isinstance(system, ApparatusLike) else _MAX_STROKE_SAMPLE_COUNT
    )
    samples = validate_integer("samples", samples, minimum=2, maximum=max_sample_count)
    samples_description = f"samples={samples}"
    if sample_rate_hz is not None:
        if not isinstance(system, ApparatusLike):
            raise TypeError(
                f"sample_rate_hz={sample_rate_hz} needs an Apparatus, but process is of type "
                f"{type(system).__name__}; pass samples instead"
            )
        rate = validate_greater_than("sample_rate_hz", sample_rate_hz)
        interval_count = min(rate * cycles * system.columns.period, 1e18)  # int(inf) would raise
        samples = 1 + int(round_down(interval_count))
        record = record or trajectories
        samples_description = f"the {samples:.3g} samples of sample_rate_hz={sample_rate_hz:g}"

    # Each trajectory stores its work, two energies and the heats. Each sample stores the time, ln λ
    # and θ, and for each recorded trajectory the energy, the work, x and v.
    totals_float_count = trajectories * (3 + len(get_baths(system)))
    paths_float_count = (3 + 4 * record) * samples if record else 0
    result_bytes = 8 * (totals_float_count + paths_float_count)
    if result_bytes > MAX_RESULT_BYTES:
        raise ValueError(
            f"trajectories={trajectories}, record={record} and {samples_description} need "
            f"{result_bytes / 1e9:.3g} GB, and the limit is {MAX_RESULT_BYTES / 1e9:g} GB"
        )
    if not isinstance(progress, bool | None):
        raise TypeError(f"progress must be True, False or None, got {progress!r}")
    generator = _create_generator(rng)
    return SimulationRequest(system, trajectories, cycles, record, samples, generator, progress)


def _create_generator(rng: Seed) -> np.random.Generator:
    """Return ``numpy.random.default_rng(rng)``, with errors that name the parameter."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "rng must be an int of at least 0, None, or another argument that "
            f"numpy.random.default_rng accepts, got {rng!r}"
        ) from None
