"""The joint distribution of the work W and the hot heat Q_H, in whitened coordinates.

The two are strongly correlated: the points lie near a line W = −slope × Q_H. The numerical methods
need a nearly isotropic distribution, so the coordinates are whitened by a least-squares fit of that
line:

    U = (W + slope × Q_H)/residual_rms,    V = Q_H/heat_rms.

The denominators are the root mean squares of the numerators. Then ⟨U²⟩ = ⟨V²⟩ = 1 and ⟨UV⟩ = 0. The
distribution of the polar angle needs these moments about the origin. The joint density needs
central moments, which ``central=True`` selects.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..._common.progress import DelayedProgressBar
from ..._common.validate import validate_integer
from ..._numerics.angles import (
    MAX_CDF_ERROR,
    MIN_INTERVAL_COUNT,
    AngleDistribution,
    compute_angle_distribution,
)
from ..._numerics.arrays import Complex, Floats
from ..._numerics.fourier import compute_joint_density
from ...models import Engine, Model, resolve_cyclic_model
from ...models.interface import MAX_CYCLES
from ...protocol.strokes import Bath
from .._weighted_sum import (
    PROPORTIONALITY_TOLERANCE,
    ZERO_TOLERANCE,
    WeightedSum,
    compute_joint_cgf,
)

_BATCH_SIZE = 2**13  # arguments per call of the model, to bound the memory of its matrices
_DENSITY_TOLERANCE = 1e-4  # between levels, relative to the peak; a plot cannot show less
_PROGRESS_LABEL = "Joint distribution of work and heat"


@dataclass(frozen=True)
class JointDistribution:
    """The distribution of (U, V) over ``cycle_count`` cycles, and its ``mean``.

    Q_H is the heat from ``hot_baths``.
    """

    model: Model
    hot_baths: tuple[Bath, ...]
    cycle_count: int
    slope: float
    residual_rms: float
    heat_rms: float
    mean: tuple[float, float]

    @classmethod
    def fit(cls, model: Model, cycle_count: int, central: bool) -> Self | float:
        """Fit the whitening transform or, if −W/Q_H is constant, return that constant instead."""
        hot_baths = model._find_hot_baths()
        unit = model.energy_scale

        def compute_moments(work: float, heat: float) -> tuple[float, float]:
            """Return the mean and the second moment of (work × W + heat × Q_H)/unit."""
            weighted_sum = WeightedSum(model, work, dict.fromkeys(hot_baths, heat), cycle_count)
            mean, variance = weighted_sum.divide_by(unit).compute_cumulants(2).tolist()
            return mean, max(variance, 0) + (0 if central else mean**2)

        _, work_square = compute_moments(1, 0)
        if work_square <= (ZERO_TOLERANCE * cycle_count) ** 2:
            return 0.0
        mean_heat, heat_square = compute_moments(0, 1)

        # The slope is −⟨W Q_H⟩/⟨Q_H²⟩. The mixed moment comes from the second moment of
        # W + weight × Q_H. The weight makes the two terms equally large, to limit rounding error.
        weight = math.sqrt(work_square / heat_square)
        _, sum_square = compute_moments(1, weight)
        slope = (2 * work_square - sum_square) / (2 * weight * heat_square)

        mean_residual, residual_square = compute_moments(1, slope)
        if residual_square <= PROPORTIONALITY_TOLERANCE**2 * work_square:
            return slope
        residual_rms = math.sqrt(residual_square)
        heat_rms = math.sqrt(heat_square)
        mean = (mean_residual / residual_rms, mean_heat / heat_rms)
        return cls(model, hot_baths, cycle_count, slope, unit * residual_rms, unit * heat_rms, mean)

    @classmethod
    def from_cycle(cls, cycle: Engine, cycles: int, central: bool = False) -> Self:
        """Validate the arguments and `fit`. Raise ValueError if there is no joint density."""
        model = resolve_cyclic_model(cycle)
        cycle_count = validate_integer("cycles", cycles, maximum=MAX_CYCLES)
        fitted = cls.fit(model, cycle_count, central)
        if isinstance(fitted, cls):
            return fitted
        if fitted == 0:
            raise ValueError("cycle must vary λ, or its work is exactly 0 and has no density")
        raise ValueError(
            f"cycle must have a fluctuating efficiency, but here −W/Q_H is exactly {fitted:.6g} "
            "on every trajectory (as in an Otto cycle), and has no density"
        )

    def cgf(self, a: Complex, b: Complex, level: int) -> Complex:
        """Return ln⟨exp(aU + bV)⟩, for 1-d arrays of equal length."""
        s = a / self.residual_rms
        u = a * (self.slope / self.residual_rms) + b / self.heat_rms
        batches = np.array_split(np.array([s, u]), 1 + len(a) // _BATCH_SIZE, axis=1)
        logarithms = [
            compute_joint_cgf(
                self.model, s, dict.fromkeys(self.hot_baths, u), self.cycle_count, level
            )[0]
            for s, u in batches
        ]
        return np.concatenate(logarithms)

    def whiten(self, work: ArrayLike, heat: ArrayLike) -> tuple[Floats, Floats]:
        """Convert W and Q_H to U and V."""
        heat = np.asarray(heat, float)
        u = (np.asarray(work, float) + self.slope * heat) / self.residual_rms
        return u, heat / self.heat_rms

    def compute_angle_distribution(self) -> AngleDistribution:
        """Compute the distribution of the polar angle, from the U axis towards the V axis."""
        distributions = []

        def compute_cdf_at_level(level: int) -> Floats:
            """Return the cdf on a grid that is the same for every level."""
            distribution = compute_angle_distribution(partial(self.cgf, level=level), self.mean)
            distributions.append(distribution)
            return distribution.cdf[:: len(distribution.cdf) // MIN_INTERVAL_COUNT]

        with DelayedProgressBar(_PROGRESS_LABEL):
            self.model.refine(
                compute_cdf_at_level, lambda table: np.full_like(table, MAX_CDF_ERROR)
            )
        return distributions[-1]

    def compute_density(self, heat: Floats, work: Floats) -> Floats:
        """Compute the density of (Q_H, W), with the shape (len(work), len(heat)).

        The whitening must have been fitted with ``central=True``.
        """
        row_u, _ = self.whiten(work, 0)
        column_u, column_v = self.whiten(0, heat)

        def compute_at_level(level: int) -> Floats:
            cgf = partial(self.cgf, level=level)
            return compute_joint_density(cgf, self.mean, row_u, column_u, column_v)

        def compute_tolerance(density: Floats) -> Floats:
            return np.full_like(density, _DENSITY_TOLERANCE * density.max())

        with DelayedProgressBar(_PROGRESS_LABEL):
            whitened_density = self.model.refine(compute_at_level, compute_tolerance)
        return whitened_density / self.residual_rms / self.heat_rms
