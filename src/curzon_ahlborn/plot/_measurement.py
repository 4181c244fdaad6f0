"""Plots of a `Measurement` against the exact results of its engine, and of a `Calibration`."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._common.validate import validate_type
from ..analysis import Calibration, Measurement
from ..statistics.distributions import work_distribution
from ._arguments import get_root_figure, resolve_axes, use_scientific_notation
from ._measured_data import DATA_COLOR, draw_data_points, make_time_grid
from .style import COLORS, COLUMN_WIDTH_INCHES, LEGEND_STYLE, subplots, with_book_style

_POINT_COUNT = 400
_TAIL_PROBABILITY = 0.002  # the probability outside the plotted range, on each side
_MODEL_COLOR = COLORS[0]


@with_book_style
def record(found: Measurement, axes: Iterable[Axes] | None = None) -> Figure:
    """Plot the result of `measure` beside the exact results, on two ``axes`` if given.

    The first panel has ⟨x²⟩ over one cycle, with standard errors. The second has the histogram of
    one cycle's work, on its exact density. Both are in SI units.
    """
    engine, work = validate_type("found", found, Measurement).engine, found.work
    distribution = work_distribution(engine)  # may raise, so call it before creating the figure
    variance_ax, work_ax = resolve_axes(axes, 2, height=4.4)

    t = make_time_grid(found)
    variance_ax.plot(t, engine.position_variance(t), "-", color=_MODEL_COLOR, label="Exact")
    draw_data_points(
        variance_ax, found.phase_s, found.mean_square_m2, found.mean_square_error_m2, "Record"
    )
    variance_ax.set(xlabel="Time in the cycle (s)", ylabel=r"$\langle x^2\rangle$ (m$^2$)")
    variance_ax.set_xlim(t[0], t[-1])

    quantiles = np.append(
        distribution.ppf([_TAIL_PROBABILITY, 1 - _TAIL_PROBABILITY]),
        np.quantile(work, [_TAIL_PROBABILITY, 1 - _TAIL_PROBABILITY]),
    )
    bin_count = int(np.clip(3 * len(work) ** (1 / 3), 8, 80))
    counts, edges = np.histogram(work, bin_count, (quantiles.min(), quantiles.max()))
    # Normalized by all cycles, including those outside the bins.
    density = counts / len(work) / np.diff(edges)
    work_ax.stairs(density, edges, fill=True, color=DATA_COLOR, alpha=0.6, label="Record")
    w = np.union1d(
        np.linspace(edges[0], edges[-1], 50), np.linspace(quantiles[0], quantiles[1], _POINT_COUNT)
    )
    work_ax.plot(w, distribution.pdf(w), "-", color=_MODEL_COLOR, label="Exact")
    work_ax.set(xlabel="Work $W$ in one cycle (J)", ylabel="Probability density (1/J)")
    work_ax.set_xlim(edges[0], edges[-1])
    for ax in (variance_ax, work_ax):
        ax.set_ylim(bottom=0)
        use_scientific_notation(ax)
        ax.locator_params(axis="x", nbins=5)
        ax.legend(**LEGEND_STYLE)
    return get_root_figure(variance_ax)


@with_book_style
def calibration(fit: Calibration, axes: Iterable[Axes] | None = None) -> Figure:
    """Plot the fit of `calibrate` and its residuals, on four ``axes`` if given.

    The first panel has the mean square of the calibrated signal over one cycle, and that of the
    fitted model, both with the motion blur and the noise. The others have the variance of the
    residuals, which is 1 throughout if the model fits. A wrong row of the table shows against the
    time in the cycle, a filter against the frequency, and saturation against the position.
    """
    start = validate_type("fit", fit, Calibration).engine.time_s[0]
    phase_average, phase, fitted = fit._compute_mean_square()
    residuals = fit._compute_residuals()
    if axes is None:
        axes = subplots(2, 2, figsize=(1.5 * COLUMN_WIDTH_INCHES, 3.7))[1]
        for letter, ax in zip("abcd", resolve_axes(axes, 4), strict=True):
            ax.set_title(f"({letter})", loc="left", pad=3)
    fit_ax, *residual_axes = resolve_axes(axes, 4)

    fit_ax.plot(start + phase, fitted, "-", color=_MODEL_COLOR, label="Fit")
    draw_data_points(
        fit_ax, start + phase_average.phase, phase_average.mean, phase_average.error, "Signal"
    )
    fit_ax.set(xlabel="Time in the cycle (s)", ylabel=r"$\langle x^2\rangle$ (m$^2$)")
    fit_ax.set_ylim(bottom=0)
    fit_ax.legend(**LEGEND_STYLE)

    by_phase = residuals.by_phase
    profiles = {
        "Time in the cycle (s)": by_phase._replace(centre=start + by_phase.centre),
        "Frequency (Hz)": residuals.by_frequency,
        "Predicted position (m)": residuals.by_position,
    }
    for ax, (x_label, profile) in zip(residual_axes, profiles.items(), strict=True):
        ax.axhline(1, color=_MODEL_COLOR, linewidth=0.8, label="Fit")
        draw_data_points(ax, *profile, "Residuals")
        ax.set(xlabel=x_label, ylabel="Residuals' variance")
        # Show at least 0.8 to 1.2, or autoscaling would magnify the statistical noise.
        y_min, y_max = ax.get_ylim()
        ax.set_ylim(max(min(y_min, 0.8), 0), max(y_max, 1.2))
    for ax in (fit_ax, *residual_axes):
        use_scientific_notation(ax)
        ax.locator_params(axis="x", nbins=4)
    residual_axes[1].set_xscale("log")
    return get_root_figure(fit_ax)
