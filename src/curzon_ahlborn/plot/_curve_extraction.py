"""Extraction of the data from the artists of one matplotlib axes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection, PolyQuadMesh, QuadMesh, TriMesh
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.contour import ContourSet
from matplotlib.image import AxesImage
from matplotlib.lines import AxLine, Line2D
from matplotlib.patches import FancyArrowPatch, Patch, StepPatch, Wedge
from matplotlib.path import Path
from matplotlib.transforms import Transform

from .._numerics.arrays import Floats

_ARC_POINT_COUNT = 8


@dataclass(frozen=True)
class Curve:
    """Named points, of shape (point_count, 2). NaN marks a missing or masked value."""

    name: str
    points: Floats
    y_error: Floats | float = np.nan
    z: Floats | float = np.nan


class _UnsupportedArtistError(Exception):
    """An artist's data cannot be represented as a `Curve`."""


def extract_curves(ax: Axes, *, include_lines: bool = True) -> tuple[list[Curve], list[str]]:
    """Return the visible curves of ``ax``, and the types of its unsupported artists."""
    if ax.name == "3d":
        return [], ["3-D axes"]
    curves: list[Curve] = []
    unsupported_types: list[str] = []
    container_artists: set[Artist] = set()
    bars_by_errorbar_id = {
        id(bars.errorbar): bars for bars in ax.containers if isinstance(bars, BarContainer)
    }
    for container in ax.containers:
        if isinstance(container, BarContainer | ErrorbarContainer):
            parts = container.get_children()
            container_artists.update(parts)
            if any(part.axes is ax and part.get_visible() for part in parts):
                if isinstance(container, BarContainer):
                    curves += _extract_bars(container)
                else:
                    curves += _extract_error_bars(
                        container,
                        _get_curve_name(bars_by_errorbar_id.get(id(container), container)),
                    )
    lines = ax.lines if include_lines else ()
    for artist in (*lines, *ax.patches, *ax.collections, *ax.images, *ax.tables):
        if artist not in container_artists and artist.get_visible():
            try:
                curves += list(_extract_artist(ax, artist))
            except _UnsupportedArtistError:
                unsupported_types.append(type(artist).__name__)
    return curves, unsupported_types


def format_number(value: float) -> str:
    """Return the shortest text that reads back as ``value``."""
    return repr(float(value)).removesuffix(".0")


def _to_floats(values: Any) -> Floats:
    """Convert ``values`` to a float array, with NaN for masked entries."""
    return np.asarray(np.ma.asarray(values, dtype=float).filled(np.nan), dtype=float)


def _get_curve_name(artist: Any) -> str:
    return str(artist.get_label() or "").lstrip("_")


def _extract_bars(bars: BarContainer) -> Iterator[Curve]:
    """Yield the centre and the length of each bar, and the bases unless all are 0."""
    patch_label = bars.patches[0].get_label()  # `hist` labels the first patch
    name = (
        _get_curve_name(bars)
        if str(patch_label).startswith("_") or not patch_label
        else str(patch_label)
    )
    column_order = slice(None, None, -1 if bars.orientation == "horizontal" else 1)
    start = _to_floats([bar.get_xy() for bar in bars.patches])[:, column_order]
    size = _to_floats([(bar.get_width(), bar.get_height()) for bar in bars.patches])[
        :, column_order
    ]
    center = start[:, 0] + size[:, 0] / 2
    yield Curve(name, np.column_stack([center, size[:, 1]])[:, column_order])
    if np.nan_to_num(start[:, 1]).any():
        yield Curve(f"{name} (base)", np.column_stack([center, start[:, 1]])[:, column_order])


