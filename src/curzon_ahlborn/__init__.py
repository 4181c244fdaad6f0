"""The Brownian Curzon-Ahlborn heat engine of arXiv:2108.04128.

k_B = 1. W is work done on the particle and Q is heat into it, so an engine has W < 0 and
positive power. Any consistent units work. Equation numbers are the paper's.
"""

from ._common.pickling import publish_names as _publish_names
from ._common.pickling import resolve_class
from ._common.validate import ValidityWarning
from ._migration import load_pickle
from ._numerics.search import ConvergenceError
from ._version import __version__
from .analysis import (
    Calibration,
    DataMismatchError,
    Measurement,
    calibrate,
    combine_measurements,
    measure,
)
from .models.oscillator import Oscillator
from .models.table import Apparatus
from .optimization import (
    Design,
    carnot_cycle,
    carnot_efficiency,
    curzon_ahlborn_efficiency,
    design_experiment,
    max_power,
    max_power_cycle,
    optimize_stiffness,
)
from .protocol.cycles import Cycle
from .protocol.drive import Drive
from .protocol.process import Leg, Process
from .protocol.strokes import Bath, Isotherm, Quench, Stroke
from .simulation import Paths, Simulation, simulate_energy, simulate_langevin
from .statistics.distributions import (
    Law,
    efficiency_distribution,
    heat_distribution,
    mode_probabilities,
    power_distribution,
    ratio_efficiency_distribution,
    work_distribution,
)
from .statistics.generating import (
    convergence_interval,
    cumulants,
    generating_function,
    log_generating_function,
)
from .statistics.long_run import (
    cycles_for_positive_output,
    efficiency_rate_function,
    long_run_cumulants,
    long_run_interval,
    long_run_log_generating_function,
    power_rate_function,
)

__all__ = [
    "Apparatus",
    "Bath",
    "Calibration",
    "ConvergenceError",
    "Cycle",
    "DataMismatchError",
    "Design",
    "Drive",
    "Isotherm",
    "Law",
    "Leg",
    "Measurement",
    "Oscillator",
    "Paths",
    "Process",
    "Quench",
    "Simulation",
    "Stroke",
    "ValidityWarning",
    "__version__",
    "calibrate",
    "carnot_cycle",
    "carnot_efficiency",
    "combine_measurements",
    "convergence_interval",
    "cumulants",
    "curzon_ahlborn_efficiency",
    "cycles_for_positive_output",
    "design_experiment",
    "efficiency_distribution",
    "efficiency_rate_function",
    "generating_function",
    "heat_distribution",
    "load_pickle",
    "log_generating_function",
    "long_run_cumulants",
    "long_run_interval",
    "long_run_log_generating_function",
    "max_power",
    "max_power_cycle",
    "measure",
    "mode_probabilities",
    "optimize_stiffness",
    "power_distribution",
    "power_rate_function",
    "ratio_efficiency_distribution",
    "resolve_class",
    "simulate_energy",
    "simulate_langevin",
    "work_distribution",
]

_publish_names(__name__, __all__)
