"""The paper's figures for any cycle or apparatus, the book's style, and export for citation."""

from .._common.pickling import publish_names as _publish_names
from ._cycle import cycle_diagram, fig1, protocol
from ._densities import efficiency_density, efficiency_scale, fig2, power_density
from ._joint_density import joint_density
from ._measurement import calibration, record
from ._stroke_strip import stroke_strip
from .export import save
from .style import COLD, COLORS, GREY, HOT, LINES, panels, use_style

__all__ = [
    "COLD",
    "COLORS",
    "GREY",
    "HOT",
    "LINES",
    "calibration",
    "cycle_diagram",
    "efficiency_density",
    "efficiency_scale",
    "fig1",
    "fig2",
    "joint_density",
    "panels",
    "power_density",
    "protocol",
    "record",
    "save",
    "stroke_strip",
    "use_style",
]

_publish_names(__name__, __all__)