def _extract_error_bars(bars: ErrorbarContainer, name: str) -> Iterator[Curve]:
    """Yield the points with a symmetric y error, and the endpoints of any other error bar."""
    line, _, whiskers = bars.lines
    directions = "x" * bars.has_xerr + "y" * bars.has_yerr
    endpoints = {
        direction: _to_floats([path.vertices for path in lines.get_paths()]).reshape(-1, 2, 2)
        for direction, lines in zip(directions, whiskers, strict=True)
    }
    if line is not None:
        curve = Curve(name, _to_floats(line.get_xydata()))
        if "y" in endpoints and len(endpoints["y"]) == len(curve.points):
            lower_error, upper_error = np.abs(endpoints["y"][:, :, 1].T - curve.points[:, 1])
            if np.allclose(lower_error, upper_error, rtol=1e-6, atol=0, equal_nan=True):
                curve = replace(curve, y_error=(lower_error + upper_error) / 2)
                del endpoints["y"]
        yield curve
    for direction, pairs in endpoints.items():
        yield Curve(f"{name} ({direction} low)", pairs[:, 0])
        yield Curve(f"{name} ({direction} high)", pairs[:, 1])


def _extract_artist(ax: Axes, artist: Artist) -> Iterator[Curve]:
    """Yield the curves of ``artist``, or raise `_UnsupportedArtistError`."""
    name, transform = _get_curve_name(artist), artist.get_transform()
    if isinstance(artist, AxLine):
        yield Curve(name, (transform - ax.transData).transform(artist.get_xydata()))
    elif isinstance(artist, Line2D):
        yield from _to_data_coordinates(ax, transform, Curve(name, _to_floats(artist.get_xydata())))
    elif isinstance(artist, StepPatch):
        values, edges, baseline = artist.get_data()
        points = np.column_stack([_compute_midpoints(_to_floats(edges)), _to_floats(values)])
        order = -1 if artist.orientation == "horizontal" else 1
        yield from _to_data_coordinates(ax, transform, Curve(name, points[:, ::order]))
        if baseline is not None and np.any(baseline):
            bases = np.column_stack(np.broadcast_arrays(points[:, 0], _to_floats(baseline)))
            yield from _to_data_coordinates(
                ax, transform, Curve(f"{name} (base)", bases[:, ::order])
            )
    elif isinstance(artist, FancyArrowPatch):
        pass  # an annotation arrow holds no data
    elif isinstance(artist, Patch) and not isinstance(artist, Wedge):
        path = artist.get_path().transformed(artist.get_patch_transform())
        yield from _extract_outlines(ax, artist.get_data_transform(), name, [(path, np.nan)])
    # Subclasses have non-uniform grids.
    elif isinstance(artist, AxesImage) and type(artist) is AxesImage:
        yield from _to_data_coordinates(ax, transform, _extract_image(artist))
    elif isinstance(artist, QuadMesh | PolyQuadMesh):
        yield from _to_data_coordinates(ax, transform, _extract_mesh(artist))
    elif isinstance(artist, ContourSet):
        yield from _extract_contours(ax, artist)
    elif isinstance(artist, PathCollection):
        points = _to_floats(artist.get_offsets())
        curve = Curve(name, points, z=_get_color_values(artist, len(points)))
        yield from _to_data_coordinates(ax, artist.get_offset_transform(), curve)
    elif isinstance(artist, Collection) and _has_absolute_paths(ax, artist):
        paths = artist.get_paths()
        shapes = list(zip(paths, _get_color_values(artist, len(paths)), strict=True))
        yield from _extract_outlines(ax, transform, name, shapes)
    else:
        raise _UnsupportedArtistError


def _has_absolute_paths(ax: Axes, collection: Collection) -> bool:
    """Return whether the paths are drawn without offsets, unlike those of a hexbin or a quiver."""
    has_offsets = (
        np.any(collection.get_offsets()) or collection.get_offset_transform() == ax.transData
    )
    return not (has_offsets or isinstance(collection, TriMesh))


def _get_color_values(collection: Collection, item_count: int) -> Floats:
    """Return the colour-mapped value of each item, or NaN if there is none."""
    values = collection.get_array()
    return (
        np.full(item_count, np.nan) if values is None else np.resize(_to_floats(values), item_count)
    )


def _to_data_coordinates(ax: Axes, transform: Transform, curve: Curve) -> Iterator[Curve]:
    """Yield ``curve`` in data coordinates, or nothing if it is in axes or figure coordinates."""
    if not len(curve.points):
        return
    is_data_coordinate = list(transform.contains_branch_separately(ax.transData))
    if all(is_data_coordinate):
        if transform != ax.transData and transform.contains_branch(ax.transData):
            curve = replace(curve, points=(transform - ax.transData).transform(curve.points))
        yield curve
    elif any(is_data_coordinate):  # a line or a band that spans the axes, such as `axvline`
        positions = list(dict.fromkeys(curve.points[:, is_data_coordinate.index(True)]))
        yield Curve(curve.name, np.where(is_data_coordinate, np.array(positions)[:, None], np.nan))
    elif not any(map(transform.contains_branch, (ax.transAxes, ax.figure.transFigure))):
        raise _UnsupportedArtistError


