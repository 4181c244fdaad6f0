"""Simulation of the energy equation, Eq. 3, with exact transitions.

Each step is a *piece*: a time interval in which λ changes exponentially, as it does throughout an
`Isotherm`. `_bridge` explains how the energy and the work of a whole piece are drawn at once.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import exprel

from .._numerics.arrays import Floats
from ..protocol.process import Leg, Process
from ._bridge import truncate_series
from ._limits import RunLimits
from ._request import SimulationRequest, validate_request
from ._rounding import round_down
from ._stages import Ensemble, Stage, simulate_stages
from ._systems import ApparatusLike, OscillatorLike
from ._types import Integers, Seed
from .results import Simulation
lazy from ._energy_kernel import PIECE_DTYPE, advance_energies, fill_thermal_energies
lazy from ._random import create_streams

MAX_PIECE_COUNT = 50_000  # in one Drive
# The allowed relative changes of the final θ and of the work variance when a Drive's pieces are
# halved. 10⁷ trajectories determine a mean energy to 3e-4, and a variance to 4e-4 at best.
_THETA_TOLERANCE = 2e-5
_VARIANCE_TOLERANCE = 1e-4


def simulate_energy(
    process: Process,
    trajectories: int = 100_000,
    cycles: int = 1,
    *,
    rng: Seed = None,
    record: int = 0,
    samples: int = 1000,
    progress: bool | None = None,
) -> Simulation:
    r"""Sample the work and the heats from the stochastic equation for the energy, Eq. 3.

    The equation is :math:`dE = \alpha E\,dt - \Gamma(E - fT/2)\,dt + \sqrt{2\Gamma TE}\,dB`.

    There is no time step. An `Isotherm` of any duration is sampled in one transition: the final
    energy and the first three cumulants of the work are exact, and the kurtosis of the work is
    accurate to about 10⁻⁴. A `Drive` is divided into exponential pieces until the variance of its
    work is accurate to about 10⁻⁴. Both errors are well below the sampling error of 10⁷
    trajectories.

    For isotherms and quenches, this shares with the exact statistics only the strokes and the
    initial temperature. For a `Drive` it also shares the rule that divides it into pieces, so there
    the independent check is `simulate_langevin`, which reads only λ(t).

    Parameters
    ----------
    process
        A `Cycle` or a `Process`. Trajectories start from Eq. 6 at its initial temperature.
    trajectories
        The number of independent particles, up to 10⁸. The result may take up to 4 GB, and
        the run up to 5 × 10¹⁰ steps (strokes or pieces) over all trajectories.
    cycles
        The number of consecutive cycles in each trajectory, up to 10⁶.
    rng
        Any argument of ``numpy.random.default_rng``: a seed, a generator, or None for fresh
        entropy. A seed gives the same result on any number of threads (set by
        ``NUMBA_NUM_THREADS`` or ``numba.set_num_threads``).
    record
        Record the paths of the first ``record`` trajectories. They are redrawn in smaller steps,
        so their totals differ from those of a run that records nothing.
    samples
        The maximum number of samples in each path.
    progress
        Whether to show a progress bar. By default, only in a terminal or a notebook, and only
        for runs of more than a few seconds.

    Returns
    -------
    Simulation
        With one ``work`` and one ``heat[bath]`` for each trajectory.

    Examples
    --------
    >>> from curzon_ahlborn import Bath, max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=20)
    >>> run = simulate_energy(cycle, trajectories=100_000, rng=1)
    >>> print(f"{run.power.mean():.0f}, against {cycle.mean_power:.0f} in theory")
    14, against 14 in theory
    """
    if isinstance(process, OscillatorLike):
        raise TypeError(
            "process is an Oscillator, which does not obey the weak-damping Eq. 3 that "
            "simulate_energy samples; use simulate_langevin(oscillator), or "
            "simulate_energy(oscillator.process)"
        )
    if isinstance(process, ApparatusLike):
        raise TypeError(
            "process is an Apparatus, which does not obey the weak-damping Eq. 3 that "
            "simulate_energy samples; use simulate_langevin(apparatus)"
        )
    request = validate_request(process, trajectories, cycles, record, samples, rng, progress)
    stages = [_build_stage(process, leg, *_discretize_leg(leg)) for leg in process.legs]
    if not request.recorded_count:
        return simulate_stages(request, stages, _EnergyEnsemble)

    # Only the recorded trajectories need short steps. They are simulated separately, and overwrite
    # the first rows of the result.
    recorded_request = replace(request, trajectory_count=request.recorded_count)
    fine_stages = _subdivide_stages(request, stages)
    fine_step_count = sum(stage.step_count for stage in fine_stages)
    _EnergyEnsemble.limits.check_cost(recorded_request, fine_step_count)
    result = simulate_stages(replace(request, recorded_count=0), stages, _EnergyEnsemble)
    recorded_result = simulate_stages(recorded_request, fine_stages, _EnergyEnsemble)
    recorded_columns = recorded_result.table().values()
    for column, recorded_column in zip(result.table().values(), recorded_columns, strict=True):
        column[: request.recorded_count] = recorded_column
    return replace(result, paths=recorded_result.paths)


@dataclass(frozen=True)
class _EnergyStage(Stage):
    """A stroke as exponential pieces, one for each step."""

    process: Process
    durations: Floats  # (step_count,)
    log_ratios: Floats  # (step_count,): the change of ln λ in each piece

    def compute_time(self, step_indices: Integers) -> Floats:
        edges = np.concatenate([[0], np.cumsum(self.durations[:-1]), [self.duration]])
        return edges[step_indices]

    def compute_log_lambda(self, step_indices: Integers) -> Floats:
        log_lambda = self.leg.stroke.log_work_parameter(self.compute_time(step_indices))
        # In a quench, the time is 0 both before and after the single step.
        return np.where(step_indices > 0, log_lambda, 0)

    @cached_property
    def pieces(self) -> np.ndarray:
        """The kernel's input: an array of `PIECE_DTYPE`, in the symbols of `_bridge`."""
        bath = self.bath
        assert bath is not None
        gamma_tau = bath.rate * self.durations  # Γτ
        temperature = bath.temperature / self.process.initial_temperature
        diffusion = gamma_tau * temperature / 2  # ΓTτ/2
        a = (gamma_tau - self.log_ratios) / 2  # κτ/2, with κ = Γ − α
        pieces = np.empty(self.step_count, PIECE_DTYPE)
        pieces["log_ratio"] = self.log_ratios
        pieces["a"] = a
        pieces["decay"] = np.exp(-a)
        pieces["end_variance"] = diffusion * exprel(-2 * a)
        pieces["first_mode_variance"] = diffusion / (a**2 + np.pi**2)
        pieces["mode_count"], pieces["remainder_cumulants"] = truncate_series(a, self.process.n)
        return pieces


