"""Fig. 2 of the paper, and its panels, for any engine."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.constants import Boltzmann

from ..analysis import Measurement
from ..models import Engine
from ..statistics.distributions import efficiency_distribution, power_distribution
from ._arguments import (
    get_root_figure,
    match_label_color,
    resolve_axes,
    resolve_single_axes,
    use_scientific_notation,
    validate_cycles,
)
from ._density_curves import add_density_curve, get_density_curves, label_density_curves
from ._labels import CycleSummary
from ._measured_data import draw_histogram_points
from ._reference_lines import ReferenceLine, are_all_close, draw_reference_lines, tag_as_replaceable
from .style import COLORS, LEGEND_STYLE, with_book_style

_POINT_COUNT = 500
_HALF_RANGE_STD = 2.8  # standard deviations shown on each side of the mean
_MEAN_POWER_LINE = ReferenceLine("mean power", r"Mean, $\overline{P}$", r"$\overline{P}$", ":")
_ZERO_EFFICIENCY_LINE = ReferenceLine("efficiency 0", "0%", "$0$", "-")
_CARNOT_EFFICIENCY_LINE = ReferenceLine("Carnot efficiency", "Carnot", r"$\eta_C$", "--")
_UNIT_EFFICIENCY_LINE = ReferenceLine("efficiency 1", "100%", "$1$", ":")
_ZETA_LABEL = r"Deviation $\zeta$ from the mean efficiency"
_EFFICIENCY_LABEL = r"Efficiency $\eta + \zeta$"


def fig2(
    cycles: Engine | Iterable[Engine] | Measurement, axes: Iterable[Axes] | None = None
) -> Figure:
    """Draw Fig. 2 for one engine or several: the densities of P and ζ, on two ``axes`` if given.

    An engine is a `Cycle`, an `Oscillator` of one, or an `Apparatus`. The legend gives its
    period, ramps included, and any other parameters that distinguish it from the others.

    A `Measurement` is drawn as histograms of its cycles, with error bars, over the exact densities
    of its ``engine``, whose η and mean heat input define ζ. The power is then in k_B T_C per
    second, where T_C is the lowest temperature.

    Examples
    --------
    >>> import curzon_ahlborn as ca
    >>> hot, cold = ca.Bath(600, 1.2), ca.Bath(300, 1)
    >>> figure = fig2([ca.max_power_cycle(hot, cold, period=period) for period in (5, 20, 50)])
    >>> len(figure.axes)
    2
    """
    if isinstance(cycles, Measurement):
        return _draw_measured_fig2(cycles, axes)
    engines = _validate_engines(cycles)
    # Compute the distributions first, so that an exception leaves no partial figure.
    distributions = [efficiency_distribution(engine) for engine in engines]
    power_ax, efficiency_ax = resolve_axes(axes, 2, height=4.8)
    power_density(engines, power_ax)
    _draw_efficiency_panel(engines, distributions, efficiency_ax)
    return get_root_figure(power_ax)


@with_book_style
def _draw_measured_fig2(result: Measurement, axes: Iterable[Axes] | None) -> Figure:
    (engine,) = _validate_engines(result.engine)
    # With the measured η and ⟨Q_H⟩ in ζ, their errors would shift and stretch the whole histogram.
    mean_heat_input = -engine.mean_work / engine.efficiency
    zeta = -(result.work + engine.efficiency * result.heat_input) / mean_heat_input
    summary = CycleSummary.from_cycle(engine)
    power_unit_w = Boltzmann * min(summary.temperatures)  # k_B T_C per second
    power = -result.work / engine.period / power_unit_w
    exact_power, exact_zeta = power_distribution(engine), efficiency_distribution(engine)
    power_ax, efficiency_ax = resolve_axes(axes, 2, height=4.8)

    mean_power = engine.mean_power / power_unit_w
    half_range = _HALF_RANGE_STD * exact_power.std() / power_unit_w
    power_ax.set_xlim(
        min(mean_power, power.mean()) - half_range, max(mean_power, power.mean()) + half_range
    )
    power_ax.set(xlabel="Power $P$ ($k_BT_C$/s)", ylabel="Probability density (s/$k_BT_C$)")
    draw_reference_lines(power_ax, [summary], {_MEAN_POWER_LINE: [mean_power]}, show_symbols=False)
    use_scientific_notation(power_ax)

    half_range = max(_HALF_RANGE_STD * exact_zeta.std(), 1.1 * engine.efficiency)
    efficiency_ax.set_xlim(-half_range, max(half_range, 1.1 * (1 - engine.efficiency)))
    efficiency_ax.set(xlabel=_ZETA_LABEL, ylabel=r"Probability density $p(\zeta)$")
    _draw_efficiency_scale([summary], efficiency_ax)

    panels = (power_ax, exact_power, power_unit_w, power), (efficiency_ax, exact_zeta, 1.0, zeta)
    for ax, distribution, unit, values in panels:
        # The second grid resolves a peak that is much narrower than the axes.
        mean, std = distribution.mean() / unit, distribution.std() / unit
        peak_x = mean + std * np.linspace(-_HALF_RANGE_STD, _HALF_RANGE_STD, _POINT_COUNT)
        x = np.union1d(np.linspace(*ax.get_xlim(), _POINT_COUNT // 5), peak_x)
        ax.plot(x, unit * distribution.pdf(unit * x), "-", color=COLORS[0], label="Exact")
        draw_histogram_points(ax, result, values)
        ax.set_ylim(bottom=0)
        ax.legend(loc="upper left", **LEGEND_STYLE)
    return get_root_figure(power_ax)


@with_book_style
def power_density(cycles: Engine | Iterable[Engine], ax: Axes | None = None) -> Axes:
    """Draw Fig. 2(a): the density of the power, with a dotted line at its mean.

    A second call on the same axes adds its curves, and keeps the labels that you have changed.
    """
    cycle_list = validate_cycles(cycles)
    distributions = [power_distribution(cycle) for cycle in cycle_list]
    ax = resolve_single_axes(ax)
    summaries = [CycleSummary.from_cycle(cycle) for cycle in cycle_list]
    if not get_density_curves(ax):
        ax.set(xlabel="Power $P$", ylabel="Probability density $p(P)$")
        if all(cycle.in_si for cycle in summaries):
            ax.set(xlabel=f"{ax.get_xlabel()} (W)", ylabel=f"{ax.get_ylabel()} (1/W)")
            use_scientific_notation(ax)
    plotted_cycles = _draw_densities(
        ax, summaries, distributions, [cycle.mean_power for cycle in summaries]
    )
    draw_reference_lines(
        ax,
        plotted_cycles,
        {_MEAN_POWER_LINE: [cycle.mean_power for cycle in plotted_cycles]},
        show_symbols=True,
    )
    return ax


def efficiency_density(cycles: Engine | Iterable[Engine], ax: Axes | None = None) -> Axes:
    """Draw Fig. 2(b): the density of ζ, with the lines and the scale of `efficiency_scale`."""
    engines = _validate_engines(cycles)
    distributions = [efficiency_distribution(engine) for engine in engines]
    return _draw_efficiency_panel(engines, distributions, resolve_single_axes(ax))


@with_book_style
def efficiency_scale(cycles: Engine | Iterable[Engine], ax: Axes) -> Axes:
    """Mark the efficiency η + ζ on ``ax``, whose x coordinate is ζ.

    This labels the ζ axis, and draws labelled lines where η + ζ is 0, Carnot's efficiency
    and 1. If the engines share their mean efficiency η, the top edge becomes a scale of η + ζ,
    in per cent. If not, no one scale would be right, and each has its own lines in the colour of
    its curve. A second call replaces the first. Carnot's efficiency is that between the highest
    and the lowest temperature.
    """
    engines = [CycleSummary.from_cycle(engine) for engine in _validate_engines(cycles)]
    ax = resolve_single_axes(ax)
    ax.set_xlabel(_ZETA_LABEL)
    return _draw_efficiency_scale(engines, ax)


def _draw_efficiency_scale(engines: list[CycleSummary], ax: Axes) -> Axes:
    """Draw the efficiency reference lines, and a top axis of η + ζ if all ``engines`` share η."""
    line_positions = _locate_efficiency_lines(engines)
    draw_reference_lines(ax, engines, line_positions, title="Efficiency", show_symbols=False)
    zero_lines = [
        line
        for line in ax.lines
        if str(line.get_label()).startswith(f"_{_ZERO_EFFICIENCY_LINE.curve_name}")
    ]
    eta = [-float(np.ravel(line.get_xdata())[0]) for line in zero_lines]
    ax.tick_params(axis="x", which="both", top=not are_all_close(eta))
    if are_all_close(eta):
        secondary_axis = ax.secondary_xaxis(
            "top", (partial(np.add, eta[0]), partial(np.add, -eta[0]))
        )
        secondary_axis.set_xlabel(rf"{_EFFICIENCY_LABEL}, with mean $\eta$ = {100 * eta[0]:.3g}%")
        secondary_axis.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        secondary_axis.xaxis.set_major_formatter(PercentFormatter(xmax=1))
        match_label_color(secondary_axis, ax)
        tag_as_replaceable(secondary_axis)
    return ax


@with_book_style
def _draw_efficiency_panel(engines: list[Engine], distributions: Sequence[Any], ax: Axes) -> Axes:
    summaries = [CycleSummary.from_cycle(engine) for engine in engines]
    if not get_density_curves(ax):
        ax.set(xlabel=_ZETA_LABEL, ylabel=r"Probability density $p(\zeta)$")
    line_positions = [
        x for positions in _locate_efficiency_lines(summaries).values() for x in positions
    ]
    return _draw_efficiency_scale(_draw_densities(ax, summaries, distributions, line_positions), ax)


def _validate_engines(cycles: Engine | Iterable[Engine]) -> list[Engine]:
    """Return ``cycles`` as a list, and raise ValueError unless each has an efficiency."""
    cycle_list = validate_cycles(cycles)
    for index, cycle in enumerate(cycle_list):
        if not cycle.is_engine:
            subject = "this cycle" if len(cycle_list) == 1 else f"cycles[{index}]"
            raise ValueError(
                f"only an engine has an efficiency, but {subject} consumes work or delivers none "
                f"(mean_work = {cycle.mean_work:.6g}); plot.power_density shows its power alone"
            )
        _ = cycle.efficiency  # raises if a table requires heat_input_s and has none
    return cycle_list


def _locate_efficiency_lines(engines: list[CycleSummary]) -> dict[ReferenceLine, list[float]]:
    """Return, for each engine, the ζ at which η + ζ is 0, Carnot's efficiency and 1."""
    carnot = np.array([1 - min(cycle.temperatures) / max(cycle.temperatures) for cycle in engines])
    eta = np.array([engine.efficiency for engine in engines], dtype=float)
    return {
        _ZERO_EFFICIENCY_LINE: list(-eta),
        _CARNOT_EFFICIENCY_LINE: list(carnot - eta),
        _UNIT_EFFICIENCY_LINE: list(1 - eta),
    }