def _extract_outlines(
    ax: Axes, transform: Transform, name: str, shapes: list[tuple[Path, float]]
) -> Iterator[Curve]:
    """Yield the vertices of each (path, z) in ``shapes``. Multiple subpaths are numbered."""
    subpaths = [(points, z) for path, z in shapes for points in _split_subpaths(path)]
    for number, (points, z) in enumerate(subpaths, 1):
        label = name if len(subpaths) == 1 else f"{name} (part {number})"
        yield from _to_data_coordinates(ax, transform, Curve(label, points, z=z))


def _split_subpaths(path: Path) -> list[Floats]:
    """Return the vertices of each subpath. A path with Bézier arcs is sampled as one subpath."""
    vertices = _to_floats(path.vertices)
    if path.codes is None or not len(vertices):
        return [vertices] if len(vertices) else []
    codes = np.asarray(path.codes)
    if np.isin(codes, [Path.CURVE3, Path.CURVE4]).any():
        arc_parameters = np.linspace(0, 1, _ARC_POINT_COUNT + 1)[1:]
        segments: Any = path.iter_bezier()
        arcs = [
            arc(arc_parameters) if arc.degree > 1 else arc.control_points[-1:]
            for arc, _ in segments
        ]
        return [np.concatenate(arcs)]
    subpath_indices = np.split(np.arange(len(codes)), np.flatnonzero(codes == Path.MOVETO)[1:])
    return [vertices[np.where(codes[i] == Path.CLOSEPOLY, i[0], i)] for i in subpath_indices]


def _extract_contours(ax: Axes, contours: ContourSet) -> Iterator[Curve]:
    """Yield each contour with its level as z. A filled contour is named by its two levels."""
    name, levels = _get_curve_name(contours), list(_to_floats(contours.levels))
    lower_extension = [-np.inf] if contours.extend in ("min", "both") else []
    bounds = [*lower_extension, *levels, np.inf]
    bound_names = {bound: f"{bound:.10g}" for bound in bounds}  # hides the locator's rounding
    if len(set(bound_names.values())) < len(bound_names):
        bound_names = {bound: format_number(bound) for bound in bounds}
    for i, path in enumerate(contours.get_paths()):
        if contours.filled:
            label, z = f"{name} ({bound_names[bounds[i]]} to {bound_names[bounds[i + 1]]})", np.nan
        else:
            label, z = f"{name} ({bound_names[levels[i]]})", levels[i]
        yield from _extract_outlines(ax, contours.get_transform(), label, [(path, z)])


def _compute_midpoints(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def _extract_image(image: AxesImage) -> Curve:
    """Return the centres of the pixels, with their values as z."""
    z = _to_floats(image.get_array())
    if z.ndim != 2:  # RGB data
        raise _UnsupportedArtistError
    left, right, bottom, top = image.get_extent()
    y_start, y_end = (top, bottom) if image.origin == "upper" else (bottom, top)
    x = _compute_midpoints(np.linspace(left, right, z.shape[1] + 1))
    y = _compute_midpoints(np.linspace(y_start, y_end, z.shape[0] + 1))
    return Curve(_get_curve_name(image), np.dstack(np.meshgrid(x, y)).reshape(-1, 2), z=z.ravel())


def _extract_mesh(mesh: QuadMesh | PolyQuadMesh) -> Curve:
    """Return the points of the mesh, with their values as z."""
    z, points = _to_floats(mesh.get_array()), _to_floats(mesh.get_coordinates())
    if z.ndim == 3:  # RGB data
        raise _UnsupportedArtistError
    if 2 * z.size != points.size:  # z is given per cell, not per vertex
        points = (points[1:, 1:] + points[:-1, :-1]) / 2
    return Curve(_get_curve_name(mesh), points.reshape(-1, 2), z=z.ravel())
