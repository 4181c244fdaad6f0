"""Accumulate the work, heats and energies of each trajectory during a simulation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._numerics.arrays import Floats
from ..protocol.strokes import BathDict
from ._request import SimulationRequest
from ._systems import get_baths
from .results import Paths, Simulation


@dataclass(frozen=True)
class TrajectoryTotals:
    """Arrays of shape (trajectories,), in the user's units. Each batch writes its own rows."""

    work: Floats
    heat: BathDict[Floats]
    initial_energy: Floats
    final_energy: Floats

    @classmethod
    def allocate(cls, request: SimulationRequest) -> Self:
        """Return totals of zero for every trajectory of ``request``."""
        size = request.trajectory_count
        heat = BathDict[Floats]({bath: np.zeros(size) for bath in get_baths(request.system)})
        return cls(np.zeros(size), heat, np.zeros(size), np.zeros(size))

    def check_finite(self, rows: slice) -> None:
        """Raise OverflowError if a work, heat or final energy in ``rows`` is not finite."""
        for array in (self.work, self.final_energy, *self.heat.values()):
            if not np.isfinite(array[rows]).all():
                raise OverflowError("process drives the energy beyond the range of a float")

    def to_simulation(
        self, request: SimulationRequest, elapsed_time: float, step_count: int, paths: Paths | None
    ) -> Simulation:
        """Return the public result, which shares these arrays."""
        return Simulation(
            process=request.system,
            cycles=request.cycle_count,
            elapsed_time=elapsed_time,
            steps=step_count,
            work=self.work,
            heat=self.heat,
            initial_energy=self.initial_energy,
            final_energy=self.final_energy,
            paths=paths,
        )
