"""Fig. 1 of the paper, and its panels, for any process."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._numerics.arrays import Floats
from ..analysis import Measurement
from ..models import Columns, LinearModel
from ..models.oscillator import Oscillator
from ..protocol.process import Process
from ._arguments import (
    get_root_figure,
    match_label_color,
    resolve_axes,
    resolve_single_axes,
    use_scientific_notation,
)
from ._corners import find_corners
from ._measured_data import TIME_UNIT_S, convert_to_laboratory_units, draw_measured_cycle
from ._table_traces import compute_table_traces, mark_downsampling
from ._traces import MAX_CORNER_COUNT, Trace, compute_process_traces
from .style import COLORS, HOT, with_book_style

_LAMBDA_LABEL = r"$\lambda/\lambda_1$"
_THETA_LABEL = "Effective\ntemperature $\\theta$"
_LOG_SCALE_THRESHOLD = 30  # the ratio max λ / min λ above which the λ axis is logarithmic
_BATH_CURVE_STYLE: dict[str, Any] = {"color": COLORS[1], "linestyle": (0, (1, 1)), "linewidth": 1.1}
_HEAT_INPUT_STYLE: dict[str, Any] = {"color": HOT, "alpha": 0.1, "linewidth": 0}
DrivenSystem = Process | Oscillator | LinearModel


def fig1(cycle: DrivenSystem | Measurement, axes: Iterable[Axes] | None = None) -> Figure:
    """Draw Fig. 1 for any cycle: the λ–θ diagram, λ(t) and θ(t), on three ``axes`` if given.

    For an `Oscillator`, θ is the mean energy, and time runs through the ramps too. An
    `Apparatus` has its stiffness k for λ, its bath's temperature beside θ, and its
    ``heat_input_s`` shaded. Its θ, in kelvins, is k⟨x²⟩/k_B, or with a mass the mean energy over
    k_B. A long table is downsampled to a few thousand rows, which include its peaks.

    A `Measurement` is drawn with error bars over the exact curves of its ``engine``, in ms, pN/µm
    and kelvins. The second panel then also has the standard deviation of the position, in nm.

    Examples
    --------
    >>> import curzon_ahlborn as ca
    >>> figure = fig1(ca.max_power_cycle(ca.Bath(600, 1.2), ca.Bath(300, 1), period=5))
    >>> len(figure.axes)
    3
    """
    system = cycle.engine if isinstance(cycle, Measurement) else cycle
    traces, time_unit_s = _compute_traces(system), 1.0
    if isinstance(cycle, Measurement):
        traces, time_unit_s = convert_to_laboratory_units(traces), TIME_UNIT_S
    diagram_ax, lambda_ax, theta_ax = resolve_axes(axes, 3, height=5, height_ratios=[1.7, 1, 1.15])
    _draw_diagram(system, traces, diagram_ax)
    _draw_time_series(system, traces, lambda_ax, theta_ax, time_unit_s)
    if isinstance(cycle, Measurement):
        draw_measured_cycle(cycle, diagram_ax, lambda_ax, theta_ax)
        _add_stroke_legend(traces, diagram_ax)  # again, now with the data
    return get_root_figure(diagram_ax)


def cycle_diagram(cycle: DrivenSystem, ax: Axes | None = None) -> Axes:
    """Draw the path in the λ–θ plane, with its corners lettered and the baths' temperatures."""
    return _draw_diagram(cycle, _compute_traces(cycle), resolve_single_axes(ax))


def protocol(cycle: DrivenSystem, axes: Iterable[Axes] | None = None) -> Sequence[Axes]:
    """Draw λ(t) and θ(t) over one period, on two ``axes`` if given."""
    traces = _compute_traces(cycle)
    lambda_ax, theta_ax = resolve_axes(axes, 2)
    _draw_time_series(cycle, traces, lambda_ax, theta_ax)
    _add_stroke_legend(traces, lambda_ax)
    return lambda_ax, theta_ax


def _compute_traces(cycle: DrivenSystem) -> list[Trace]:
    return (
        compute_table_traces(cycle)
        if isinstance(cycle, LinearModel)
        else compute_process_traces(cycle)
    )


@with_book_style
def _draw_diagram(cycle: DrivenSystem, traces: list[Trace], ax: Axes) -> Axes:
    """Draw ``traces`` in the λ–θ plane, with direction arrows and lettered corners."""
    is_table = isinstance(cycle, LinearModel)
    for trace in traces:
        x, y = trace.work_parameter, trace.temperature
        ax.plot(x, y, label=trace.label, **trace.line_style)
        middle = len(x) // 2
        half_span = 1 + is_table * len(x) // 16  # a longer arrow averages a table's noise
        tail, head = ((x[i], y[i]) for i in (middle - half_span, middle + half_span))
        color = trace.line_style["color"]
        arrow = {"arrowstyle": "-|>", "color": color, "lw": 0, "mutation_scale": 12}
        ax.annotate("", head, tail, arrowprops=arrow)
    corner_points = find_corners(cycle, traces)
    if len(corner_points) <= MAX_CORNER_COUNT:
        corners = np.array(list(corner_points.values()))
        label_offsets = np.where(np.log(corners) >= np.log(corners).mean(axis=0), 6, -6)
        ax.plot(*corners.T, "o", color="black", label="_corners")
        for letter, corner, offset in zip(corner_points, corners, label_offsets, strict=True):
            ax.annotate(
                letter, corner, offset, textcoords="offset points", ha="center", va="center"
            )
    mark_downsampling(traces, ax)
    _draw_bath_lines(traces, ax)
    _add_stroke_legend(traces, ax)
    ax.set_xscale(_select_lambda_scale(traces))
    if is_table:
        _draw_bath_curve(traces, [trace.work_parameter for trace in traces], ax)
        ax.set(xlabel="Stiffness $k$ (N/m)", ylabel=r"Effective temperature $\theta$ (K)")
        use_scientific_notation(ax)
    else:
        ax.set(xlabel=f"Work parameter {_LAMBDA_LABEL}", ylabel=r"Effective temperature $\theta$")
    ax.margins(0.1, 0.19)
    return ax


