"""The results of a simulation: `Simulation` and its recorded `Paths`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .._common.pickling import Picklable
from .._numerics.arrays import Floats
from ..protocol._performance import Performance
from ..protocol.columns import TableBath
from ..protocol.strokes import Bath
from ._systems import (
    SimulatedSystem,
    is_periodic,
)


@dataclass(frozen=True, eq=False)
class Paths(Picklable):
    r"""The first few trajectories of a `Simulation`, sampled in time.

    For an `Apparatus` all values are in SI units. The times are evenly spaced on the table's time
    axis, λ is :math:`\sqrt k`, θ is the bath's :math:`k_B T`, and without a mass there is no
    velocity.

    Attributes
    ----------
    time : ndarray, shape (samples,)
        Elapsed time, ramps included. A jump may appear as two samples at one time.
    log_work_parameter, effective_temperature : ndarray, shape (samples,)
        :math:`\ln[\lambda/\lambda(0)]`, and the θ that Eq. 7 predicts at the same point of
        the protocol.
    energy, work : ndarray, shape (record, samples)
        E, and the cumulative work done on the particle.
    position, velocity : ndarray, shape (record, samples), or None
        From `simulate_langevin` only, in the thermal units of the initial state:
        x in :math:`(\theta/k)^{1/2n}`, and the velocity in :math:`\sqrt{\theta/m}`.

    Examples
    --------
    >>> import curzon_ahlborn as ca
    >>> cycle = ca.max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=5)
    >>> run = ca.simulate_langevin(cycle, frequency=50, trajectories=10, record=2, rng=1)
    >>> run.paths.position.shape
    (2, 1000)
    """

    time: Floats
    log_work_parameter: Floats
    effective_temperature: Floats
    energy: Floats
    work: Floats
    position: Floats | None = None
    velocity: Floats | None = None


@dataclass(frozen=True, eq=False)
class Simulation(Picklable):
    """The totals of each trajectory, from `simulate_energy` or `simulate_langevin`.

    Attributes
    ----------
    process : Process, Oscillator or Apparatus
        The simulated system.
    cycles : int
        The number of cycles in each trajectory.
    elapsed_time : float
        The duration of a trajectory, with all its cycles and the ramps of its quenches.
    steps : int
        The number of steps in a trajectory.
    work : ndarray
        Work done on the particle.
    heat : mapping from Bath to ndarray
        Heat into the particle from each bath.
    initial_energy, final_energy : ndarray
        Their difference is the work plus the heats, to rounding.
    paths : Paths or None
        The recorded trajectories, or None if none was recorded.

    Examples
    --------
    >>> import curzon_ahlborn as ca
    >>> cycle = ca.max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=5)
    >>> run = ca.simulate_energy(cycle, trajectories=1000, cycles=3, rng=1)
    >>> run.work.shape, round(run.elapsed_time, 9)
    ((1000,), 15.0)
    """

    process: SimulatedSystem = field(repr=False)
    cycles: int
    elapsed_time: float
    steps: int
    work: Floats
    heat: Mapping[Bath, Floats]
    initial_energy: Floats = field(repr=False)
    final_energy: Floats = field(repr=False)
    paths: Paths | None = field(repr=False)

    @property
    def power(self) -> Floats:
        """Work output per elapsed time. Ramps add to the time, and so lower the power."""
        if self.elapsed_time == 0:
            raise ValueError("power is undefined, because elapsed_time is 0")
        return -self.work / self.elapsed_time

    @property
    def fluctuating_efficiency(self) -> Floats:
        r"""The paper's fluctuating efficiency ζ, for engines only.

        In :math:`\zeta = -(W + \eta Q_H)/\langle Q_H\rangle`, the efficiency η and the mean heat
        are the exact ones of the simulated system: the theory's for a `Cycle`, and its own for an
        `Oscillator` or an `Apparatus`.
        """
        cycle = self.process
        if not (is_periodic(cycle) and isinstance(cycle, Performance)):
            raise TypeError("fluctuating_efficiency needs a Cycle, but process is not periodic")
        eta = cycle.efficiency
        heat_input = sum(self.heat[bath] for bath in cycle.heat_sources)
        weight = eta / (self.cycles * cycle.mean_work)  # −1/⟨Q_H⟩
        return (self.work + eta * heat_input) * weight

    def table(self) -> dict[str, Floats]:
        """Return named columns with a row for each trajectory, for ``pandas.DataFrame``.

        A bath's column is named like ``heat(T=600.0, rate=1.2)``. Those of an `Apparatus` are
        ``heat_input`` and ``other_heat``, or just ``heat`` if its heat input is not known.
        """
        return {
            "work": self.work,
            **{_format_heat_column_name(bath): heat for bath, heat in self.heat.items()},
            "initial_energy": self.initial_energy,
            "final_energy": self.final_energy,
        }


def _format_heat_column_name(bath: Bath) -> str:
    if isinstance(bath, TableBath):
        return bath.name.replace(" ", "_")
    return f"heat(T={bath.temperature}, rate={bath.rate})"
