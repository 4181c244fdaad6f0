"""Simulate an ensemble along the `Staircase` of an `Apparatus`, with results in SI units."""

import math
from collections.abc import Iterator

import numpy as np

from .._numerics.arrays import Floats
from ..protocol.periodicity import wrap_to_period
from ._batches import run_batches
from ._limits import RunLimits
from ._request import SimulationRequest
from ._staircase import CHUNK_SIZE, Staircase, build_staircase
from ._systems import ApparatusLike
from ._totals import TrajectoryTotals
from .results import Paths, Simulation
lazy from ._langevin_kernel import draw_thermal_state
lazy from ._random import create_streams
lazy from ._table_kernel import advance_particles

_LIMITS = RunLimits(
    batch_size=256,  # the kernel accepts at most `_random.BLOCK_SIZE` particles
    max_cost=2e12,
    min_effective_trajectory_count=20,
    hint="reduce trajectories, cycles or steps_per_period",
)


def simulate_apparatus(
    request: SimulationRequest,
    apparatus: ApparatusLike,
    steps_per_period: float | None,
    sample_rate_hz: float | None,
) -> Simulation:
    """Advance every trajectory through the table's staircase, once per cycle."""
    staircase = build_staircase(request, apparatus, steps_per_period)
    energy_unit = staircase.energy_unit_joules
    period = apparatus.columns.period
    duration = request.cycle_count * period
    if sample_rate_hz:
        sample_times = np.minimum(np.arange(request.sample_count) / sample_rate_hz, duration)
    else:
        sample_count = request.sample_count if request.recorded_count else 0
        sample_times = np.linspace(0, duration, sample_count)
    totals = TrajectoryTotals.allocate(request)
    # This has the layout of the argument ``paths`` of `advance_particles`.
    raw_paths = np.empty((request.recorded_count, 3, sample_times.size))
    # One kernel call covers several cycles only if a cycle fits in one chunk.
    cycles_per_call = max(1, CHUNK_SIZE // max(staircase.step_count, 1))
    covariance = staircase.initial_covariance

    def run_batch(rows: slice, seed: np.random.SeedSequence) -> Iterator[int]:
        particle_count = totals.work[rows].size
        rng_state, particles = _draw_initial_state(covariance, particle_count, seed)
        x, v, work = particles  # views
        heats = np.zeros((len(totals.heat), particle_count))
        batch_paths = raw_paths[rows]
        batch_sample_times = sample_times if len(batch_paths) else np.empty(0)
        totals.initial_energy[rows] = energy_unit * (x * x + v * v) / 2

        k = 1.0  # the stiffness of the most recent step
        sample_index = 0
        for start_cycle in range(0, request.cycle_count, cycles_per_call):
            stop_cycle = min(start_cycle + cycles_per_call, request.cycle_count)
            cycle_start_times = period * np.arange(start_cycle, stop_cycle, dtype=float)
            for chunk in staircase.iterate_chunks():
                sample_index = advance_particles(
                    rng_state,
                    staircase.frequency,
                    *chunk,
                    cycle_start_times,
                    k,
                    particles,
                    heats,
                    batch_sample_times,
                    batch_paths,
                    sample_index,
                )
                k = chunk.controls[0, -1]
                yield cycle_start_times.size * chunk.bath_indices.size * particle_count

        # Samples at the final time lie in no step, so the kernel has not recorded them.
        final_sample = np.column_stack([x, v, work - k * x * x / 2])
        batch_paths[..., sample_index:] = final_sample[: len(batch_paths), :, None]
        # The stiffness jumps from its value at the last step's midpoint to that of the last row.
        final_k = staircase.final_stiffness
        totals.work[rows] = energy_unit * (work + (final_k - k) * x * x / 2)
        totals.final_energy[rows] = energy_unit * (final_k * x * x + v * v) / 2
        for total_heat, heat in zip(totals.heat.values(), heats, strict=True):
            total_heat[rows] = energy_unit * heat

    run_batches(request, staircase.step_count, _LIMITS, totals, run_batch)
    paths = None
    if request.recorded_count:
        paths = _convert_paths_to_si(apparatus, staircase, sample_times, raw_paths)
    step_count = request.cycle_count * staircase.step_count
    return totals.to_simulation(request, duration, step_count, paths)


def _draw_initial_state(
    covariance: Floats, particle_count: int, seed: np.random.SeedSequence
) -> tuple[np.ndarray, Floats]:
    """Return a batch's generator state, and its particles as the rows x, v and work (zero)."""
    rng_states = create_streams(seed, 1)
    y, z = draw_thermal_state(rng_states, 1, particle_count)  # standard normal variates
    # The Cholesky factorization is explicit, because without a mass the covariance is singular.
    (xx, xv), (_, vv) = covariance
    slope = xv / xx
    x = math.sqrt(xx) * y
    v = slope * x + math.sqrt(max(vv - slope * xv, 0)) * z
    return rng_states[0], np.array([x, v, np.zeros(particle_count)])


def _convert_paths_to_si(
    apparatus: ApparatusLike, staircase: Staircase, sample_times: Floats, raw_paths: Floats
) -> Paths:
    """Convert the kernel's samples to SI units, with the table's stiffness at each sample time.

    ``raw_paths`` may occupy gigabytes, so it is modified in place.
    """
    columns = apparatus.columns
    mass = apparatus.mass_kg
    energy_unit = staircase.energy_unit_joules
    stiffness, temperature, _ = columns.rows.controls
    table_times = wrap_to_period(sample_times, columns.period) if columns.periodic else sample_times
    k = np.interp(table_times, columns.rows.time, stiffness / stiffness[0])
    T = np.interp(table_times, columns.rows.time, temperature)
    # Samples at the table's first time precede any jump at that time.
    initial_samples = table_times == 0 if columns.period else [0]
    k[initial_samples] = 1
    T[initial_samples] = temperature[0]

    x, v, work = raw_paths.swapaxes(0, 1)
    energy = k / 2 * x * x
    work += energy  # the kernel subtracted the potential energy, which depends on the stiffness
    if mass:
        energy += v * v / 2
        v *= math.sqrt(energy_unit / mass)
    x *= math.sqrt(energy_unit / stiffness[0])
    work *= energy_unit
    energy *= energy_unit
    return Paths(
        time=columns.time_s[0] + sample_times,
        log_work_parameter=np.log(k) / 2,
        effective_temperature=T,
        energy=energy,
        work=work,
        position=x,
        velocity=v if mass else None,
    )
