"""The interfaces through which the simulators read a system without importing its model."""

from typing import Protocol, runtime_checkable

from .._numerics.arrays import Floats
from ..protocol.columns import Columns
from ..protocol.cycles import Cycle
from ..protocol.process import Process
from ..protocol.strokes import Bath


@runtime_checkable
class OscillatorLike(Protocol):
    """The members of an `Oscillator` that the simulator reads: its protocol and initial state."""

    @property
    def process(self) -> Process: ...
    @property
    def frequency(self) -> float: ...
    @property
    def quench_periods(self) -> float: ...
    @property
    def bath_switch(self) -> float | None: ...
    def covariance(self, t: float, /) -> Floats: ...


@runtime_checkable
class ApparatusLike(Protocol):
    """The members of an `Apparatus` that the simulator reads: its table and its mass."""

    @property
    def columns(self) -> Columns: ...
    @property
    def mass_kg(self) -> float | None: ...


SimulatedSystem = Process | OscillatorLike | ApparatusLike


def is_periodic(system: SimulatedSystem) -> bool:
    """Return whether the protocol of ``system`` is a cycle."""
    if isinstance(system, ApparatusLike):
        return system.columns.periodic
    return isinstance(get_process(system), Cycle)


def get_baths(system: SimulatedSystem) -> tuple[Bath, ...]:
    """Return the baths of ``system``, which are the keys of `Simulation.heat`."""
    if isinstance(system, ApparatusLike):
        return system.columns.baths
    return get_process(system).baths


def get_process(system: SimulatedSystem) -> Process:
    """Return ``system`` if it is a `Process`, or else the process of an `Oscillator`."""
    if isinstance(system, Process):
        return system
    if not isinstance(system, OscillatorLike):
        raise TypeError(
            "process must be a Cycle or a Process, or for simulate_langevin an Oscillator or an "
            f"Apparatus, got {system!r}"
        )
    return system.process
