"""The data of a `Measurement` in Figs. 1 and 2, in laboratory units."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.constants import micro, milli, nano

from .._numerics.arrays import Floats
from ..analysis import Measurement
from ._traces import Trace
from .style import COLORS, with_book_style

DATA_COLOR = COLORS[2]  # in Fig. 1, red, blue and orange belong to the baths
TIME_UNIT_S = milli
_STIFFNESS_UNIT_N_PER_M = micro  # pN/µm
_POINT_COUNT = 500
_DATA_STYLE: dict[str, Any] = {"fmt": "o", "markersize": 2.5, "elinewidth": 0.8, "capsize": 0}


def convert_to_laboratory_units(traces: list[Trace]) -> list[Trace]:
    """Convert a table's ``traces`` from SI units to ms and pN/µm."""
    return [
        replace(
            trace,
            time=trace.time / TIME_UNIT_S,
            work_parameter=trace.work_parameter / _STIFFNESS_UNIT_N_PER_M,
        )
        for trace in traces
    ]


@with_book_style
def draw_measured_cycle(
    result: Measurement, diagram_ax: Axes, stiffness_ax: Axes, theta_ax: Axes
) -> None:
    """Add θ and the standard deviation of x to Fig. 1, and label its axes in laboratory units."""
    engine = result.engine
    time_ms = result.phase_s / TIME_UNIT_S
    stiffness = engine.columns.at(result.phase_s).stiffness / _STIFFNESS_UNIT_N_PER_M
    theta, theta_error = (
        result.effective_temperature_kelvin,
        result.effective_temperature_error_kelvin,
    )
    draw_data_points(diagram_ax, stiffness, theta, theta_error, "Measured")
    draw_data_points(theta_ax, time_ms, theta, theta_error, "Measured")

    width_ax = stiffness_ax.twinx()
    t = make_time_grid(result)
    exact_nm = np.sqrt(engine.position_variance(t)) / nano
    width_ax.plot(t / TIME_UNIT_S, exact_nm, "-", color=COLORS[0], lw=0.6, label="Exact width")
    # Subtracting a detector's noise can leave a mean square that is not positive.
    width_m = np.sqrt(np.where(result.mean_square_m2 > 0, result.mean_square_m2, np.nan))
    width_error_m = result.mean_square_error_m2 / (2 * width_m)
    draw_data_points(width_ax, time_ms, width_m / nano, width_error_m / nano, "Measured width")
    width_ax.set_ylabel(r"$\sqrt{\langle x^2\rangle}$ (nm)")

    diagram_ax.set_xlabel("Stiffness $k$ (pN/µm)")
    stiffness_ax.set(xlabel="Time $t$ (ms)", ylabel="Stiffness\n$k$ (pN/µm)")
    theta_ax.set_xlabel("Time $t$ (ms)")


def make_time_grid(result: Measurement) -> Floats:
    """Return the times of one cycle at which to draw an exact curve."""
    time_s = result.engine.time_s
    t = np.linspace(time_s[0], time_s[-1], _POINT_COUNT)
    return np.union1d(t, time_s) if len(time_s) < 3 * _POINT_COUNT else t  # with the rows' kinks


def draw_histogram_points(ax: Axes, result: Measurement, values: Floats) -> None:
    """Draw the density of ``values``, one per cycle of ``result``, between the x limits."""
    cycle_count = len(values)
    bin_count = int(np.clip(2.5 * cycle_count ** (1 / 3), 8, 80))
    edges = np.linspace(*ax.get_xlim(), bin_count + 1)
    bin_indices = np.digitize(values, edges) - 1
    probabilities, errors = np.empty((2, bin_count))
    for index in range(bin_count):
        is_in_bin = (bin_indices == index).astype(float)
        probabilities[index] = is_in_bin.mean()  # of all cycles, including those outside the bins
        errors[index] = result._estimate_error(is_in_bin)  # allows for correlated cycles
    errors = np.maximum(errors, 1 / cycle_count)  # an empty bin is uncertain by one count
    widths = np.diff(edges)
    draw_data_points(
        ax, edges[:-1] + widths / 2, probabilities / widths, errors / widths, "Measured"
    )


def draw_data_points(ax: Axes, x: Floats, y: Floats, errors: Floats, label: str) -> None:
    """Draw the points, with error bars unless one of ``errors`` is infinite."""
    y_errors = None if np.isinf(errors).any() else errors
    ax.errorbar(x, y, y_errors, color=DATA_COLOR, label=label, **_DATA_STYLE)