def _draw_densities(
    ax: Axes, cycles: list[CycleSummary], distributions: Sequence[Any], line_positions: list[float]
) -> list[CycleSummary]:
    """Add the densities to ``ax``, and return the summaries of all cycles that it now shows.

    The x limits are extended to include ``line_positions``.
    """
    moments = [(distribution.mean(), distribution.std()) for distribution in distributions]
    margin = 0.1 * (max(line_positions) - min(line_positions))
    x_bounds = [mean + sign * _HALF_RANGE_STD * std for mean, std in moments for sign in (-1, 1)]
    x_bounds += [
        min(line_positions) - margin,
        max(line_positions) + margin,
        *(ax.get_xlim() if get_density_curves(ax) else ()),
    ]
    limits = np.array([min(x_bounds), max(x_bounds)])
    for cycle, distribution, (mean, std) in zip(cycles, distributions, moments, strict=True):
        # The sinh grid is densest at the mean, to resolve a narrow peak beside a wide one.
        start, stop = np.arcsinh((limits - mean) / std)
        x = mean + std * np.sinh(np.linspace(start, stop, _POINT_COUNT))
        add_density_curve(ax, x, distribution.pdf(x), cycle)
    label_density_curves(ax)
    ax.set_xlim(*limits)
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=0)
    previous_legend = ax.get_legend()
    title = None if previous_legend is None else previous_legend.get_title().get_text()
    legend = ax.legend(loc="upper left", title=title, title_fontsize=8, **LEGEND_STYLE)
    # A wide legend would cover the peak, so raise the upper y limit to avoid the overlap.
    legend_box = legend.get_window_extent().transformed(ax.transAxes.inverted())
    if legend_box.x1 > 0.45:
        ax.set_ylim(top=ax.get_ylim()[1] / max(legend_box.y0, 0.4))
    return list(get_density_curves(ax).values())
