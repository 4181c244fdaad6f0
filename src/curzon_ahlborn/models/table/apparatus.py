"""`Apparatus`: a harmonic trap under a table of laboratory settings. This goes beyond the paper.

This adds nothing to the mathematics of `LinearModel`. It chooses the equation, and makes the model
a value that can be compared, copied with changes, and printed.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import Boltzmann

from ..._common.pickling import register_class
from ..._common.table import Table, TableDisplayMixin, format_cell
from ..._common.validate import validate_greater_than
from ..._numerics.arrays import Floats, add_time_overloads
from ...protocol.columns import Columns, validate_rows
from ._units import validate_si_units
from .equation import Equation
from .linear import LinearModel
from .overdamped import Overdamped
from .underdamped import Underdamped

_COLUMN_NAMES = "time_s", "stiffness_n_per_m", "bath_kelvin", "friction_kg_per_s"
_ARGUMENT_NAMES = (*_COLUMN_NAMES, "mass_kg", "heat_input_s", "periodic")

register_class("overdamped equation")(Overdamped)
register_class("underdamped equation")(Underdamped)


class Apparatus(LinearModel, TableDisplayMixin):
    """A Brownian particle in a harmonic trap that follows a table, in SI units, solved exactly.

    Pass it in place of a process to any function of the statistics, to the plots, or to
    `simulate_langevin`. Work and heat are in joules, power is in watts, and s and u are in 1/J.
    It prints as a summary, and keeps each argument as an attribute of the same name.

    Each column is linear between its rows, and a repeated time is a jump. A column is a list, an
    array or a pandas column of up to 2×10⁶ rows, or one number for all rows.

    Parameters
    ----------
    time_s
        The times of the rows. The period is the last time minus the first.
    stiffness_n_per_m
        The trap's stiffness k, which is positive. 1 pN/µm is 1e-6 N/m.
    bath_kelvin
        The bath's temperature. It may be 0 where the friction is.
    friction_kg_per_s
        The force per velocity: 6π × viscosity × radius, or the mass times the damping rate.
        With a mass it may be 0, which turns the bath off.
    mass_kg
        None makes the particle strictly overdamped, with no kinetic energy in its heat. For
        a bead in water that gives the same work distribution, and is far faster to compute for a
        slow cycle.
    heat_input_s
        (first, last): the part of the cycle whose heat counts as the input, :math:`Q_H`. It wraps
        round if ``last`` is the smaller. If the bath has just two temperatures, the default is the
        time at the higher. Otherwise any result that needs the heat input raises ValueError unless
        this is given.
    periodic
        True for a cycle in its periodic steady state, which closes with a jump if its last row
        differs from its first. False for an open process, from equilibrium with the first row.

    Attributes
    ----------
    baths : tuple
        The keys of the heats, as in ``mean_heat``: the heat input, if it is known, and the rest.

    Raises
    ------
    ValueError
        For a bad table, naming the column and the row; if its values indicate other units than
        SI, such as a stiffness in pN/µm; if the cycle has no steady state (parametric resonance);
        or if it holds over 10⁵ oscillations.

    Examples
    --------
    A Stirling engine, with a bead of 1 µm in water:

    >>> engine = Apparatus(
    ...     time_s=[0, 0.1, 0.1, 0.2],
    ...     stiffness_n_per_m=[1e-6, 3e-6, 3e-6, 1e-6],
    ...     bath_kelvin=[295, 295, 360, 360],
    ...     friction_kg_per_s=8.4e-9,
    ... )
    >>> print(f"{engine.mean_power:.3g} W, at an efficiency of {engine.efficiency:.3f}")
    1.56e-21 W, at an efficiency of 0.108
    """

    def __init__(
        self,
        time_s: ArrayLike,
        stiffness_n_per_m: ArrayLike,
        bath_kelvin: ArrayLike,
        friction_kg_per_s: ArrayLike,
        mass_kg: float | None = None,
        heat_input_s: tuple[float, float] | None = None,
        periodic: bool = True,
    ) -> None:
        columns = Columns(
            time_s, stiffness_n_per_m, bath_kelvin, friction_kg_per_s, heat_input_s, periodic
        )
        if mass_kg is None:
            friction = columns.friction_kg_per_s
            validate_rows(
                "friction_kg_per_s", friction, friction > 0, "be positive without a mass_kg"
            )
        else:
            mass_kg = validate_greater_than("mass_kg", mass_kg)
        validate_si_units(columns, mass_kg)
        self._initialize(columns, mass_kg)

    def _set_values(self, values: Mapping[str, Any]) -> None:
        """Restore a pickled table without the test of its units, so that it always loads."""
        arguments = dict(values)
        mass_kg = arguments.pop("mass_kg")
        self._initialize(Columns(**arguments), mass_kg)

    def _initialize(self, columns: Columns, mass_kg: float | None) -> None:
        self.time_s = columns.time_s
        self.stiffness_n_per_m = columns.stiffness_n_per_m
        self.bath_kelvin = columns.bath_kelvin
        self.friction_kg_per_s = columns.friction_kg_per_s
        self.heat_input_s = columns.heat_input_s
        self.mass_kg = mass_kg
        equation: Equation = Overdamped() if mass_kg is None else Underdamped(mass_kg)
        super().__init__(equation, columns)

    def replace(self, **changes: Any) -> Apparatus:
        """Return a new apparatus with some arguments changed.

        If ``heat_input_s`` is set and the first or last time changes, pass ``heat_input_s`` again.
        """
        arguments = dict(zip(_ARGUMENT_NAMES, self._arguments, strict=True))
        apparatus = Apparatus(**arguments | changes)
        time_range = apparatus.time_s[0], apparatus.period
        has_new_time_range = time_range != (self.time_s[0], self.period)
        if has_new_time_range and self.heat_input_s and "heat_input_s" not in changes:
            raise ValueError(
                "the first or last value of time_s has changed, so give heat_input_s too; "
                f"it was {self.heat_input_s}"
            )
        return apparatus

    __replace__ = replace

    @add_time_overloads
    def position_variance(self, t: ArrayLike) -> float | Floats:
        """Return ⟨x²⟩ in m² at times t, on the axis of ``time_s``. A cycle repeats periodically."""
        return self.covariance(t)[..., 0, 0][()]

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise AttributeError(f"an Apparatus cannot be changed; use replace({name}=...)")
        super().__setattr__(name, value)

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in _ARGUMENT_NAMES)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Apparatus):
            return NotImplemented
        return all(map(np.array_equal, self._arguments, other._arguments, strict=True))

    def __hash__(self) -> int:
        options = self.mass_kg, self.heat_input_s, self.periodic
        return hash((self.stiffness_n_per_m.tobytes(), self.period, *options))

    def _build_table(self) -> Table:
        def format_range(column: Floats) -> str:
            low, high = format_cell(column.min(), 4), format_cell(column.max(), 4)
            return low if low == high else f"{low} to {high}"

        kind = "cycle" if self.periodic else "open process"
        kelvin = np.array(self._get_temperature_range()) / Boltzmann if self.baths else None
        rows: list[tuple[str, object]] = [
            ("Table", f"{kind}, {len(self.time_s):,} rows"),
            ("Period (s)" if self.periodic else "Duration (s)", self.period),
            ("Stiffness (N/m)", format_range(self.stiffness_n_per_m)),
            ("Bath (K)", "none" if kelvin is None else format_range(kelvin)),
            ("Friction (kg/s)", format_range(self.friction_kg_per_s)),
            ("Mass (kg)", self.mass_kg or "none: overdamped"),
            ("Mean work on the particle (J)", self.mean_work),
            *((f"Mean {bath.name} (J)", self.mean_heat[bath]) for bath in self.columns.baths),
        ]
        if self.periodic:
            efficiency: object = "none: no engine"
            if self.is_engine:
                efficiency = "needs a heat_input_s that supplies heat"
                with suppress(ValueError):
                    efficiency = self.efficiency
            rows += [("Mean power (W)", self.mean_power), ("Efficiency", efficiency)]
        return Table(["Quantity", "Value"], rows)

    def __repr__(self) -> str:
        kind = "a cycle" if self.periodic else "an open process"
        return f"<Apparatus: {kind} of {len(self.time_s):,} rows in {self.period:.6g} s>"
