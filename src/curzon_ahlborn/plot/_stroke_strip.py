"""A row of panels, one per stroke, that show the trap, the particles and the bath."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.constants import Boltzmann

from .._common.validate import validate_integer
from .._numerics.arrays import Floats
from ..models import LinearModel
from ..models.oscillator import Oscillator
from ..protocol.process import Process
from ..protocol.ramps import build_segments
from ..simulation import simulate_langevin
from ..simulation._types import Seed
from ._arguments import get_root_figure, match_label_color, resolve_axes, use_scientific_notation
from ._table_traces import compute_table_traces
from ._traces import (
    ENERGY_LIMIT_FACTOR,
    Trace,
    compute_max_frequency,
    compute_process_traces,
    compute_trap_limits,
    get_process,
)
from .style import COLORS, GREY, subplots, with_book_style

MAX_STROKE_COUNT = 8
MAX_LAMBDA_RATIO = 300  # max λ / min λ; above it the stiffest trap is narrower than its line
MAX_COST = 5e6  # oscillations × particles × n; a few seconds of simulation
_MIN_COST_PARTICLE_COUNT = 80  # fewer particles barely reduce the run time
_PANEL_SIZE_INCHES = 1.35, 2.75
_DEFAULT_FREQUENCY_RATIO = 30  # frequency / largest cooling rate


@with_book_style
def stroke_strip(
    cycle: Process | Oscillator | LinearModel,
    axes: Iterable[Axes] | None = None,
    *,
    frequency: float | None = None,
    particles: int = 80,
    rng: Seed = 0,
) -> Figure:
    """Draw each stroke: its bath, the trap before and after, and the particles at its end.

    Each dot is an independent run of `simulate_langevin`, drawn at its position and at the height
    of its energy. For an `Oscillator` or an `Apparatus` it is a draw from the exact distribution.
    The corners are lettered as in `cycle_diagram`.

    Parameters
    ----------
    cycle
        A `Cycle`, a `Process`, an `Oscillator` or an `Apparatus`, of at most 8 strokes, in which
        λ, or the root of the stiffness, changes by at most a factor of 300.
    axes
        One for each stroke, side by side. By default, those of a new figure.
    frequency, rng
        As in `simulate_langevin`. By default the frequency is 30 times the greatest cooling rate,
        and the seed is fixed. An `Oscillator` or an `Apparatus` has its own frequency.
    particles
        The number of dots, up to 10,000. A simulation of more than 5 × 10⁶ oscillations ×
        particles × n, which takes a few seconds, raises ValueError.
    """
    if isinstance(cycle, LinearModel):  # a harmonic trap, with λ² = k and energies in joules
        traces = [
            replace(s, work_parameter=s.work_parameter**0.5, temperature=Boltzmann * s.temperature)
            for s in compute_table_traces(cycle)
        ]
    else:
        traces = compute_process_traces(cycle)
    stroke_count = len(traces)
    if stroke_count > MAX_STROKE_COUNT:
        raise ValueError(f"cycle must have at most {MAX_STROKE_COUNT} strokes, got {stroke_count}")
    work_parameters = np.concatenate([trace.work_parameter for trace in traces])
    if work_parameters.max() / MAX_LAMBDA_RATIO > work_parameters.min():
        raise ValueError(
            f"cycle must keep λ within a factor of {MAX_LAMBDA_RATIO}, got "
            f"{work_parameters.min():.3g} to {work_parameters.max():.3g}: its stiffest trap is "
            "too narrow to draw; plot a shorter cycle"
        )
    particles = validate_integer("particles", particles, maximum=10_000)
    if isinstance(cycle, Process):
        if frequency is None:
            max_rate = max((bath.rate for bath in cycle.baths), default=1)
            frequency = _DEFAULT_FREQUENCY_RATIO * max_rate
        _check_cost(cycle, traces, frequency, particles)
        samples = [
            _simulate_particles(cycle, i + 1, frequency, particles, rng)
            for i in range(stroke_count)
        ]
    elif frequency is None:
        generator = np.random.default_rng(rng)
        samples = [_sample_particles(cycle, trace, particles, generator) for trace in traces]
    else:
        raise ValueError(f"frequency must be None for an {type(cycle).__name__}, got {frequency}")
    if axes is None:
        size = _PANEL_SIZE_INCHES[0] * max(stroke_count, 3), _PANEL_SIZE_INCHES[1]
        axes = subplots(1, stroke_count, figsize=size, squeeze=False)[1].flat
    axes_row = resolve_axes(axes, stroke_count)

    if isinstance(cycle, LinearModel):
        n, energy_unit = 1, 1.0
        energy_limit = ENERGY_LIMIT_FACTOR * max(float(t.temperature.max()) for t in traces)
        position_limit = np.sqrt(2 * energy_limit) / work_parameters.min()
        energy_per_theta = _count_coordinates(cycle) / 2
    else:
        process = get_process(cycle)
        n, energy_unit = process.n, process.initial_temperature
        position_limit, energy_limit = compute_trap_limits(process, traces)
        energy_per_theta = (1 + 1 / n) / 2
    for i, (ax, trace, sample) in enumerate(zip(axes_row, traces, samples, strict=True)):
        mean_energy = energy_per_theta * trace.temperature[-1]
        _draw_stroke_panel(ax, trace, n, energy_unit, energy_limit, mean_energy, sample)
        ax.set(
            xlim=(-1.08 * position_limit, 1.08 * position_limit),
            ylim=(-0.16 * energy_limit, energy_limit),
            xlabel="Position $x$",
        )
        title = f"{' → '.join(trace.corners)}\n{trace.action}"
        ax.tick_params(top=False, right=False, labelleft=i == 0)
        if isinstance(cycle, LinearModel):
            ax.set_title(title.removesuffix(" slowly"), y=1, pad=13)  # above the y axis's exponent
            ax.set_xlabel("$x$ (m)")
            ax.locator_params(axis="x", nbins=3)
            use_scientific_notation(ax)
        else:
            ax.set_title(title, pad=4)
            ax.set_xticks([0])
    axes_row[0].set_ylabel("Energy (J)" if isinstance(cycle, LinearModel) else "Energy")
    figure = get_root_figure(axes_row[0])
    parent_figure = axes_row[0].get_figure(root=False) or figure
    legend = parent_figure.legend(
        *axes_row[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4 if stroke_count > 3 else 2,
        columnspacing=1.2,
    )
    match_label_color(legend, axes_row[0])
    return figure


def _check_cost(
    process: Process, traces: list[Trace], frequency: float, particle_count: int
) -> None:
    """Raise ValueError if the simulation would cost more than `MAX_COST`.

    The time step must resolve the highest frequency, and the steep walls of a large n.
    """
    duration = sum(segment.duration for segment in build_segments(process, frequency, 3))
    oscillation_count = compute_max_frequency(process, traces, frequency) * duration / (2 * np.pi)
    if oscillation_count * max(particle_count, _MIN_COST_PARTICLE_COUNT) * process.n > MAX_COST:
        raise ValueError(
            f"cycle has {oscillation_count:.3g} oscillations at frequency={frequency:g}, and "
            f"oscillations × particles × n may be at most {MAX_COST:g} "
            f"(particles={particle_count} counts as at least {_MIN_COST_PARTICLE_COUNT}); "
            "plot a shorter cycle, or lower frequency"
        )


def _simulate_particles(
    process: Process,
    stroke_count: int,
    frequency: float,
    particle_count: int,
    rng: Seed,
) -> tuple[Floats, Floats]:
    """Return simulated positions and energies after the first ``stroke_count`` strokes."""
    start_temperature = process.initial_temperature
    partial_process = Process(
        process.strokes[:stroke_count], process.n, initial_temperature=start_temperature
    )
    paths = simulate_langevin(
        partial_process,
        frequency,
        trajectories=particle_count,
        record=particle_count,
        samples=2,
        rng=rng,
    ).paths
    assert paths is not None and paths.position is not None
    return paths.position[:, -1], paths.energy[:, -1]


def _count_coordinates(model: LinearModel) -> int:
    """Return the dimension of the state: 1 for x, or 2 for x and v."""
    return len(model.covariance(model.columns.time_s[0]))


def _sample_particles(
    model: Oscillator | LinearModel,
    trace: Trace,
    particle_count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Sample positions and energies at the end of ``trace`` from the exact Gaussian.

    An instantaneous jump changes neither x nor v.
    """
    if isinstance(model, LinearModel):
        cholesky_factor = np.linalg.cholesky(model.covariance(trace.time[-1]))
        state = cholesky_factor @ rng.standard_normal((len(cholesky_factor), particle_count))
        products = (state[:, None] * state)[np.triu_indices(len(state))]
        energy_coefficients = np.hstack(model.equation.energy(trace.work_parameter[-1] ** 2))
        return state[0], energy_coefficients @ products / 2
    scales = np.array([model.frequency, 1]) / np.sqrt(model.process.initial_temperature)
    covariance = model.covariance(trace.time[-1]) * np.outer(scales, scales)
    x, v = rng.multivariate_normal([0, 0], covariance, particle_count, method="cholesky").T
    energy = (v**2 + (trace.work_parameter[-1] * x) ** 2) / 2
    return x, model.process.initial_temperature * energy


