"""`Measurement`: the work, the heat, the power and the efficiency of a recorded trajectory."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from .._common.pickling import Picklable
from .._common.table import Table, TableDisplayMixin
from .._numerics.arrays import Floats
from ..models.table import Apparatus
from ._standard_error import compute_correlation_cycles, estimate_standard_error


@dataclass(frozen=True, eq=False, repr=False)
class Measurement(TableDisplayMixin, Picklable):
    """The result of `measure`, in SI units. It prints as a table beside the exact results.

    Each error is one standard error, estimated from the variance and the correlation of the cycles.
    It is increased for a short trajectory, so that ±2 errors cover the true value 95% of the time,
    and the sampling bias is added in quadrature. After `calibrate` it includes the calibration's.

    Attributes
    ----------
    engine : Apparatus
        The cycle that was run.
    start_s : ndarray
        The start time of each complete cycle.
    work : ndarray
        The work done on the particle in each cycle.
    power_bias : float
        The expected excess of `mean_power` over the true power, due to sampling at these times.
    phase_s, mean_square_m2, mean_square_error_m2 : ndarray
        Up to 48 times in the table's first cycle, the trajectory's ⟨x²⟩ near each, and its error.
    effective_temperature_kelvin : ndarray
        The paper's θ near each of ``phase_s``: the mean energy over k_B. It is k⟨x²⟩/k_B if the
        engine has no mass, or if the velocities are unknown.
    exposure_s : float
        The exposure time. All results are corrected for its motion blur.
    """

    engine: Apparatus
    start_s: Floats
    work: Floats
    power_bias: float
    phase_s: Floats
    mean_square_m2: Floats
    mean_square_error_m2: Floats
    effective_temperature_kelvin: Floats = field(default_factory=lambda: np.empty(0), kw_only=True)
    # The error excludes the bias.
    _temperature_error: Floats = field(default_factory=lambda: np.empty(0), kw_only=True)
    _temperature_bias: Floats = field(default_factory=lambda: np.empty(0), kw_only=True)
    _energy_change: Floats | None = field(default=None, kw_only=True)
    _heat: Floats | None
    _heat_bias: float
    exposure_s: float = 0.0
    # Each cycle's contribution to the total work and heat through a calibration's parameters.
    _work_influence: Floats | float = 0.0
    _heat_influence: Floats | float = 0.0
    _nominal_engine: Apparatus | None = None  # the table before a calibration corrected it

    _PICKLED_ATTRIBUTES: ClassVar = {
        "temperature_error": "_temperature_error",
        "temperature_bias": "_temperature_bias",
        "energy_change": "_energy_change",
        "nominal_engine": "_nominal_engine",
        "heat_input": "_heat",
        "heat_bias": "_heat_bias",
        "work_influence": "_work_influence",
        "heat_influence": "_heat_influence",
    }

    @property
    def heat_input(self) -> Floats:
        """The heat Q_H into the particle in each cycle, during the engine's heat input.

        Raises ValueError if that interval is unknown, or if there is a mass but no velocities.
        """
        if self._heat is not None:
            return self._heat
        _ = self.engine.heat_sources  # raises if the engine's heat input is unknown
        raise ValueError(
            "the heat of a particle with a mass includes its kinetic energy, which positions do "
            "not determine; give velocity_m_per_s, or use calibrate(...).measure(), which "
            "estimates the velocities. For the heat without it use engine.replace(mass_kg=None). "
            "The work and the power need no velocities"
        )

    @property
    def energy_change(self) -> Floats:
        """The particle's final minus initial energy in each cycle: the work plus all the heat.

        Raises ValueError if there is a mass but no velocities. It is NaN in a pickle of 1.x.
        """
        if self._energy_change is None:
            raise ValueError(
                "the energy of a particle with a mass includes its kinetic energy, which positions "
                "do not determine; give velocity_m_per_s, or use calibrate(...).measure()"
            )
        return self._energy_change

    @property
    def effective_temperature_error_kelvin(self) -> Floats:
        """The standard error of ``effective_temperature_kelvin``.

        It includes the difference that the exact model predicts between θ at ``phase_s`` and the
        average over the nearby samples. So it is larger at a jump or a ramp.
        """
        return np.hypot(self._temperature_error, self._temperature_bias)

    @property
    def mean_power(self) -> float:
        """The mean work output divided by the period."""
        return -float(self.work.mean()) / self.engine.period

    @property
    def mean_power_error(self) -> float:
        """The standard error of `mean_power`. It is ``inf`` for a single cycle."""
        work_error = self._estimate_error(self.work + self._work_influence)
        return math.hypot(work_error / self.engine.period, self.power_bias)

    @property
    def efficiency(self) -> float:
        """The total work output divided by the total heat input; negative if work was consumed.

        Raises ValueError as `heat_input` does, or if the total heat input is not positive.
        """
        if (heat := float(self.heat_input.mean())) <= 0:
            raise ValueError(
                f"efficiency needs a positive heat input, but the trajectory's mean is {heat:.3g} J"
            )
        return -float(self.work.mean()) / heat

    @property
    def efficiency_error(self) -> float:
        """The standard error of `efficiency`, including the correlation of work and heat."""
        eta = self.efficiency
        # To first order, −W/Q_H differs from η by −(W + η Q_H)/⟨Q_H⟩.
        work = self.work + self._work_influence
        heat = self.heat_input + self._heat_influence
        bias = self.power_bias * self.engine.period - eta * self._heat_bias
        statistical_error = self._estimate_error(work + eta * heat)
        return math.hypot(statistical_error, bias) / float(self.heat_input.mean())

    def _estimate_error(self, values: Floats) -> float:
        """Estimate the standard error of the mean of ``values``, which has one entry per cycle."""
        return estimate_standard_error(values, compute_correlation_cycles(self.engine))

    def _build_table(self) -> Table:
        def get_cell(owner: object, name: str) -> object:
            try:
                return getattr(owner, name)
            except ValueError:
                return "none"

        rows = [
            [
                label,
                get_cell(self, name),
                get_cell(self, f"{name}_error"),
                get_cell(self.engine, name),
            ]
            for label, name in (("Mean power (W)", "mean_power"), ("Efficiency", "efficiency"))
        ]
        return Table(
            [f"From {len(self.work):,} cycles", "Measured", "Error", "Exact"], rows, digits=3
        )

    def __repr__(self) -> str:
        power = f"{self.mean_power:z.3g} +/- {self.mean_power_error:.2g} W"
        return f"<Measurement of {len(self.work):,} cycles: {power}>"
