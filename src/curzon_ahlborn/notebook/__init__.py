"""What the chapters display: computed prose, equations, tables, captioned figures and sliders.

Everything here needs IPython, and shows the same in JupyterLab as in the built book, except an
`Animation` or a `LiveEngine`: a notebook has a still picture in their place.
"""

from .._common.pickling import publish_names as _publish_names
from .._common.table import Table
from .animation import Animation
from .display import equation, publish, say
from .live import LiveEngine
from .sliders import Sliders

__all__ = ["Animation", "LiveEngine", "Sliders", "Table", "equation", "publish", "say"]

_publish_names(__name__, __all__)
