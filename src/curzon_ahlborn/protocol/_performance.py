"""Power, efficiency and related quantities, from the mean work and heats of any cycle model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

from .strokes import Bath

_ZERO_TOLERANCE = 1e-13  # a net work or heat below this fraction of the gross work is taken as 0
TEMPERATURE_TOLERANCE = 1e-12  # relative; so that 0.1 * 6000 and 600 are one reservoir


class Performance(ABC):
    """A mixin that derives performance measures from the mean work and heats of one period.

    A reservoir is a temperature: baths that differ only in their rate count as one.
    """

    @property
    @abstractmethod
    def period(self) -> float:
        """The duration of one cycle."""

    @property
    @abstractmethod
    def mean_work(self) -> float:
        """Mean work done on the particle, which is negative for an engine."""

    @property
    @abstractmethod
    def gross_work(self) -> float:
        """The sum of the absolute values of the strokes' mean works."""

    @property
    @abstractmethod
    def mean_heat(self) -> Mapping[Bath, float]:
        """Mean heat into the particle from each bath."""

    @property
    def mean_power(self) -> float:
        """Mean work output over the period (Eq. 13); negative if the cycle consumes work."""
        if self.period == 0:
            raise ValueError("mean_power needs a process that takes time, but its period is 0")
        return -self.mean_work / self.period

    @property
    def is_engine(self) -> bool:
        """Whether the cycle delivers work on average, by more than rounding error."""
        return -self._get_work_per_cycle() > _ZERO_TOLERANCE * self.gross_work

    @property
    def heat_sources(self) -> tuple[Bath, ...]:
        """The baths of the reservoirs that supply heat on average. For an engine, this is Q_H."""
        return tuple(
            bath for bath in self.mean_heat if self._sum_heat_at_temperature(bath.temperature) > 0
        )

    @property
    def efficiency(self) -> float:
        """Work output over the heat from the `heat_sources` (Eq. 14).

        Raises ValueError if the cycle is not an engine.
        """
        if not self.is_engine:
            raise ValueError(
                "efficiency is defined only for an engine (mean_work < 0), but this cycle "
                f"consumes work or delivers none: mean_work = {self.mean_work:.6g}"
            )
        heat = sum(self.mean_heat[bath] for bath in self.heat_sources)
        if heat <= _ZERO_TOLERANCE * self.gross_work:
            raise ValueError(
                f"efficiency needs a heat input that is positive, but its mean is {heat:.6g}; "
                "choose a heat_input_s in which the bath supplies heat"
            )
        return -self.mean_work / heat

    @property
    def coefficient_of_performance(self) -> float:
        """Heat taken from the coldest reservoir over the work done, ⟨Q_C⟩/⟨W⟩.

        Raises ValueError if the cycle is not a refrigerator.
        """
        work = self._get_work_per_cycle()
        cold_heat = self._sum_heat_at_temperature(min(bath.temperature for bath in self.mean_heat))
        if min(work, cold_heat) <= _ZERO_TOLERANCE * self.gross_work:
            raise ValueError(
                "coefficient_of_performance is defined only for a refrigerator, which consumes "
                "work and takes heat from its coldest bath, but this cycle has "
                f"mean_work = {work:.6g} and takes the heat {cold_heat:.6g}"
            )
        return cold_heat / work

    @property
    def entropy_production(self) -> float:
        """Mean entropy given to the baths in one cycle, −Σ⟨Q⟩/T."""
        self._get_work_per_cycle()  # in an open process the particle's own entropy changes too
        return -math.fsum(heat / bath.temperature for bath, heat in self.mean_heat.items())

    def _get_work_per_cycle(self) -> float:
        """Return the mean work. A model that supports open processes raises here for those."""
        return self.mean_work

    def _get_temperature_range(self) -> tuple[float, float]:
        """Return the minimum and the maximum bath temperature."""
        temperatures = [bath.temperature for bath in self.mean_heat]
        return min(temperatures), max(temperatures)

    def _find_hot_baths(self) -> tuple[Bath, ...]:
        """Return the baths of Q_H: an engine's heat sources, or else the hottest reservoir's."""
        if self.is_engine:
            return self.heat_sources
        max_temperature = self._get_temperature_range()[1]
        hot_baths = tuple(
            bath
            for bath in self.mean_heat
            if bath.temperature >= max_temperature * (1 - TEMPERATURE_TOLERANCE)
        )
        if len(hot_baths) == len(self.mean_heat):
            raise ValueError(
                f"cycle must have a hot and a cold bath, but all are at the temperature "
                f"{max_temperature:g}"
            )
        return hot_baths

    def _sum_heat_at_temperature(self, temperature: float) -> float:
        """Return the total mean heat from the baths at ``temperature``."""
        return math.fsum(
            heat
            for bath, heat in self.mean_heat.items()
            if math.isclose(bath.temperature, temperature, rel_tol=TEMPERATURE_TOLERANCE)
        )
