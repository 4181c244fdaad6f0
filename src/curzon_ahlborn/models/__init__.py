"""Models of the particle under a protocol. The statistics read every model through `Model`.

interface.py    `Model`: the interface that a model implements
paper/          the paper's model, the energy of a weakly damped particle, in closed form
oscillator/     `Oscillator`: a harmonic trap at any damping, under the paper's strokes
table/          `Apparatus`, and any other `Equation`, under a table of settings
_gaussian/      shared by the last two: products of stroke matrices over a period
"""

from .._common.pickling import publish_names
from .._common.validate import format_value, validate_type
from ..protocol.columns import Columns, Controls
from ..protocol.cycles import Cycle
from ..protocol.process import Process
from .interface import Model
from .paper.energy import EnergyModel
from .table.equation import Equation
from .table.linear import LinearModel

System = Process | Model
Engine = Cycle | Model

__all__ = [
    "Columns",
    "Controls",
    "Engine",
    "Equation",
    "LinearModel",
    "Model",
    "System",
    "resolve_cyclic_model",
    "resolve_model",
]

publish_names(f"{__name__}.interface", ["Model", "Transfer"])
publish_names(__name__, ["Columns", "Controls", "Equation", "LinearModel"])


def resolve_model(process: System) -> Model:
    """Return ``process`` as a `Model`. A `Process` gets the paper's energy model."""
    if isinstance(process, Process):
        return EnergyModel(process)
    if not isinstance(process, Model):
        raise TypeError(
            "process must be a Cycle, a Process or an Oscillator, or else an Apparatus; "
            f"got {format_value(process)}"
        )
    return process


def resolve_cyclic_model(cycle: Engine) -> Model:
    """Return ``cycle`` as a `Model`, and raise TypeError unless it is periodic."""
    if not isinstance(cycle, Model):
        return EnergyModel(validate_type("cycle", cycle, Cycle))
    if not cycle.periodic:
        raise TypeError(
            "cycle must be a Cycle or an Oscillator of one, or a periodic Apparatus, "
            f"got an open {type(cycle).__name__}"
        )
    return cycle
