"""Two simulators, which sample the statistics that the rest of the package computes exactly.

They take the protocol and the initial state from the package, and use none of its matrices or
generating functions. One more part is shared: `simulate_energy` discretizes a `Drive` into the same
kind of exponential pieces as the exact solver does. `simulate_langevin` does not. For an
`Apparatus` it reads only the table and the mass, and computes the steady state independently.

============================  ===========================  ==================  =============
Call                          Discretization               Kernel              Time loop
============================  ===========================  ==================  =============
`simulate_energy`             `energy`, `_bridge`          `_energy_kernel`    `_stages`
`simulate_langevin`, strokes  `_baoab`, `_partition`       `_langevin_kernel`  `_stages`
`simulate_langevin`, a table  `_staircase`                 `_table_kernel`     `_apparatus`
============================  ===========================  ==================  =============

For all three, `_request` validates the arguments, `_limits` bounds the cost, `_batches` distributes
the trajectories over threads, and `_totals` collects the results.

numba is imported, and the kernels compiled and cached, on the first run: the modules with kernels
are lazy imports. A kernel must not read a lazily imported name, which numba cannot compile.
"""

from .energy import simulate_energy
from .langevin import simulate_langevin
from .results import Paths, Simulation

__all__ = ["Paths", "Simulation", "simulate_energy", "simulate_langevin"]