def _draw_stroke_panel(
    ax: Axes,
    trace: Trace,
    n: int,
    energy_unit: float,
    energy_limit: float,
    mean_energy: float,
    sample: tuple[Floats, Floats],
) -> None:
    """Draw the trap before and after ``trace``, the mean energy, and the ``sample``."""
    scaled_x, color = np.linspace(-1, 1, 101), trace.bath_style.color
    energy = energy_limit * scaled_x ** (2 * n)
    x_before, x_after = (
        scaled_x * (2 * n * energy_limit / energy_unit / work_parameter ** (n + 1)) ** (1 / (2 * n))
        for work_parameter in trace.work_parameter[[0, -1]]
    )
    tint = 0 if trace.bath_style.temperature is None else 0.16
    red, green, blue = 1 - tint * (1 - np.array(to_rgb(color)))
    ax.set_facecolor((red, green, blue))
    ax.plot(x_before, energy, color=GREY, linestyle=(0, (3, 2)), lw=0.9, label="Trap before")
    ax.plot(x_after, energy, color="black", linestyle="-", label="Trap after")
    half_width = x_after[-1] * (mean_energy / energy_limit) ** (1 / (2 * n))
    ax.plot(
        [-half_width, half_width],
        [mean_energy, mean_energy],
        "-",
        color=COLORS[1],
        zorder=3,
        label="Mean energy",
    )
    label = "Particles, each at its energy"
    # An overdamped particle has no kinetic energy, so its marker lies on the potential's curve.
    is_overdamped = np.allclose(sample[1] / energy_limit, (sample[0] / x_after[-1]) ** (2 * n))
    size, alpha = (4.5, 0.3) if is_overdamped else (2.2, 0.7)
    ax.plot(*sample, "o", color="black", markersize=size, mew=0, alpha=alpha, label=label)
    ax.text(
        0.5,
        0.02,
        trace.bath_style.bath_label,
        color=color,
        ha="center",
        va="bottom",
        transform=ax.transAxes,
    )