@with_book_style
def _draw_time_series(
    cycle: DrivenSystem,
    traces: list[Trace],
    lambda_ax: Axes,
    theta_ax: Axes,
    time_unit_s: float = 1,
) -> None:
    """Draw λ(t) on ``lambda_ax`` and θ(t) on ``theta_ax``."""
    for trace in traces:
        lambda_ax.plot(trace.time, trace.work_parameter, label=trace.label, **trace.line_style)
        theta_ax.plot(trace.time, trace.temperature, label=trace.label, **trace.line_style)
    mark_downsampling(traces, lambda_ax, theta_ax)
    _draw_bath_lines(traces, theta_ax)
    lambda_ax.set_yscale(_select_lambda_scale(traces))
    lambda_ax.margins(y=0.12)
    theta_ax.margins(y=0.33)
    if isinstance(cycle, LinearModel):
        _draw_bath_curve(traces, [trace.time for trace in traces], theta_ax)
        _shade_heat_input(cycle.columns, theta_ax, time_unit_s)
        for ax, label in ((lambda_ax, "Stiffness\n$k$ (N/m)"), (theta_ax, f"{_THETA_LABEL} (K)")):
            ax.set(xlabel="Time $t$ (s)", ylabel=label)
            use_scientific_notation(ax)
    else:
        lambda_ax.set(xlabel="Time $t$", ylabel=f"Work\nparameter {_LAMBDA_LABEL}")
        theta_ax.set(xlabel="Time $t$", ylabel=_THETA_LABEL)


def _draw_bath_curve(traces: list[Trace], x_values: list[Floats], ax: Axes) -> None:
    """Draw a table's bath temperature against ``x_values``, with a gap where the bath is off."""
    parts = [
        (x, trace.bath_temperature) if trace.bath_temperature is not None else ([np.nan], [np.nan])
        for x, trace in zip(x_values, traces, strict=True)
        if not trace.is_quench
    ]
    if parts:
        ax.plot(*np.concatenate(parts, axis=1), label="_bath", zorder=3, **_BATH_CURVE_STYLE)


def _shade_heat_input(columns: Columns, ax: Axes, time_unit_s: float) -> None:
    """Shade the interval ``heat_input_s``, in two parts if it wraps around the period."""
    if columns.heat_input_s is None:
        return
    (input_start, input_end), (start, end) = columns.heat_input_s, columns.time_s[[0, -1]]
    if input_end > end and not np.isclose(input_end - start, columns.period):
        input_end -= columns.period
    spans = (
        [(input_start, input_end)]
        if input_start < input_end
        else [(start, input_end), (input_start, end)]
    )
    spans = [(first / time_unit_s, last / time_unit_s) for first, last in spans]
    for span in filter(np.ptp, spans):
        ax.axvspan(*span, label="_heat input", **_HEAT_INPUT_STYLE)
    center, transform = np.mean(max(spans, key=np.ptp)), ax.get_xaxis_transform()
    ax.text(center, 0.07, "Heat input", color=HOT, ha="center", fontsize=8, transform=transform)


def _select_lambda_scale(traces: list[Trace]) -> str:
    log_lambda = np.log(np.concatenate([trace.work_parameter for trace in traces]))
    return "log" if np.ptp(log_lambda) > np.log(_LOG_SCALE_THRESHOLD) else "linear"


def _draw_bath_lines(traces: list[Trace], ax: Axes) -> None:
    """Draw labelled horizontal lines at the coldest and the hottest bath's temperature."""
    styles = {trace.bath_style.temperature: trace.bath_style for trace in traces}
    for temperature, style in styles.items():
        if temperature is not None and style.symbol:
            color, label = style.color, f"_{style.symbol}"
            ax.axhline(temperature, color=color, linestyle=":", linewidth=0.9, label=label)
            is_cold = style.symbol == "$T_C$"
            ax.annotate(
                f"{style.bath_label}, {style.symbol}",
                (1, temperature) if is_cold else (0, temperature),
                (-6, -2) if is_cold else (6, 1),
                xycoords=ax.get_yaxis_transform(),
                textcoords="offset points",
                ha="right" if is_cold else "left",
                va="top" if is_cold else "bottom",
                color=color,
                fontsize=8,
            )


@with_book_style
def _add_stroke_legend(traces: list[Trace], ax: Axes) -> None:
    """Add a legend of the stroke types above the axes, where it cannot overlap a curve."""
    line_styles = {trace.bath_style.stroke_label: trace.line_style for trace in traces}
    if any(trace.bath_temperature is not None for trace in traces):
        line_styles["Bath's $T$"] = _BATH_CURVE_STYLE
    handles: list[Any] = [
        Line2D([], [], label=name, **style) for name, style in line_styles.items()
    ]
    handles += [data for data in ax.containers if data.get_label() == "Measured"]
    legend = ax.legend(
        handles=handles,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2 if 4 in (len(line_styles), len(handles)) else 3,
        borderaxespad=0.1,
        borderpad=0.2,
        columnspacing=0.8,
        handlelength=1.7,
        handletextpad=0.4,
    )
    match_label_color(legend, ax)
