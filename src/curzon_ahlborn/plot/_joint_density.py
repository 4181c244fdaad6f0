"""The joint density of work and hot heat."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap

from .._numerics.arrays import Floats
from ..models import Engine, LinearModel
from ..statistics.distributions._joint_distribution import JointDistribution
from ..statistics.distributions.ratio import compute_mode_boundaries, mode_probabilities
from ._arguments import match_label_color, resolve_axes, use_scientific_notation
from .style import GREY, LEGEND_STYLE, with_book_style

_POINT_COUNT = 201  # along each axis
_HALF_RANGE_STD = 3.6  # standard deviations shown on each side of the mean
_COLOR_BAND_COUNT = 5  # two per decade; the density's error is far below the lowest level
_LABEL_HALF_SIZE = np.array([0.14, 0.08])  # of a sector's label, in axes coordinates
_MIN_LABEL_CLEARANCE = 0.5  # a label with less clearance is omitted; 1 is an exact fit
_LEGEND_CORNER = 0.5, 0.68  # the legend's lower left corner, in axes coordinates
_TIMES_SIGN = r"{\times}"
_COLORMAP = LinearSegmentedColormap.from_list("density", ["#FFF8E3", "#F2C14E", "#B86B00"])


@with_book_style
def joint_density(cycle: Engine, ax: Axes | None = None, *, cycles: int = 1) -> Axes:
    """Draw the joint density of the hot heat Q_H and the work W, summed over ``cycles`` cycles.

    Lines from the origin divide the plane as `mode_probabilities` does, and each visible sector
    is labelled with its probability. The density is smoothed over about a twentieth of its width.

    Examples
    --------
    >>> import curzon_ahlborn as ca
    >>> hot, cold = ca.Bath(600, 1.2), ca.Bath(300, 1)
    >>> ax = joint_density(ca.max_power_cycle(hot, cold, period=20))
    >>> ax.get_ylabel()
    'Work on the particle $W$'
    """
    distribution = JointDistribution.from_cycle(cycle, cycles, central=True)
    probabilities = mode_probabilities(cycle, cycles)
    (ax,) = resolve_axes(ax, 1, parameter_name="ax", height=2.8)
    mean_heat = distribution.heat_rms * distribution.mean[1]
    mean_work = distribution.cycle_count * distribution.model.mean_work
    deviations = np.linspace(-_HALF_RANGE_STD, _HALF_RANGE_STD, _POINT_COUNT)
    heat = mean_heat + distribution.heat_rms * deviations
    work_std = math.hypot(distribution.residual_rms, distribution.slope * distribution.heat_rms)
    work = mean_work + work_std * deviations
    density = distribution.compute_density(heat, work)
    levels = _compute_color_levels(density.max())
    image = ax.imshow(
        density,
        cmap=_COLORMAP.with_extremes(under="white"),
        norm=BoundaryNorm(levels, _COLORMAP.N),
        origin="lower",
        extent=(*_compute_extent(heat), *_compute_extent(work)),
        aspect="auto",
        interpolation="bilinear",
        interpolation_stage="data",
        label="joint density",
    )
    colorbar = ax.figure.colorbar(image, ax=ax, label=r"Density $p(Q_H, W)$", pad=0.02)
    colorbar.set_ticks(levels.tolist(), labels=[_format_level(level) for level in levels])
    ax.plot(mean_heat, mean_work, "+", color="black", markersize=7, label="Mean")
    ax.set(xlim=heat[[0, -1]], ylim=work[[0, -1]])
    ax.set(xlabel="Heat from the hot bath $Q_H$", ylabel="Work on the particle $W$")
    if isinstance(cycle, LinearModel):
        ax.set(xlabel="Heat input $Q_H$ (J)", ylabel="Work on the particle $W$ (J)")
        colorbar.set_label(r"Density $p(Q_H, W)$ (1/J$^2$)")
        use_scientific_notation(ax)
    match_label_color(colorbar.ax, ax)
    _draw_mode_sectors(ax, compute_mode_boundaries(distribution), probabilities)
    ax.legend(loc="upper right", **LEGEND_STYLE)
    return ax


def _compute_color_levels(peak: float) -> Floats:
    """Return levels of the form 1 or 3 × 10^k, of which the last exceeds ``peak``."""
    candidates = np.outer(10.0 ** (math.floor(math.log10(peak)) + np.arange(-4, 2)), [1, 3]).ravel()
    stop = np.searchsorted(candidates, peak, side="right") + 1
    levels: Floats = candidates[:stop][-_COLOR_BAND_COUNT - 1 :]
    return levels


def _format_level(level: float) -> str:
    """Format ``level`` as mathtext, with one significant digit."""
    digit, exponent = f"{level:.0e}".split("e")
    return rf"${'' if digit == '1' else digit + _TIMES_SIGN}10^{{{int(exponent)}}}$"


def _compute_extent(centers: Floats) -> tuple[float, float]:
    """Return the outer edges of the pixels with the uniformly spaced ``centers``."""
    half_step = (centers[1] - centers[0]) / 2
    return centers[0] - half_step, centers[-1] + half_step


def _draw_mode_sectors(
    ax: Axes, rays: dict[str, tuple[float, float]], probabilities: dict[str, float]
) -> None:
    """Draw ``rays``, and label each sector at the position with the largest clearance."""
    low, high = np.array([ax.get_xlim(), ax.get_ylim()]).T
    origin, directions = -low / (high - low), np.array(list(rays.values())) / (high - low)
    directions /= np.hypot(*directions.T)[:, None]  # unit vectors in axes coordinates
    labeled_rays = {
        "engine beyond Carnot": ("--", r"$-W = \eta_C Q_H$"),
        "heater": (":", "$-W = Q_H$"),
    }
    for name, direction in zip(rays, directions, strict=True):
        linestyle, label = labeled_rays.get(name, ("-", f"_start of the wedge: {name}"))
        end = direction * (high - low) * (2 + np.hypot(*origin))
        ax.plot(
            [0, end[0]], [0, end[1]], color=GREY, linestyle=linestyle, linewidth=0.8, label=label
        )
    grid = np.linspace(_LABEL_HALF_SIZE, 1 - _LABEL_HALF_SIZE, 41)
    candidates = np.stack(np.meshgrid(*grid.T), axis=-1).reshape(-1, 2)
    # Distances are positive on the clockwise side of a ray. Their unit is the label's half width
    # and half height, so the label fits where the clearance is at least 1.
    normals = directions[:, ::-1] * [1, -1]
    signed_distances = (candidates - origin) @ normals.T / (np.abs(normals) @ _LABEL_HALF_SIZE)
    frame_clearance = (np.minimum(candidates, 1 - candidates) / _LABEL_HALF_SIZE).min(axis=1)
    frame_clearance[(candidates > _LEGEND_CORNER).all(axis=1)] = 0
    for index, name in enumerate(rays):
        next_index = (index + 1) % len(rays)
        clearance = np.minimum(signed_distances[:, index], -signed_distances[:, next_index])
        clearance = np.minimum(clearance, frame_clearance)
        if clearance.max() > _MIN_LABEL_CLEARANCE:
            short_name = name.replace("engine beyond", "beyond")
            text = f"{short_name}\n{_format_percentage(probabilities[name])}"
            x, y = candidates[clearance.argmax()]
            ax.text(x, y, text, transform=ax.transAxes, ha="center", va="center", fontsize=8)


def _format_percentage(probability: float) -> str:
    if probability < 0.001:
        return "< 0.1%"
    if probability > 0.999:
        return "> 99.9%"
    return f"{probability:.1%}"