def _build_stage(process: Process, leg: Leg, durations: Floats, log_ratios: Floats) -> _EnergyStage:
    stroke = leg.stroke
    return _EnergyStage(
        leg, stroke.duration, durations.size, stroke.bath, process, durations, log_ratios
    )


def _discretize_leg(leg: Leg) -> tuple[Floats, Floats]:
    """Return the durations and log ratios of exponential pieces that approximate the stroke."""
    bath = leg.stroke.bath
    level = 0
    pieces = leg.stroke.exponential_pieces(level)
    if bath is None or pieces[0].size == 1:
        return pieces

    def compute_convergence_metrics(durations: Floats, log_ratios: Floats) -> Floats:
        """Return the final θ, and a multiple of ∫(αθ)² dt.

        That integral sets the variance of the work in a slow stroke. Slow strokes are the worst
        case, because for them the pieces converge only at second order.
        """
        # Solve Eq. 7 in each piece.
        exponents = log_ratios - bath.rate * durations  # −κτ
        offsets = bath.temperature * bath.rate * durations * exprel(exponents)
        theta = [leg.start_temperature]
        for decay, offset in zip(np.exp(exponents), offsets, strict=True):
            theta.append(decay * theta[-1] + offset)
        # Scaled so that the square cannot overflow.
        midpoint_theta = np.add(theta[1:], theta[:-1]) / max(theta)
        return np.array([theta[-1], np.sum((log_ratios * midpoint_theta) ** 2 / durations)])

    tolerances = np.array([_THETA_TOLERANCE, _VARIANCE_TOLERANCE])
    coarse_metrics = compute_convergence_metrics(*pieces)
    while pieces[0].size <= MAX_PIECE_COUNT:
        level += 1
        fine_pieces = leg.stroke.exponential_pieces(level)
        fine_metrics = compute_convergence_metrics(*fine_pieces)
        if np.all(np.abs(coarse_metrics - fine_metrics) <= tolerances * fine_metrics):
            return pieces
        pieces = fine_pieces
        coarse_metrics = fine_metrics
    raise ValueError(
        f"each Drive of process must be resolved by {MAX_PIECE_COUNT:,} exponential pieces, "
        f"but {leg.stroke!r} varies too quickly; split it into shorter strokes"
    )


def _subdivide_stages(request: SimulationRequest, stages: list[_EnergyStage]) -> list[_EnergyStage]:
    """Subdivide ``stages`` into nearly equal steps, about one for each sample of a path."""
    process = request.process
    samples_per_cycle = (request.sample_count - 1) // request.cycle_count
    extra_step_count = samples_per_cycle - sum(stage.step_count for stage in stages)
    if extra_step_count <= 0 or process.duration == 0:
        return stages
    fine_stages = []
    for stage in stages:
        # Each piece gets extra steps in proportion to its duration.
        extra_steps = round_down(extra_step_count * stage.durations / process.duration)
        step_counts = 1 + extra_steps.astype(int)
        durations = np.repeat(stage.durations / step_counts, step_counts)
        log_ratios = np.repeat(stage.log_ratios / step_counts, step_counts)
        fine_stages.append(_build_stage(process, stage.leg, durations, log_ratios))
    return fine_stages


class _EnergyEnsemble(Ensemble[_EnergyStage]):
    """An energy for each trajectory of a batch."""

    # A kernel call may take only one or two steps, so a batch must be large to amortize its cost.
    limits = RunLimits(
        batch_size=32_768,
        max_cost=5e10,
        min_effective_trajectory_count=1000,
        hint="reduce trajectories or cycles",
    )
    steps_per_call = 16

    def __init__(
        self, request: SimulationRequest, particle_count: int, seed: np.random.SeedSequence
    ) -> None:
        self.n = request.process.n
        self.rng_state = create_streams(seed, 1)[0]
        self.energy = np.empty(particle_count)
        fill_thermal_energies(self.rng_state, self.n, self.energy)

    def advance(self, stage: _EnergyStage, start_step: int, stop_step: int, work: Floats) -> None:
        if stage.bath is None:
            self.energy *= math.exp(stage.leg.stroke.log_ratio)
        else:
            pieces = stage.pieces[start_step:stop_step]
            advance_energies(self.rng_state, self.n, pieces, self.energy, work)
