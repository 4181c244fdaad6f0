"""The parameters of a signal's model, and a fit of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats

CLOCK_PARAMETERS = "delay", "drift"


class Mode(NamedTuple):
    """An oscillator that the detector sees.

    If it ``follows_table``, it is a coordinate of the particle, and its fields mean what they do in
    `Parameters`. Otherwise it is a stationary disturbance, such as mains pickup or the stage's
    drift: its fields are −ln(standard deviation in signal units), ln ω² and ln γ.
    """

    log_scale: float
    log_stiffness: float
    log_friction: float
    heating: float = 1.0
    follows_table: bool = True


class Parameters(NamedTuple):
    """The parameters of the likelihood. The table's time is t − delay − drift × (t − t[0]).

    A field of one of the other ``modes`` has a name such as "0.log_scale". k̄ is the geometric mean
    of the stiffness over the cycle.
    """

    log_scale: float = 0.0  # ln(metres per signal unit), at k̄
    offset: float = 0.0  # in signal units
    noise_variance: float = 0.0  # in signal units squared
    log_stiffness: float = 0.0  # ln(true stiffness / the table's)
    delay: float = 0.0
    drift: float = 0.0
    exposure: float = 0.0
    log_friction: float = 0.0  # ln(true friction / the table's)
    heating: float = 1.0  # true (T − T_min) / the table's
    gain_exponent: float = 0.0  # the gain is proportional to (k/k̄)^gain_exponent
    crosstalk: float = 0.0  # the offset's change per relative change of the stiffness
    roll_off: float = 0.0  # with inertia, a filter adds this to exposure², in s²
    modes: tuple[Mode, ...] = ()

    @property
    def engine_mode(self) -> Mode:
        """The coordinate that the table describes."""
        return Mode(self.log_scale, self.log_stiffness, self.log_friction, self.heating)

    def get_value(self, name: str) -> float:
        """Return the parameter called ``name``."""
        index, _, field = name.rpartition(".")
        value: float = getattr(self.modes[int(index)] if index else self, field)
        return value

    def replace_values(self, names: Sequence[str], values: Sequence[float] | Floats) -> Parameters:
        """Return a copy in which the parameters called ``names`` have ``values``."""
        fields = self._asdict()
        modes = [mode._asdict() for mode in self.modes]
        for name, value in zip(names, values, strict=True):
            index, _, field = name.rpartition(".")
            (modes[int(index)] if index else fields)[field] = float(value)
        fields["modes"] = tuple(Mode(**mode) for mode in modes)
        return Parameters(**fields)

    def add_steps(self, names: Sequence[str], steps: Sequence[float] | Floats) -> Parameters:
        """Return a copy with ``steps`` added to the parameters called ``names``."""
        return self.replace_values(names, np.add([*map(self.get_value, names)], steps))


class Fit(NamedTuple):
    """A maximum of the likelihood over the parameters ``free_names``, and their covariance."""

    parameters: Parameters
    free_names: tuple[str, ...]
    covariance: Floats
    log_likelihood: float

    def compute_error(self, **weights: float) -> float:
        """Compute the standard error of a weighted sum of parameters. Fixed ones contribute 0."""
        vector = np.array([weights.get(name, 0.0) for name in self.free_names])
        return math.sqrt(vector @ self.covariance @ vector)

    def compute_distance(self, **values: float) -> float:
        """Compute the Mahalanobis distance to ``values``, ignoring the fixed parameters."""
        names = [name for name in values if name in self.free_names]
        if not names:
            return 0.0
        indices = [self.free_names.index(name) for name in names]
        covariance = self.covariance[np.ix_(indices, indices)]
        errors = np.sqrt(covariance.diagonal())
        z = np.array([values[name] - self.parameters.get_value(name) for name in names]) / errors
        correlation = covariance / np.outer(errors, errors)
        return math.sqrt(z @ np.linalg.solve(correlation, z))

    def compute_likelihood_ratio_statistic(self, other: Fit) -> float:
        """Compute 2 ln(this fit's likelihood / the likelihood of ``other``)."""
        return 2 * (self.log_likelihood - other.log_likelihood)

    def factor_covariance(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        """Split the errors of the parameters ``names`` into independent standard normal variables.

        Returns the change of ``names`` that each variable causes, (variables, names), and the
        matrix that gives the variables from the score, (variables, free parameters).
        """
        rows = self.covariance[[self.free_names.index(name) for name in names]]
        block = rows[:, [self.free_names.index(name) for name in names]]
        errors = np.sqrt(block.diagonal())[:, None]
        L = np.linalg.cholesky(block / errors / errors.T)
        return (errors * L).T, np.linalg.solve(L, rows / errors)
